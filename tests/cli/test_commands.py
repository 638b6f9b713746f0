import json
import os
import re
import subprocess
import sys

import pytest

from korsketch import Release
from stream_app.broker.local import free_port
from stream_app.cli.main import COMMANDS
from tests.helpers import command, config_text, refusal, share_keys
from tests.library.helpers import released


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sketch(name, ids, *options):
    text = "email\n" + "".join(f"{id}\n" for id in ids)
    result = command("sketch", "-", "--column=email", "-o", name, *options, input=text)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.slow
def test_help_describes_the_command_and_loads_no_kafka_client(name):
    result = command(name, "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0 and f"usage: korsketch {name}" in result.stdout
    assert "argparse" in imported and not imported & {"faust", "aiokafka", "kafka", "aiohttp"}


def test_the_library_loads_neither_faust_nor_kafka():
    code = "import korsketch, sys; print({'faust', 'kafka', 'aiokafka', 'stream_app', 'msgspec'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("kind", ["presampled", "occupancy", "set", "vector"])
@pytest.mark.slow
def test_two_partners_exchange_files(kind):
    options = ("--epsilon=8", f"--kind={kind}", "--normalize=trim,lower")
    sketch("ours.json", (f"u{n}@x.org" for n in range(20_000)), *options)
    sketch("theirs.json", (f"U{n}@X.org" for n in range(10_000, 40_000)), *options)
    records = list(map(json.loads, command("estimate", "ours.json", "theirs.json", "--json").stdout.splitlines()))
    found = {(record["name"], record["quantity"]): record["value"] for record in records}
    assert found["ours", "distinct"] == pytest.approx(20_000, rel=0.1)
    assert found["ours+theirs", "union"] == pytest.approx(40_000, rel=0.1)
    assert found["ours+theirs", "only_b"] == pytest.approx(20_000, rel=0.2)
    assert "intersection" in command("estimate", "ours.json", "theirs.json").stdout


def test_a_file_with_a_table_of_weights_gives_the_librarys_bits(tmp_path):
    (tmp_path / "w.csv").write_text("id,weight\n1,0.5\n2,0.001\n")
    sketch("a.json", range(50), "--epsilon=1000", "--kind=occupancy", "--weights=w.csv")
    expected = released(range(50), weights={1: 0.5, 2: 0.001})
    assert (Release.from_json((tmp_path / "a.json").read_text()).bits == expected.bits).all()


def test_only_the_set_kind_takes_weights_from_a_column(tmp_path):
    (tmp_path / "ids.csv").write_text("id,w\n1,0.5\n2,0.25\n1,0.5\n")
    options = ("sketch", "ids.csv", "--column=id", "--weight-column=w", "--epsilon=10000", "-o")
    assert "needs --kind set" in refusal(*options, "a.json")
    command(*options, "a.json", "--kind=set")
    assert Release.from_json((tmp_path / "a.json").read_text()).estimate().value == pytest.approx(0.75, abs=0.05)
    (tmp_path / "ids.csv").write_text("id,w\n1,0.5\n1,0.25\n")
    assert "two different weights" in refusal(*options, "b.json", "--kind=set")
    assert sorted(os.listdir()) == ["a.json", "ids.csv"]


def test_a_release_is_not_overwritten_unasked(tmp_path):
    sketch("a.json", [1], "--epsilon=1")
    first = (tmp_path / "a.json").read_text()
    assert "spends epsilon again" in refusal("sketch", "-", "--epsilon=1", "-o", "a.json", input="1")
    assert "is the input" in refusal("sketch", "a.json", "--epsilon=1", "-o", "a.json", "--force")
    assert (tmp_path / "a.json").read_text() == first
    sketch("a.json", [1], "--epsilon=1", "--force")
    assert (tmp_path / "a.json").read_text() != first


def test_estimate_refuses_what_must_not_merge_and_what_is_damaged(tmp_path):
    sketch("a.json", [1], "--epsilon=1")
    sketch("b.json", [1], "--epsilon=1", "--seed=7")
    (tmp_path / "cut.json").write_text((tmp_path / "a.json").read_text()[:999])
    assert "seed (0 and 7)" in refusal("estimate", "a.json", "b.json")
    assert "share coins" in refusal("estimate", "a.json", "a.json")
    assert "cut.json: not a release" in refusal("estimate", "cut.json")
    assert "`korsketch sketch`" in refusal("estimate", "-", input="email\nann@x.org\n")
    assert "absent.json: No such file" in refusal("estimate", "absent.json")


def test_plan_warns_and_advises():
    assert "Warning: The noise will drown" in command("plan", "--size=1,000", "--epsilon=1", "--streams=2").stdout
    assert "epsilon = " in command("plan", "--size=1e5", "--error=2%").stdout
    assert "out of reach" in refusal("plan", "--size=10", "--error=0.1%", "--epsilon=1")


@pytest.mark.slow
def test_check_gives_the_cost_and_the_date_on_which_the_budget_is_spent(tmp_path):
    text = config_text(epsilon=0.5, budget=24, start="2026-01-01T00:00:00Z")
    (tmp_path / "c.toml").write_text(text.replace("9092", str(free_port())))
    output = command("check", "c.toml", "--offline").stdout
    assert "epsilon 0.5 for each 1h window; 12 a day" in output and "stops, at 2026-01-03T00:00:00Z" in output
    assert "cannot reach Kafka" in refusal("check", "c.toml")


def test_a_bad_file_stops_a_worker_before_it_starts(tmp_path):
    (tmp_path / "c.toml").write_text(config_text(epsilon=None))
    assert "c.toml: streams.web.epsilon: is missing" in refusal("worker", "c.toml")


def test_check_says_in_plain_words_what_one_id_can_spend(tmp_path):
    count = {"publish": "count", "epsilon": 0.5}
    streams = {
        "rolling": count | {"window": "28d", "slide": "1d", "calendar": "Asia/Tokyo", "start": "2100-01-01"},
        "grouped": count | {"by": "plan", "groups": list("abcd"), "groups_per_id": 1},
        "a": count,
        "b": count,
        "lonely": {"epsilon": 1, "window": "1d", "start": "2100-01-01T06:00:00Z"},
        "ann": share_keys(tmp_path)["ann"],
    }
    (tmp_path / "c.toml").write_text(config_text(streams, {"ab": {"streams": ["a", "b"], "epsilon": 0.25}}))
    output = command("check", "--offline", tmp_path / "c.toml").stdout
    for words in (
        "one visit spends 14, as it lies in 28 windows",
        "end at 2100-01-29T00:00:00+09:00, 2100-01-30T00:00:00+09:00",
        "a day of visits spends up to 12",
        "a day of visits spends up to 2\n",
        "in the worst case an id is in all, and spends 2 a window",
        "(ab), an id spends 0.75 a window in all",
        "in all its streams spends 1.25 a window",
        'publish = "count" would give 0.3% at 1,000 ids',
        "epsilon 1 against outsiders and any one partner",
        "colludes, epsilon 1.59 remains",
        "with the fingerprint",
    ):
        assert words in output


def test_plan_gives_the_error_of_a_count_and_the_promise_of_an_alliance():
    assert "0.35%" in command("plan", "--size=1000", "--epsilon=1", "--publish=count").stdout
    output = command("plan", "--size=300000", "--epsilon=1", "--publish=share", "--streams=20", "--honest=19").stdout
    assert ": 2.0%" in output and "any one partner" in output and "colludes" in output
    assert "from 2 to 4" in refusal("plan", "--size=9", "--epsilon=1", "--publish=share", "--streams=5", "--honest=5")


@pytest.mark.slow
def test_without_java_the_demo_runs_in_one_process_and_the_broker_names_the_cure(tmp_path):
    bare = os.environ | {"PATH": "", "JAVA_HOME": "", "XDG_CACHE_HOME": str(tmp_path)}
    result = command("demo", env=bare)
    assert result.returncode == 0 and "in one process" in result.stdout and "install a JDK" in result.stdout
    assert len(re.findall("reach +union", result.stdout)) >= 3
    assert "needs Java 17" in refusal("broker", env=bare)
