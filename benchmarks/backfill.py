"""What a long backfill costs a worker, and a live stream beside it: `make bench-scale`."""

import argparse
import json
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks import load
from benchmarks.errors.common import missed, row, target
from benchmarks.measure import broker, logged_at, usage
from stream_app.records.shards import shard_partition
from stream_app.windows.times import DAY, now, rfc3339
from tests.cluster.harness import Deployment, get, wait_for

COUNT = {"publish": "count", "kind": "exact", "epsilon": 1, "buckets": None, "levels": None, "snapshot_every": None}
A_RECORD = 5000  # ids
CASES = [(300, 100_000, 28), (60, 2_000_000, 28)]  # days, ids a day, and days a window
# It shares the backfill's partition of the private log, which is the harder case.
LIVE = next(name for name in (f"live{n}" for n in range(99)) if shard_partition(name) == shard_partition("history"))


def users(days: int, ids: int) -> Iterator[np.ndarray]:
    random = np.random.default_rng(1)
    return (random.choice(10 * ids, ids, replace=False) for _ in range(days))


def records(start: int, days: int, ids: int) -> Iterator[tuple[int, bytes]]:
    for day, some in enumerate(users(days, ids)):
        for part in np.split(some, ids // A_RECORD):
            yield start + day * DAY, json.dumps({"t": rfc3339(start + day * DAY), "users": part.tolist()}).encode()


def check_figures(figures: list[float], days: int, ids: int, rolling: int) -> None:
    last_seen, truths = np.full(10 * ids, -rolling, np.int32), []
    for day, some in enumerate(users(days, ids)):
        last_seen[some] = day
        truths.append(np.count_nonzero(last_seen > day - rolling))
    assert all(abs(figure - truth) < 30 for figure, truth in zip(figures, truths[rolling - 1 :], strict=True))


def measure(site: Deployment, days: int, ids: int, rolling: int) -> None:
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

    def figures() -> list[float]:
        found = {each.key: each.value for each in site.read("estimates") if each.key.startswith(b"history")}
        return [json.loads(value)["value"] for value in found.values()]

    wait_for(lambda: len(figures()) > days - rolling)
    check_figures(figures(), days, ids, rolling)
    title = f"{days} days of {ids:,} ids, rolling over {rolling}"
    row(title, f"{ready - began:.1f}", *(f"{n:.0f}" for n in (seconds, cpu, memory)), f"{pause:.1f}", f"{slowest:.2f}")
    target(f"a start within 5 s, on {title}", ready - began < 5)
    target(f"no pause of 5 s, beside {title}", pause < 5)
    target(f"a true /health within 1 s, beside {title}", slowest < 1 and not failed)
    target(f"450 MB, for {title}", memory < 450 or (days, ids, rolling) != CASES[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=int, nargs=3, metavar=("DAYS", "IDS", "ROLLING"))
    chosen = parser.parse_args().case
    with broker() as local:
        costs = "start, s", "all, s", "processor s", "peak MB"
        row("history", *costs, "longest pause, s", "slowest /health, s", is_header=True)
        for case in [chosen] if chosen else CASES:
            with tempfile.TemporaryDirectory() as scratch, Deployment(local.bootstrap, Path(scratch), False) as each:
                measure(each, *case)
    sys.exit("Missed: " + "; ".join(missed) if missed else 0)
