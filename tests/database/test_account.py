"""`batch --db`: each window is noised once, is right, and is paid for."""

import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from tests.database.nights import Nights, day, query, values
from tests.helpers import KORSKETCH, command


def merge(*streams):
    return {"streams": streams, "epsilon": 1e4}


@pytest.fixture
def nights(tmp_path):
    return Nights(tmp_path, str(tmp_path / "figures.db"))


def test_a_run_adds_the_new_windows_and_repeats_the_rest(tmp_path, db):
    nights = Nights(tmp_path, db).configure(epsilon=0.05, by="side", groups=["a", "b", "A"])
    first = nights.run(0, 3)
    assert "new account" in nights.said and len(first) == 9
    assert nights.run(0, 3) == first and "new account" not in nights.said and nights.run(0, 2) == first[:6]
    assert (second := nights.run(3, 5))[:9] == first and len(second) == 15
    rows = query(db, "select group_name, value from estimates where as_of > '2026-01-05 12:00' order by key")
    assert rows == [(each["group"], each["value"]) for each in second[12:]]
    spent, streams = nights.status()
    assert spent == 0.25 and streams["web"]["published_through"] == f"{day(5)}T00:00:00Z"
    assert streams["web"]["holds_ids_until"] is None
    assert "epsilon (0.05 and 1.0)" in nights.configure(epsilon=1, by="side", groups=["a", "b", "A"]).refusal(5, 6)


def test_nightly_runs_give_what_one_run_on_everything_does(nights):
    streams = {
        "web": {},
        "odd": {"where": {"side": "b"}},
        "week": {"window": "3d", "slide": "1d"},
        "week_odd": {"window": "3d", "slide": "1d", "where": {"side": "b"}},
        "kept": {"cohorts": 2},
        "running": {"window": "2d", "snapshot_every": "1d", "kind": "occupancy"},
        "local": {"calendar": "America/New_York"},
    }
    nights.configure(streams, {"both": merge("web", "odd"), "weeks": merge("week", "week_odd")})
    whole = command(
        *(word for word in nights.words(0, 11) if word not in ("--db", nights.db)), nights.folder / f"{day(11)}.csv"
    )
    for first, until in [(0, 2), (0, 5), (1, 7), (3, 11)]:
        words = [*nights.words(first, until), nights.folder / f"{day(until)}.csv"]
        result = command(*words)
        assert result.returncode == 0, result.stderr

    def figures(text):
        found = map(json.loads, text.splitlines())
        return {
            (f["name"], f["quantity"], f["as_of"], f.get("cohort"), f.get("warning")): round(f["value"]) for f in found
        }

    assert figures(result.stdout) == figures(whole.stdout)
    found = [json.loads(line) for line in result.stdout.splitlines()]
    assert values(found, "week") == [len(set().union(*nights.users[n : n + 3])) for n in range(9)]


def test_rows_that_miss_the_first_or_last_pane_are_refused(nights):
    nights.configure({"web": {"window": "3d", "slide": "1d", "where": {"side": "none"}}}).run(0, 4)
    assert f"none lies in {day(2)}T00:00:00Z to {day(3)}" in nights.refusal(3, 5)
    assert f"none lies in {day(5)}" in nights.refusal(2, 5, "--until", day(6))
    assert len(nights.configure(window="3d", slide="1d", allow_gaps=True).run(3, 5)) == 3


def test_a_missing_export_is_a_warning_and_strict_publishes_nothing(nights):
    (nights.folder / f"{day(1)}.csv").write_text("user,t,side\n")
    assert "nothing is published" in nights.configure().refusal(0, 3, "--strict")
    assert nights.status()[0] == 0 and values(nights.run(0, 3)) == [100, 0, 102]
    assert f"no row lies between {day(1)}T00:00:00Z and {day(2)}" in nights.said


def test_no_window_is_published_before_its_grace_is_over(nights):
    start = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=60)
    for grace, windows in (("13h", 1), ("11h", 2)):
        nights.configure(start=start.isoformat(), grace=grace, allow_gaps=True)
        assert len(nights.run(0, 1, "--until", "2999-01-01")) == windows


def test_budget_and_privacy_hold_over_all_runs(nights):
    nights.configure(None, None, {"epsilon": 5}, epsilon=1, budget=3)
    assert [len(nights.run(*each)) for each in [(0, 2), (2, 5), (5, 6)]] == [2, 3, 3]
    assert nights.status()[1]["web"]["state"] == "stopped"
    assert "privacy.epsilon" in nights.configure({"copy": {}}, None, {"epsilon": 5}, epsilon=1, budget=3).refusal(0, 3)
    assert len(nights.configure({"copy": {}}, None, {"epsilon": 5}, epsilon=1, budget=2).run(0, 3)) == 2
    spent, streams = nights.status()
    assert spent == 5 and streams["web"]["state"] == "absent"


