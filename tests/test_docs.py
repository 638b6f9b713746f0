"""Runs the manual's examples, and holds its tables to the code."""

import json
import re

import pytest

import korsketch
from stream_app.cli.main import COMMANDS
from stream_app.config import access, load, merges, privacy, streams
from stream_app.records.estimates import read_figure
from stream_app.worker import metrics
from tests.helpers import command
from tests.manual import PAGES, ROOT, blocks, shell, text


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code[22:50])
def test_python_examples_run(code, capsys):
    exec(code, {})
    assert bool(capsys.readouterr().out) == ("print(" in code)


@pytest.mark.parametrize(
    "example", blocks("toml") + [p.read_text() for p in sorted(ROOT.glob("[cd]o*/*.toml"))], ids=len
)
def test_configurations_load(example, monkeypatch):
    for variable in re.findall(r'_env = "(\w+)"', example):
        monkeypatch.setenv(variable, "x")
    assert load.parse_config(example, uses_kafka="[kafka]" in example).public_names


def test_every_file_in_configs_is_loaded_by_some_test():
    assert {path.name for path in ROOT.glob("configs/*") if path.suffix != ".toml"} == {"grafana.json", "alerts.yml"}
    assert json.loads((ROOT / "configs" / "grafana.json").read_text())["panels"]


@pytest.mark.slow
def test_the_shell_examples_that_need_no_broker_run(tmp_path):
    output = shell("".join(blocks("sh", "partners.md", "commands.md")), tmp_path)
    found = {row[1]: int(row[2].replace(",", "")) for row in map(str.split, output.splitlines()) if "+" in row[0]}
    (matched,) = (row[2] for row in map(str.split, output.splitlines()) if row[:2] == ["advertiser", "intersection"])
    assert int(matched.replace(",", "")) == pytest.approx(40_000, rel=0.15)
    assert found["union"] == pytest.approx(140_000, rel=0.11) and found["intersection"] == pytest.approx(
        40_000, rel=0.4
    )
    (joint,) = (row[3] for row in map(str.split, output.splitlines()) if row[:1] + row[2:3] == ["alliance", "union"])
    assert int(joint.replace(",", "")) == pytest.approx(200_000, rel=0.2)
    assert output.count("Expected RMS error") == 3


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.slow
def test_the_table_of_commands_has_exactly_their_flags(name):
    row = next(line for line in text("commands.md").splitlines() if line.startswith(f"| `{name}` |"))
    declared = [line.split("  ")[1] for line in command(name, "--help").stdout.splitlines() if line.startswith("  -")]
    assert set(re.findall(r"`(-[\w-]+)`", row)) == set(re.findall(r"-[\w-]+", " ".join(declared))) - {"-h", "--help"}


def test_every_key_public_name_and_metric_is_in_the_manual():
    keys = {*load._KAFKA_KEYS, *streams.STREAM_KEYS, *access.REGISTRY_KEYS, *merges.MERGE_KEYS, *privacy.PRIVACY_KEYS}
    first_cells = " ".join(
        re.findall(r"^\| (`.*?) \|", "".join(map(text, ["configuration.md", "events.md", "schemas.md"])), re.M)
    )
    assert set(re.findall(r"`(\w+)`", first_cells)) == keys
    assert not [name for name in korsketch.__all__ if f"`{name}" not in text("library.md")]
    families = [make({}) for make in vars(metrics).values() if getattr(make, "__name__", "") == "with_values"]
    named = {name.removesuffix("_total") for name in re.findall(r"korsketch_\w+", text("monitoring.md"))}
    assert named == {family.name for family in families}


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        assert not anchor or re.search(rf"^#+ {anchor.replace('-', '.')}$", path.read_text(), re.M | re.I), anchor


def test_the_example_of_an_estimate_is_one():
    assert read_figure(blocks("json", "topics.md")[0].encode())[0].is_final
