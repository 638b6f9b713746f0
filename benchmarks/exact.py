"""What an exact count costs, through Kafka and by `batch` beside PipelineDP: part of `make bench-scale`."""

import argparse
import csv
import json
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pipeline_dp

from benchmarks import load
from benchmarks.counts import COUNT, PARTITIONS, deployed, run, table
from benchmarks.errors.common import missed, rms, row, target
from benchmarks.measure import broker
from stream_app.broker.local import LocalBroker
from stream_app.windows.times import HOUR, now, rfc3339
from tests.cluster.harness import Deployment, wait_for
from tests.helpers import command, config_text

EXACT = COUNT | {"kind": "exact"}
GROUPS, ROWS = 200, 1_000_000


def fill(kafka: LocalBroker, site: Deployment, ids: int, moment: int = load.START) -> None:
    def visits() -> Iterator[tuple[int, bytes]]:
        for n, (_, value) in enumerate(load.visits(ids)):
            yield moment, b'{"user":"user-%09d"%s' % (n, value[24:])

    load.send(kafka.bootstrap, site.topic, PARTITIONS, load.batches(visits()))


def through_kafka(kafka: LocalBroker, ids: int) -> None:
    with deployed(kafka, HOUR) as site:
        site.create_topic(PARTITIONS)
        fill(kafka, site, ids)
    topic = {"topic": site.topic}
    found = {"a sketch": run(kafka, HOUR, ids, 1, COUNT | topic), "exact": run(kafka, HOUR, ids, 1, EXACT | topic, ids)}
    if ids <= 5_000_000:
        discovered = EXACT | topic | {"by": "country", "delta": 1e-9, "groups_per_id": 1}
        found["exact, 10 discovered groups"] = run(kafka, HOUR, ids, 10, discovered, ids)
        times = EXACT | topic | {"frequency": 7}
        found["frequency by periods"] = run(kafka, HOUR, ids, 9, times | {"frequency_per": "1m"})
        found["frequency by a field"] = run(kafka, HOUR, ids, 9, times | {"frequency_of": "page"})
        target("half an exact count's rate", found["frequency by a field"][0] >= found["exact"][0] / 2)
    table(f"{ids:,} ids in the window", found)
    sketch, exact = found["a sketch"], found["exact"]
    target(f"half a sketch's rate at {ids:,} ids", exact[0] >= sketch[0] / 2)
    target("500 MB", ids > 5_000_000 or exact[1] < 500)


def after_a_kill(kafka: LocalBroker, ids: int) -> None:
    """The window stays open, and a dead worker's partitions move after the default session timeout."""
    with deployed(kafka, HOUR) as site:
        keys = {"window": "1d", "snapshot_every": None, "epsilon": 1, "buckets": None, "levels": None}
        site.configure({"web": EXACT}, kafka={"session_timeout": None}, start=rfc3339(now() - HOUR), **keys)
        site.create_topic(PARTITIONS)
        fill(kafka, site, ids, now())
        worker = site.worker()
        wait_for(lambda: worker.metric("events_total", "outcome")["counted"] == ids, 600)
        time.sleep(12)  # for a checkpoint
        worker.stop(signal.SIGKILL)
        began, worker = time.monotonic(), site.worker()
        site.send([{"user": "one more"}])
        wait_for(lambda: worker.metric("events_total", "outcome")["counted"])
        print(
            f"\nAfter a kill with {ids:,} ids, a worker counts again in {(seconds := time.monotonic() - began):.0f} s."
        )
    target("counting again within 30 s", seconds < 30)


def by_pipeline_dp(path: Path) -> list[float]:
    budget = pipeline_dp.NaiveBudgetAccountant(total_epsilon=1, total_delta=0)
    bounds = {"max_partitions_contributed": 1, "max_contributions_per_partition": 1}
    wanted = pipeline_dp.AggregateParams([pipeline_dp.Metrics.PRIVACY_ID_COUNT], **bounds)
    fields = pipeline_dp.DataExtractors(lambda r: r["user"], lambda r: r["group"], lambda _: 0)
    with path.open() as file:
        engine = pipeline_dp.DPEngine(budget, pipeline_dp.LocalBackend())
        found = engine.aggregate(list(csv.DictReader(file)), wanted, fields, list(map(str, range(GROUPS))))
        budget.compute_budgets()
        return [metrics.privacy_id_count for _, metrics in found]


def by_batch(path: Path) -> list[float]:
    keys = EXACT | {"by": "group", "groups": list(range(GROUPS)), "groups_per_id": 1, "epsilon": 1}
    (config := path.with_suffix(".toml")).write_text(
        config_text(**keys, time="time", window="1d", start="2026-01-01", end="2026-01-02")
    )
    return [json.loads(line)["value"] for line in command("batch", config, path, "--json").stdout.splitlines()]


def on_a_file() -> None:
    """Each of half a million ids comes twice. Medians of three runs; only ours includes start-up."""
    row("a million rows, 200 groups", "seconds", "RMS error, ids", is_header=True)
    with tempfile.TemporaryDirectory() as scratch:
        rows = (f"user-{n // 2:09},{n // 2 % GROUPS},{rfc3339(load.START + n % 86_400 * 1000)}\n" for n in range(ROWS))
        (path := Path(scratch) / "visits.csv").write_text("user,group,time\n" + "".join(rows))
        seconds = []
        for name, count in {"korsketch batch": by_batch, "PipelineDP": by_pipeline_dp}.items():
            times, errors = [], []
            for _ in range(3):
                began, values = time.monotonic(), count(path)
                times.append(time.monotonic() - began)
                assert len(values) == GROUPS
                errors += [value - ROWS / 2 / GROUPS for value in values]
            seconds.append(statistics.median(times))
            row(name, f"{seconds[-1]:.1f}", f"{rms(errors):.1f}")
    target("20 times as fast as PipelineDP", seconds[1] >= 20 * seconds[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ids", type=int, nargs="+", default=[5_000_000, 20_000_000])
    sizes = parser.parse_args().ids
    on_a_file()
    with broker(**{"log.cleaner.enable": "false"}) as local:
        for size in sizes:
            through_kafka(local, size)
        after_a_kill(local, sizes[0])
    sys.exit("Missed: " + "; ".join(missed) if missed else 0)
