"""What counts, groups, slides and many snapshots cost in speed and memory: part of `make bench-scale`."""

import json
import statistics
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from benchmarks import load
from benchmarks.errors.common import missed, row, target
from benchmarks.measure import broker, logged_at, usage, wait_for_estimates
from benchmarks.scale import megabytes
from stream_app.broker.local import LocalBroker
from stream_app.windows.times import DAY, HOUR, rfc3339
from tests.cluster.harness import Deployment

EVENTS, PARTITIONS = 5_000_000, 6
COUNT = {"publish": "count"}


def grouped(count: int) -> dict:
    return COUNT | {"by": f"in{count}", "groups": list(map(str, range(count)))}


def fill(kafka: LocalBroker, site: Deployment, length: int, events: int) -> str:
    """Each run of a million events has every id once. Each id has a group among 10, 200 and 1,000."""

    def spread() -> Iterator[tuple[int, bytes]]:
        for n, (_, value) in enumerate(load.visits(events)):
            groups = b',"in10":"%d","in200":"%d","in1000":"%d"}' % (n % 10, n % 200, n % 1000)
            yield load.START + n * length // events, value[:-1] + groups

    site.create_topic(PARTITIONS)
    load.send(kafka.bootstrap, site.topic, PARTITIONS, load.batches(spread()))
    return site.topic


@contextmanager
def deployed(kafka: LocalBroker, length: int, **keys: object) -> Iterator[Deployment]:
    with tempfile.TemporaryDirectory() as scratch, Deployment(kafka.bootstrap, Path(scratch), False) as site:
        usual = {"window": "1h", "snapshot_every": None, "epsilon": 1, "buckets": None, "levels": None}
        site.configure({"web": keys}, start=rfc3339(load.START), end=rfc3339(load.START + length), **usual)
        yield site


def run(kafka: LocalBroker, length: int, events: int, figures: int, keys: dict, ids: int = 0) -> tuple[float, ...]:
    """Events a second, peak MB, seconds from the last mark to the last estimate, the shards' MB, and processor time."""
    with deployed(kafka, length, **keys) as site:
        worker = site.worker()
        wait_for_estimates(site, figures)
        assert worker.metric("events_total", "outcome")["counted"] == events
        total = sum(json.loads(record.value)["value"] for record in site.read("estimates"))
        assert not ids or abs(total - ids) < 100, "an exact count is wrong"
        marked = max(record.timestamp for record in site.read("shards") if b"/mark/" in record.key and record.value)
        snapshot = (site.read("estimates")[-1].timestamp - marked) / 1000
        rate = events / (marked / 1000 - logged_at(worker, "The ingest role has"))
        cpu, memory = usage(worker)
        return rate, memory, snapshot, megabytes(kafka, f"{site.prefix}.shards"), cpu


def table(title: str, found: dict[str, Sequence[float]]) -> None:
    """Of what `run` gives."""
    row(title, "events/s", "processor s", "peak MB", "snapshot, s", "shards topic, MB", is_header=True)
    for name, (rate, memory, snapshot, private, cpu) in found.items():
        row(name, f"{round(rate, -3):,.0f}", f"{cpu:.1f}", f"{memory:.0f}", f"{snapshot:.2f}", f"{private:.1f}")


def streams(kafka: LocalBroker) -> None:
    with deployed(kafka, HOUR) as site:
        topic = {"topic": fill(kafka, site, HOUR, EVENTS)}
    cases = {"an occupancy sketch": {"kind": "occupancy"}, "a count": COUNT}
    cases |= {f"{count:,} groups": grouped(count) for count in (10, 200, 1000)}
    runs = [[run(kafka, HOUR, EVENTS, len(k.get("groups", "1")), k | topic) for k in cases.values()] for _ in range(3)]
    found = {name: [*map(statistics.median, zip(*each, strict=True))] for name, *each in zip(cases, *runs, strict=True)}
    with deployed(kafka, HOUR) as site:
        keys = COUNT | {"topic": fill(kafka, site, 30 * DAY, EVENTS), "window": "28d", "slide": "1d"}
    found["28 days, each day"] = run(kafka, 30 * DAY, EVENTS, 3, keys)
    table("stream", found)
    target("a count within 15% of an occupancy sketch", found["a count"][0] >= 0.85 * found["an occupancy sketch"][0])
    target("200 groups at half the rate", found["200 groups"][0] >= found["a count"][0] / 2)
    target("400 MB", max(each[1] for each in found.values()) < 400)
    target("a snapshot of 1,000 groups in 2 s", found["1,000 groups"][2] < 2)


def long_window(kafka: LocalBroker) -> None:
    """A day of 1,440 snapshots, which the snapshot and merge roles make one after another."""
    with deployed(kafka, DAY, window="1d", snapshot_every="1m", **COUNT) as site:
        fill(kafka, site, DAY, EVENTS)
        worker, memories = site.worker(), []
        for count in (240, 1440):
            wait_for_estimates(site, count)
            memories.append(usage(worker)[1])
        times = [record.timestamp for record in site.read("estimates")]
    early, late = ((times[first + 239] - times[first]) / 239 for first in (0, 1200))
    print(f"\nOf 1,440 snapshots, the first 240 take {early:.1f} ms each, and the last 240 take {late:.1f} ms.")
    print(f"Peak memory is {memories[0]:.0f} MB after the first 240, and {memories[1]:.0f} MB at the end.")
    target("an even cost through a window", late <= 1.3 * early and memories[1] <= 1.05 * memories[0])


if __name__ == "__main__":
    with broker(**{"log.cleaner.enable": "false"}) as local:  # so that the shards topic shows all that was written
        streams(local)
        long_window(local)
    sys.exit("Missed: " + "; ".join(missed) if missed else 0)