def test_only_whole_windows_are_kept_at_max_ids(nights):
    keys = {"window": "2d", "snapshot_every": "1d"}
    sizes = [len(nights.users[n] | nights.users[n + 1]) for n in (0, 2)]
    (nights.folder / f"{day(3)}.csv").write_text(
        "user,t\n" + "".join(f"x{n},{day(3)}T01:00:00Z\n" for n in range(2000))
    )
    assert values(nights.configure(max_ids=1000, **keys).run(0, 4)) == [100, sizes[0]] and "max_ids" in nights.said
    assert values(nights.configure(max_ids=5000, **keys).run(2, 4)) == [100, sizes[0], 102, 2102]


def test_a_merge_of_counts_is_made_only_with_its_members(nights):
    streams, merges = {"web": {}, "odd": {"where": {"side": "b"}}}, {"both": merge("web", "odd")}
    nights.configure(streams).run(0, 2)
    nights.configure(streams, merges).run(0, 4)
    nights.configure(streams).run(0, 5)
    found = nights.configure(streams, merges).run(0, 6)
    assert values(found, "both", "union") == [102, 103, 105]
    assert nights.status()[1]["both"]["windows_left_out"] == 1


def test_a_merge_that_comes_later_spends_a_budget_only_from_then_on(nights):
    streams = {"web": {"budget": 6e4}, "odd": {}}
    nights.configure(streams).run(0, 4)
    found = nights.configure(streams, {"both": merge("web", "odd")}).run(4, 7)
    assert values(found) == [100, 101, 102, 103, 104] and values(found, "both", "union") == [104]
    assert nights.status()[1]["web"]["state"] == "stopped"


def test_a_name_passes_neither_to_a_merge_of_sketches_nor_from_one(nights):
    keys, streams = {"publish": "sketch", "kind": "occupancy"}, {"a": {}, "b": {}}
    nights.configure(streams | {"web": {}}, {"both": ["a", "b"]}, **keys).run(0, 2)
    assert "merges.web: the account" in nights.configure(streams, {"web": ["a", "b"]}, **keys).refusal(0, 3)
    assert "streams.both: the account" in nights.configure({"both": {}}, **keys).refusal(0, 3)


def test_rows_that_miss_the_first_or_last_day_of_a_longer_pane_are_a_warning(nights):
    assert "nothing is published" in nights.configure(window="1w").refusal(6, 7, "--strict")
    assert "nothing is published" in nights.refusal(0, 6, "--until", day(7), "--strict")
    assert values(nights.run(0, 7, "--strict")) == [len(set().union(*nights.users[:7]))]


def test_a_new_merge_of_sketches_gets_its_past_from_the_stored_releases(nights):
    keys, streams = {"publish": "sketch", "kind": "occupancy", "epsilon": 3}, {"web": {}, "odd": {}}
    first = nights.configure(streams, **keys).run(0, 2)
    found = nights.configure(streams, {"both": ["web", "odd"]}, **keys).run(2, 3)
    assert len(values(found, "both", "union")) == 3 and all(each in found for each in first)


def test_runs_at_once_agree_and_one_that_is_killed_leaves_nothing(tmp_path, db):
    nights = Nights(tmp_path, db).configure(epsilon=0.01)
    dying = "import os, sys, stream_app.database.account as a, stream_app.cli.main as m\n"
    dying += "a.Account.records = lambda *_: os.kill(os.getpid(), 9)\nm.main()"
    words = list(map(str, nights.words(0, 8)))
    killed = subprocess.run([sys.executable, "-c", dying, *words], capture_output=True, check=False)
    assert (killed.returncode, killed.stdout) == (-9, b"") and query(db, "select * from estimates") == []
    runs = [subprocess.Popen([*KORSKETCH, *words], stdout=subprocess.PIPE) for _ in range(3)]
    (printed,) = {run.communicate()[0] for run in runs}
    assert len(printed.splitlines()) == 8 and [run.returncode for run in runs] == [0, 0, 0]


@pytest.mark.parametrize(("first", "rows", "words"), [(0, 20, "under a quarter"), (3, 90, "early in the last day")])
def test_an_export_that_is_half_written_stops_a_strict_run(nights, first, rows, words):
    nights.configure().run(0, 3, "--strict")
    lines = (f"{n},{day(3)}T02:{n % 60:02}:07Z\n" for n in range(rows))
    (nights.folder / f"{day(3)}.csv").write_text("user,t\n" + "".join(lines))
    result = command(*nights.words(first, 4), "--strict")
    assert result.returncode == 1 and words in result.stderr
