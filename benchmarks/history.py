"""`korsketch batch` on a history of daily actives: its time beside DuckDB's, and its memory. Times are the processor's.

`make bench-speed` runs the part `speed`, and `make bench-scale` the part `scale`. `ceiling` needs 25 GB of disk.
"""

import argparse
import json
import statistics
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.errors.common import missed, row, target
from benchmarks.files import duckdb, run
from tests.helpers import KORSKETCH, toml

START = date(2025, 1, 1)
SEGMENTS = 100


def write(path: Path, days: int, ids: int, is_shuffled: bool = True) -> Path:
    """Each day has so many ids, once each, and shares half of them with the day before."""
    numbers = f"select n from range({days * ids}) t(n)" + (" order by hash(n)" if is_shuffled else "")
    columns = f"""'user-' || (n % {ids} + n // {ids} * {ids // 2}) as "user", 's' || n % {SEGMENTS} as segment,
        timestamp '{START}' + to_milliseconds(n * 86400000 // {ids}) as time"""
    duckdb(f"copy (select {columns} from ({numbers})) to '{path}'")
    return path


def batch(path: Path, days: int, truth: int, streams: dict | None = None) -> tuple[float, float]:
    """Its processor seconds and peak MB. Every figure is checked."""
    usual = {"topic": "visits", "id": "user", "time": "time", "timezone": "UTC", "kind": "exact", "publish": "count"}
    usual |= {"epsilon": 1, "window": "1d", "start": str(START), "end": str(START + timedelta(days))}
    streams = streams or {"active": {}}
    config = path.with_suffix(".toml")
    config.write_text(toml({"defaults": usual} | {f"streams.{name}": keys for name, keys in streams.items()}))
    seconds, memory, output = run([*KORSKETCH, "batch", config, path, "--json"])
    values = [json.loads(line)["value"] for line in output.splitlines()]
    windows = sum(days - int(keys.get("window", "1d")[:-1]) + 1 for keys in streams.values())
    assert len(values) == windows and all(abs(value - truth) < 30 for value in values)
    return seconds, memory


def group_by(path: Path, truth: int) -> tuple[float, float]:
    days = f"""select count(distinct "user") as ids from '{path}' group by time::date"""
    seconds, memory, output = duckdb(f"set threads = 1; select avg(ids) from ({days})")
    assert float(output) == truth
    return seconds, memory


def speed(folder: Path, runs: int) -> None:
    row("100 days of 100,000 ids", "korsketch, s", "DuckDB, s", "ratio", "peak MB", "DuckDB, MB", is_header=True)
    for name in ("Parquet", "CSV"):
        path = write(folder / f"visits.{name.lower()}", 100, 100_000)
        rounds = [(*batch(path, 100, 100_000), *group_by(path, 100_000)) for _ in range(runs)]
        ours, memory, theirs, their_memory = map(statistics.median, zip(*rounds, strict=True))
        row(name, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}", f"{memory:.0f}", f"{their_memory:.0f}")
        target(f"twice DuckDB's time, from {name}", ours <= 2 * theirs)


def measured(title: str, *arguments: object) -> tuple[float, float]:
    seconds, memory = batch(*arguments)
    row(title, f"{seconds:.1f}", f"{memory:.0f}")
    return seconds, memory


def scale(folder: Path, _: int) -> None:
    row("100,000 ids a day, from Parquet", "processor s", "peak MB", is_header=True)
    path = folder / "visits.parquet"
    short = measured("36 days", write(path, 36, 100_000), 36, 100_000)
    ten = measured("36 days, 10 streams of all the rows", path, 36, 100_000, {f"s{n}": {} for n in range(10)})
    segments = {f"s{n}": {"where": {"segment": f"s{n}"}} for n in range(SEGMENTS)}
    title = f"36 days, {SEGMENTS} streams with a filter each"
    shuffled = measured(title, path, 36, 1000, segments)
    in_order = measured("the same, in order of time", write(path, 36, 100_000, False), 36, 1000, segments)
    long = measured("360 days", write(path, 360, 100_000), 360, 100_000)
    measured("360 days, rolling over 28", path, 360, 1_450_000, {"active": {"window": "28d", "slide": "1d"}})
    target("ten times the days in 1.5 times the memory", long[1] <= 1.5 * short[1])
    target("ten streams in 1.5 times the memory", ten[1] <= 1.5 * short[1])
    target("shuffled rows in twice the time", shuffled[0] <= 2 * in_order[0])


def ceiling(folder: Path, _: int) -> None:
    row("from Parquet, in order of time", "processor s", "peak MB", is_header=True)
    path, most = folder / "visits.parquet", 100_000_000
    measured("one window of 100 million ids", write(path, 1, most, False), 1, most, {"active": {"max_ids": most}})
    measured("365 days of 2 million ids", write(path, 365, 2_000_000, False), 365, 2_000_000)


PARTS = {part.__name__: part for part in (speed, scale, ceiling)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--runs", type=int, default=3, help="of the part `speed`")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        PARTS[arguments.part](Path(scratch), arguments.runs)
    sys.exit("Missed: " + "; ".join(missed) if missed else 0)
