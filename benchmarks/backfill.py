"""What a long backfill costs a worker, and a live stream beside it: `make bench-scale`."""

import argparse
import json
import tempfile
import threading
import time
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks import load
from benchmarks.measure import broker, logged_at, usage
from stream_app.records.shards import shard_partition
from stream_app.windows.times import DAY, now, rfc3339
from tests.cluster.harness import Deployment, get, wait_for

COUNT = {"publish": "count", "kind": "exact", "epsilon": 1, "buckets": None, "levels": None, "snapshot_every": None}
A_RECORD = 5000  # ids
# It shares the backfill's partition of the private log, which is the harder case.
LIVE = next(name for name in (f"live{n}" for n in range(99)) if shard_partition(name) == shard_partition("history"))


def records(start: int, days: int, ids: int):
    random = np.random.default_rng(1)
    for day in range(days):
        users = random.choice(10 * ids, ids, replace=False)
        for part in np.split(users, ids // A_RECORD):
            yield start + day * DAY, json.dumps({"t": rfc3339(start + day * DAY), "users": part.tolist()}).encode()


def measure(site: Deployment, days: int, ids: int, rolling: int) -> str:
    start, answers, is_over = now() // DAY * DAY - days * DAY, [], threading.Event()
    site.create_topic(6)
    site.create_topic(1, live_topic := f"{site.prefix}.live")
    load.send(site.bootstrap, site.topic, 6, load.batches(records(start, days, ids), size=4))
    history = {"id": "users[]", "time": "t", "window": f"{rolling}d", "start": rfc3339(start), "max_ids": 10**8}
    history |= {"slide": "1d"} if rolling > 1 else {}
    site.configure({"history": COUNT | history, LIVE: COUNT | {"topic": live_topic, "window": "1s"}})
    began, worker = time.time(), site.worker()
    ready = logged_at(worker, "ingest role has")

    def probe() -> None:
        while not is_over.wait(0.2):
            asked = time.monotonic()
            answers.append((get(f"{worker.url}/health")[0], time.monotonic() - asked))

    wait_for(worker.is_healthy)
    (prober := threading.Thread(target=probe)).start()
    wait_for(lambda: time.sleep(2) or worker.metric("epsilon_spent", "stream")["history"] > days - rolling, 7200)
    seconds, (cpu, memory) = time.time() - began, usage(worker)
    is_over.set()
    prober.join()
    live = [each.timestamp for each in site.read("estimates") if each.key.startswith(LIVE.encode())]
    pause = max(later - each for each, later in pairwise([ready * 1000, *live, (began + seconds) * 1000])) / 1000
    failed, slowest = sum(status != 200 for status, _ in answers), max(took for _, took in answers)
    return f"{ready - began:.1f} | {seconds:.0f} | {cpu:.0f} | {memory:.0f} | {pause:.1f} | {slowest:.2f} | {failed}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=int, nargs=3, metavar=("DAYS", "IDS", "ROLLING"), default=(300, 100_000, 28))
    case = parser.parse_args().case
    with (
        broker() as local,
        tempfile.TemporaryDirectory() as scratch,
        Deployment(local.bootstrap, Path(scratch), False) as deployment,
    ):
        print("| days | ids a day | window, days | start, s | all, s | processor, s | peak MB ", end="")
        print("| longest pause, s | slowest /health, s | failed |")
        print("|---" * 10 + "|\n| " + " | ".join(f"{n:,}" for n in case) + f" | {measure(deployment, *case)} |")
