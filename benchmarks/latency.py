"""From the end of a grace to the estimate on its topic, under a steady load: `make bench-latency`."""

import argparse
import json
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks import load
from benchmarks.measure import broker
from stream_app.config.schedule import now
from stream_app.stages.public import read_span
from tests.kafka.harness import Deployment, wait_for

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=320_000, help="events a second: half of the worker's top rate")
    parser.add_argument("--seconds", type=int, default=120)
    arguments = parser.parse_args()
    built = list(load.batches(load.visits(load.DISTINCT)))
    with broker() as kafka, tempfile.TemporaryDirectory() as scratch:
        with Deployment(kafka.bootstrap, Path(scratch), shows_logs=False) as site:
            site.create_topic(6, message_timestamp_type="LogAppendTime")  # so the same batches can go again
            keys = {
                "window": "1s",
                "snapshot_every": None,
                "grace": "1s",
                "epsilon": 1,
                "buckets": None,
                "levels": None,
            }
            site.configure({"web": {}, "app": {}}, {"reach": ["web", "app"]}, kafka={"session_timeout": None}, **keys)
            worker = site.worker()
            wait_for(worker.is_healthy)
            began, count = now(), arguments.rate * arguments.seconds
            load.send(kafka.bootstrap, site.topic, 6, islice(cycle(built), count // 100), arguments.rate / 100)
            ended = now()
            time.sleep(5)
            outcomes = worker.metric("events_total", "outcome")
            assert outcomes["counted"] == 2 * count, (outcomes, worker.metric("lag_offsets", "topic"), worker.log)
            unions = [(r.timestamp, json.loads(r.value)) for r in site.read("estimates") if b"/union/" in r.key]
        spans = [(published, read_span(record).as_of + 1000) for published, record in unions]
    delays = [(published - due) / 1000 for published, due in spans if began < due < ended]
    assert len(delays) >= arguments.seconds - 1
    rate = count * 1000 / (ended - began)
    middle, worst = np.percentile(delays, [50, 99])
    print(f"{rate:,.0f} events/s, {len(delays)} unions; median {middle:.2f} s, p99 {worst:.2f} s")
    sys.exit("Missed: p99 under 2 s" if worst >= 2 else 0)
