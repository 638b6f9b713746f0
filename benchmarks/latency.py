"""From the end of a grace to the estimate on its topic, at half of release 0.1.0's top rate: `make bench-latency`."""

import argparse
import json
import sys
import tempfile
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks import load
from benchmarks.measure import broker, median
from benchmarks.throughput import PARTITIONS, Bench
from stream_app.records.sketches import read_span
from stream_app.windows.times import SECOND, now
from tests.cluster.harness import Deployment, wait_for
from tests.promises.releases import SECOND as SECOND_RELEASE
from tests.promises.releases import released_worker

EACH_SECOND = {"window": "1s", "snapshot_every": None, "grace": "1s", "epsilon": 1, "buckets": None, "levels": None}


def top_rate(bench: Bench) -> float:
    """Of that release's worker, as the speed benchmark measures it. A machine's speed wanders, so it is not stored."""
    bench.fill("text", 5_000_000)
    return median([bench.ours("text", start=partial(released_worker, SECOND_RELEASE)) for _ in range(bench.runs)]).rate


def delays(site: Deployment, rate: float, seconds: int) -> list[float]:
    # The broker's time lets the same batches go again. Kafka flushes a segment when it is full, and six of 1 GiB
    # at once would hold the one disk, and so the shards topic, for seconds.
    site.create_topic(PARTITIONS, message_timestamp_type="LogAppendTime", segment_bytes="16777216")
    site.configure({"web": {}, "app": {}}, {"reach": ["web", "app"]}, kafka={"session_timeout": None}, **EACH_SECOND)
    built, count = list(load.batches(load.visits(load.DISTINCT), 100)), int(rate * seconds / 100)
    worker = site.worker()
    wait_for(worker.is_healthy)
    began = now()
    load.send(site.bootstrap, site.topic, PARTITIONS, islice(cycle(built), count), rate / 100)
    ended = now()
    print(f"Sent {count * 100 * SECOND / (ended - began):,.0f} events/s")
    assert ended - began < 1.02 * seconds * SECOND, "the machine could not send at that rate"
    wait_for(lambda: worker.metric("snapshot_age_seconds", "stream")["web"] * SECOND < now() - ended - 2 * SECOND)
    assert worker.metric("events_total", "outcome")["counted"] == 2 * 100 * count, "events were not counted"
    unions = [(r.timestamp, read_span(json.loads(r.value))) for r in site.read("estimates") if b"/union/" in r.key]
    dues = [(published, span.as_of + SECOND) for published, span in unions]
    found = [(published - due) / SECOND for published, due in dues if began < due < ended]
    assert len(found) >= seconds - 1, "unions are missing"
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--share", type=float, default=0.5, help="of the top rate; the aim is set at a half")
    arguments = parser.parse_args()
    with broker() as kafka, tempfile.TemporaryDirectory() as scratch:
        suite = Bench(kafka.bootstrap, Path(scratch), runs=3)
        print(f"The top rate is {(top := top_rate(suite)):,.0f} events/s")
        with suite.site() as deployment:
            measured = delays(deployment, top * arguments.share, arguments.seconds)
    middle, tail, worst = np.percentile(measured, [50, 99, 100])
    print(f"{len(measured)} unions: median {middle:.2f} s, p99 {tail:.2f} s, worst {worst:.2f} s")
    sys.exit("Missed: p99 under 1 s" if tail >= 1 else 0)
