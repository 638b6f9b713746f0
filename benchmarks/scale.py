"""Memory, the private topic and restart time, at a usual size and at ten times it: `make bench-scale`."""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks import load
from benchmarks.measure import broker, logged_at, usage, wait_for_estimates
from stream_app.broker.local import LocalBroker
from stream_app.windows.times import now, rfc3339
from tests.cluster.harness import Deployment, wait_for

EVENTS = 5_000_000  # several times what a worker may hold in memory
# Streams, partitions and windows. The last takes about half an hour, and 10 GB of disk.
CASES = [(10, 12, 100), (10, 120, 100), (100, 12, 100), (10, 12, 1000), (100, 120, 1000)]


def megabytes(kafka: LocalBroker, topic: str) -> float:
    return sum(path.stat().st_size for path in kafka.folder.glob(f"data/{topic}-*/*.log")) / 1e6


def measure(kafka: LocalBroker, site: Deployment, streams: int, partitions: int, windows: int) -> str:
    site.create_topic(partitions)
    start = now() // 1000 * 1000 - windows * 3_600_000
    spread = ((start + n * windows * 3_600_000 // EVENTS, value) for n, (_, value) in enumerate(load.visits(EVENTS)))
    load.send(kafka.bootstrap, site.topic, partitions, load.batches(spread))
    site.configure(
        {f"s{n}": {"where": {"country": load.COUNTRIES[n % 10]}} for n in range(streams)},
        {f"m{n}": [f"s{n}", f"s{n + 1}"] for n in range(0, streams, 10)},
        window="1h",
        snapshot_every=None,
        start=rfc3339(start),
        epsilon=1,
        buckets=None,
        levels=None,
    )
    worker = site.worker()
    wait_for_estimates(site, windows * (streams + streams // 10 * 5), seconds=5400)
    backfill, (cpu, memory) = time.time() - logged_at(worker, "Starting"), usage(worker)
    worker.stop()
    time.sleep(5)  # for the cleaner
    private = megabytes(kafka, f"{site.prefix}.shards")
    began, worker = time.time(), site.worker()
    wait_for(lambda: sum(worker.metric("epsilon_spent", "stream").values()) >= streams * windows, 600)
    restart = time.time() - began
    return f"{backfill:.0f} | {cpu:.0f} | {max(memory, usage(worker)[1]):.0f} | {private:.0f} | {restart:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=int, nargs=3, metavar=("STREAMS", "PARTITIONS", "WINDOWS"))
    chosen = parser.parse_args().case
    # The cleaner looks every second, and not every 15, so that the run need not wait for it.
    with broker(**{"log.cleaner.backoff.ms": 1000}) as local:
        print(
            "| streams | partitions | windows | backfill, s | processor s | peak MB | shards topic, MB | restart, s |"
        )
        print("|---" * 8 + "|")
        for case in [chosen] if chosen else CASES:
            with tempfile.TemporaryDirectory() as scratch, Deployment(local.bootstrap, Path(scratch), False) as each:
                print("| " + " | ".join(f"{n:,}" for n in case) + f" | {measure(local, each, *case)} |", flush=True)
