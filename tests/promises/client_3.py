"""A program written against the third release. It uses every name, argument, flag and setting that it added.

Never change it to suit the product. Run it in an empty folder, with the packages under test on the path.
"""

import json
from pathlib import Path

from client import run

import korsketch
from korsketch import ExactSketch, OccupancySketch, Overlap, plan

EVERY_SETTING = """
[kafka]
bootstrap = "127.0.0.1:9092"
""" + "".join(
    f"""
[streams.{name}]
topic = "visits"
id = "user"
time = "t"
timezone = "UTC"
publish = "count"
window = "1d"
start = 2026-01-01
end = 2026-01-04
epsilon = 1000
{keys}
"""
    for name, keys in {
        "all": 'kind = "exact"\nmax_ids = 5000\nallow_gaps = true\ntombstones = "skip"',
        "some": 'kind = "exact"\nwhere = { os = "ios" }\nignore_case = true\nwall_clock = true',
        "kept": 'kind = "exact"\ncohorts = 2',
        "found": 'kind = "exact"\nby = ["os", "land"]\ndelta = 1e-9\ngroups_per_id = 1',
        "listed": 'kind = "exact"\nby = "land"\ngroups = ["DE"]\nother_group = "rest"',
        "matched": 'match_file = "theirs.json"',
    }.items()
)
EVERY_SETTING += '\n[merges.both]\nstreams = ["all", "some"]\nepsilon = 1000\n'
WAITING = EVERY_SETTING.replace('match_file = "theirs.json"', 'match_stream = "partner"\nmatch_wait = "1h"')


def library():
    assert "ExactSketch" in korsketch.__all__
    (exact := ExactSketch(normalize=("lower",))).update(["A", "a", "b"])
    assert round(exact.count(1000, confidence=0.9).value) == 2
    ours, theirs = OccupancySketch(), OccupancySketch()
    ours.update(range(3000))
    theirs.update(range(2000, 9000))
    Path("theirs.json").write_text((release := theirs.release(8)).to_json())
    found = ours.match(release, 8, confidence=0.9)
    assert isinstance(found, Overlap) and 700 < found.intersection.value < 1300
    assert 0 < plan(5000, epsilon=1, publish="match", partner_size=200_000).error < 1


def commands():
    rows = (
        f"{n},2026-01-0{day}T12:00:00Z,{'iOS' if n % 2 else 'web'},{'DE' if n % 4 else 'FR'}\n"
        for day in (1, 2, 3)
        for n in range(1000 * day)
    )
    Path("visits.csv").write_text("user,t,os,land\n" + "".join(rows))
    Path("my.toml").write_text(EVERY_SETTING)
    lines = run("batch my.toml visits=visits.csv --json --format csv --null NA").splitlines()
    last = {
        (f["name"], f["quantity"], f.get("group", f.get("cohort"))): round(f["value"]) for f in map(json.loads, lines)
    }
    assert (last["all", "distinct", None], last["some", "distinct", None], last["both", "union", None]) == (
        3000,
        1500,
        3000,
    )
    assert (last["kept", "new", None], last["kept", "retained", "2026-01-02T00:00:00Z"]) == (1000, 1000)
    assert (last["found", "distinct", "web|FR"], last["listed", "distinct", "rest"]) == (750, 750)
    assert 700 < last["matched", "intersection", None] < 1300
    lines = run("count visits.csv --column user --epsilon 8 --match theirs.json --json").splitlines()
    assert "intersection" in {json.loads(line)["quantity"] for line in lines}
    run("plan --size 5000 --epsilon 1 --publish match --partner-size 200000")
    Path("waiting.toml").write_text(WAITING)
    run("check waiting.toml --offline --strict")
    assert all(flag in run("tail --help") for flag in ("--name", "--quantity", "--no-follow"))


if __name__ == "__main__":
    library()
    commands()
