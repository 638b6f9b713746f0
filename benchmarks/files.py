"""`korsketch count` on large files, beside DuckDB's exact count on one thread: `make bench-speed`."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.helpers import KORSKETCH

# Four rows in five have an id of their own. The other columns are as an export of visits has them.
IDS = {
    "UUIDs": "md5((n * 4 // 5)::text)::uuid::text",
    "addresses": "'user.' || (n * 4 // 5 * 7919 % 100000007) || '@example.com'",
    "integers": "100000000000 + n * 4 // 5 * 104729",
}
OTHERS = """date '2027-01-01' + (n % 31)::int as day, ['DE', 'FR', 'US'][n % 3 + 1] as country,
    ['Müller, J', 'Dupont'][n % 2 + 1] as name, (n % 9999 / 100)::decimal(6, 2) as price"""
FORMATS = {"Parquet": "parquet", "CSV": "csv", "JSON Lines": "jsonl"}
MOST = 2  # times DuckDB's processor time, for Parquet and CSV


def run(command: list, **environment: str) -> tuple[float, float, str]:
    """Its processor seconds, start-up included, its peak MB and its output."""
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=os.environ | environment)
    output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6, output.decode()


def duckdb(query: str) -> tuple[float, float, str]:
    program = "import duckdb, sys; print(duckdb.connect().execute(sys.argv[1]).fetchone()[0])"
    return run([sys.executable, "-c", program, f"set enable_progress_bar = false; {query}"])


def ours(path: Path, rows: int, reader: str = "kernel") -> tuple[float, float]:
    command = [*KORSKETCH, "count", path, "--column", "user", "--epsilon", "1", "--json"]
    seconds, memory, output = run(command, KORSKETCH_READER=reader)
    assert abs(json.loads(output)["value"] / (0.8 * rows) - 1) < 0.03
    return seconds, memory


def theirs(path: Path, rows: int) -> tuple[float, float]:
    seconds, memory, output = duckdb(f"set threads = 1; select count(distinct \"user\") from '{path}'")
    assert int(output) == 0.8 * rows
    return seconds, memory


def compare(folder: Path, name: str, ids: str, rows: int, runs: int) -> bool:
    """Prints a row of the table, and says whether it meets its targets."""
    large, small = (folder / f"{size}.{FORMATS[name]}" for size in ("large", "small"))
    for path, count in ((large, rows), (small, rows // 10)):
        duckdb(f"copy (select {IDS[ids]} as \"user\", {OTHERS} from range({count}) t(n)) to '{path}'")
    rounds = [(*ours(large, rows), *theirs(large, rows)) for _ in range(runs)]
    seconds, memory, other, other_memory = map(statistics.median, zip(*rounds, strict=True))
    plain, least = ours(large, rows, "python")[0], ours(small, rows // 10)[1]
    figures = f"{seconds:.1f} | {plain:.1f} | {other:.1f} | {seconds / other:.2f} | {memory:.0f} | {least:.0f}"
    print(f"| {name} | {ids} | {figures} | {other_memory:.0f} |", flush=True)
    return (name == "JSON Lines" or seconds <= MOST * other) and memory < 1.5 * least


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    print("| file | ids | korsketch, s | without its kernel | DuckDB, s | ratio | peak MB | at a tenth | DuckDB, MB |")
    print("|---" * 9 + "|")
    cases = [(name, ids) for name in FORMATS for ids in IDS if name != "JSON Lines" or ids == "addresses"]
    with tempfile.TemporaryDirectory() as scratch:
        missed = [
            f"{n}, {ids}" for n, ids in cases if not compare(Path(scratch), n, ids, arguments.rows, arguments.runs)
        ]
    sys.exit("Missed: " + "; ".join(missed) if missed else 0)
