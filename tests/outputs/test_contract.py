"""What holds of every way to publish."""

import json
import math
from fractions import Fraction
from itertools import groupby

import msgspec
import pytest

from korsketch import KorsketchError, OccupancySketch, release
from korsketch.alliances import masking
from korsketch.counts import tree
from korsketch.privacy import noise
from stream_app.outputs.registry import OUTPUTS, figures_of, output_of
from stream_app.records.estimates import read_figure
from stream_app.records.shards import entry_record, read_entry
from stream_app.records.sketches import read_published
from stream_app.stages.agreements.history import registered_output
from stream_app.stages.agreements.registration import check_unchanged, register, registered_cost
from stream_app.stages.merge.recipes import check_expected
from tests.helpers import T0, make_config, share_keys
from tests.stages.helpers import published
from tests.stages.scenes import SCENES

COUNT = {"publish": "count"}
EXACT = COUNT | {"kind": "exact"}
RUNNING = {"snapshot_every": "20m"}
GROUPS = {"by": "in", "groups": list("abcde")}
DISCOVERED = EXACT | {"by": "in", "groups_per_id": 3, "delta": 1e-9}
MATCH = COUNT | {"match_file": True}
FREQUENCY = EXACT | {"frequency": 3, "frequency_per": "10m"}
VECTOR = {"kind": "vector", "buckets": 64}
EVENTS = [{"user": n, "in": "a"} for n in range(600)]

# At ε = 1/2: the keys, the scale of each snapshot's draws, and what one window costs if its draws are simply added.
DRAWS = {
    "count": (COUNT, [2], 1 / 2),
    "running count": (COUNT | RUNNING, [4, 4, 4], 1 / 2),
    "count on a tree": (COUNT | {"snapshot_every": "1m"}, [8] * 59 + [4], 1 / 2),
    "groups": (COUNT | GROUPS, [10], 1 / 2),
    "groups on trust": (COUNT | GROUPS | RUNNING | {"groups_per_id": 2}, [8, 8, 8], 5 / 4),
    "match": (MATCH, [2], 1 / 2),
    "running match": (MATCH | RUNNING, [4, 4, 4], 1 / 2),
    "match by group": (MATCH | GROUPS, [10], 1 / 2),
    "running match by group": (MATCH | GROUPS | RUNNING, [20, 20, 20], 1 / 2),
    "running unmatched": (COUNT | RUNNING | {"match_file": "absent.json"}, [4, 4, 4], 1 / 2),
    "unmatched": (COUNT | {"match_file": "absent.json"}, [2], 1 / 2),
    "exact": (EXACT, [2], 1 / 2),
    "exact on a tree": (EXACT | {"snapshot_every": "1m"}, [8] * 59 + [4], 1 / 2),
    "exact groups": (EXACT | GROUPS, [10], 1 / 2),
    "running exact groups": (EXACT | GROUPS | RUNNING, [20, 20, 20], 1 / 2),
    "bounded groups": (EXACT | GROUPS | {"groups_per_id": 2}, [8], 1 / 2),
    "discovered": (DISCOVERED, [12], 1 / 2),
    "cohorts": (EXACT | {"cohorts": 3}, [4], 1 / 2),
    "frequency": (FREQUENCY, [4], 1 / 2),
    "frequency by group": (FREQUENCY | GROUPS, [20], 1 / 2),
    "frequency of bounded groups": (FREQUENCY | GROUPS | {"groups_per_id": 2}, [8], 1 / 2),
    "running frequency": (FREQUENCY | RUNNING, [12, 12, 12], 1 / 2),
    "running frequency by group": (FREQUENCY | GROUPS | RUNNING, [60, 60, 60], 1 / 2),
    "vector": (VECTOR, [2], 1 / 2),
    "vector on a tree": (VECTOR | {"snapshot_every": "1m"}, [8] * 59 + [4], 1 / 2),
}
PRESAMPLED = math.exp(-1 / 2) / 2
FLIPS = {
    "occupancy": ({}, [1 / (1 + math.exp(1 / 2))]),
    "running occupancy": (RUNNING, [1 / (1 + math.exp(1 / 6))] * 3),
    "presampled": ({"kind": "presampled"}, [PRESAMPLED]),
    "share": ({"alliance": True}, [(1 - math.sqrt(1 - 2 * PRESAMPLED)) / 2]),
}
CASES = {case: keys for case, (keys, *_) in (DRAWS | FLIPS).items() if "tree" not in case}


def config_of(keys, folder):
    if keys.get("match_file") is True:
        (folder / "theirs.json").write_text(OccupancySketch().release(1).to_json())
        keys = keys | {"match_file": str(folder / "theirs.json")}
    if keys.get("alliance") is True:
        keys = share_keys(folder, epsilon=0.5)["ann"]
    return make_config(**{"epsilon": 0.5} | keys)


def spied(monkeypatch, module, name, place):
    """One argument of each call of a sampler."""
    given, sampler = [], getattr(noise, name)
    monkeypatch.setattr(module, name, lambda *arguments: given.append(arguments[place]) or sampler(*arguments))
    return given


def test_every_way_has_a_case_here_and_a_scene_in_the_simulation(tmp_path):
    outputs = (config_of(keys, tmp_path).streams["web"].output for keys in CASES.values())
    assert set(map(type, outputs)) == set(OUTPUTS)
    for number in range(len(SCENES)):
        (tmp_path / str(number)).mkdir()
    configs = (scene(tmp_path / str(number)).configs[0] for number, scene in enumerate(SCENES))
    assert {type(stream.output) for config in configs for stream in config.streams.values()} == set(OUTPUTS)


@pytest.mark.parametrize("case", CASES)
def test_the_registration_alone_gives_the_way_of_the_file_and_its_words_name_its_cost(case, tmp_path):
    config = config_of(CASES[case], tmp_path)
    stream = config.streams["web"]
    restored = registered_output(read_entry(entry_record(config.topics, register(stream, T0)).value))
    assert type(restored) is type(stream.output) and restored.beside(stream.output).stored() == stream.output.stored()
    assert (restored.beside(None) is None) == bool(restored.file_needs)
    assert any("one visit" in line for line in stream.output.words(stream.windows))
    assert "ids" in stream.output.error(stream.windows.snapshots)


@pytest.mark.parametrize("events", [EVENTS, [{"user": 1, "skip": 1}]], ids=["full", "empty"])
@pytest.mark.parametrize("case", CASES)
def test_records_come_back_whole_and_give_figures_with_keys_of_their_own(case, events, tmp_path):
    config = config_of(CASES[case] | {"where_not": {"skip": 1}}, tmp_path)
    stream, values = config.streams["web"], published(config, events)
    assert len(values) == stream.windows.snapshots
    for value in values:
        record = read_published(value)
        assert record.to_json().encode() == value and record.version == stream.version
        assert output_of(record) is type(stream.output) or record.is_unmatched
        check_expected(config, record)
        figures = [] if case == "share" else figures_of("web", [record])  # one share says nothing
        assert len({figure.key(record.span) for figure in figures}) == len(figures)
        assert all(read_figure(msgspec.json.encode(figure))[0] == figure for figure in figures)
        assert all((figure.epsilon, figure.version) == (0.5, stream.version) for figure in figures)


@pytest.mark.parametrize("case", CASES)
def test_a_cut_or_edited_record_is_refused_in_one_line_or_gives_sane_figures(case, tmp_path):
    value = published(config_of(CASES[case], tmp_path), EVENTS)[0]
    document = json.loads(value)
    edits = [document | {key: other} for key in document for other in (None, True, -1, 1e400, "", [], [[]], [None], {})]
    edits += [document | {key: each[1:]} for key, each in document.items() if isinstance(each, list | str)]
    edits += [{key: each for key, each in document.items() if key != gone} for gone in document]
    for text in [value[:-9], *map(json.dumps, edits)]:
        try:
            for figure in figures_of("web", [read_published(text)]):
                read_figure(msgspec.json.encode(figure))
        except KorsketchError as error:
            assert "\n" not in str(error) and "impossible" not in str(error)


@pytest.mark.parametrize("case", DRAWS)
def test_the_scale_that_a_record_states_is_the_one_that_the_sampler_got(case, tmp_path, monkeypatch):
    keys, scales, cost = DRAWS[case]
    single, many = (spied(monkeypatch, tree, name, 0) for name in ("discrete_laplace", "discrete_laplace_array"))
    config = config_of(keys, tmp_path)
    records = [json.loads(value) for value in published(config, EVENTS)]
    assert [record.get("scale", 1 / record["epsilon"]) for record in records] == scales
    assert [scale for scale, _ in groupby(single + many)] == [scale for scale, _ in groupby(scales)]
    stream = config.streams["web"]
    assert registered_cost(register(stream, T0)).rates == cost


@pytest.mark.parametrize("case", FLIPS)
def test_the_chance_of_a_flip_that_a_record_states_is_the_one_that_the_sampler_got(case, tmp_path, monkeypatch):
    keys, chances = FLIPS[case]
    got = spied(monkeypatch, masking if case == "share" else release, "flips", 1)
    config = config_of(keys, tmp_path)
    records = [json.loads(value) for value in published(config, EVENTS)]
    assert got == pytest.approx(chances, rel=1e-12) and registered_cost(
        register(config.streams["web"], T0)
    ).rates == Fraction(1, 2)
    assert case == "share" or [record["flip_probability"] for record in records] == got


@pytest.mark.parametrize(
    ("before", "after", "key"),
    [
        (COUNT, EXACT, "kind"),
        (EXACT, COUNT, "kind"),
        (EXACT, EXACT | {"cohorts": 2}, "cohorts"),
        (EXACT | {"cohorts": 2}, EXACT | {"cohorts": 3}, "cohorts"),
        (DISCOVERED, DISCOVERED | {"delta": 1e-8}, "delta"),
        (DISCOVERED, DISCOVERED | {"groups_per_id": 1}, "groups_per_id"),
        (COUNT, COUNT | {"match_file": "absent.json"}, "match_stream"),
        (EXACT, FREQUENCY, "frequency"),
        (FREQUENCY, FREQUENCY | {"frequency": 4}, "frequency"),
        (FREQUENCY, FREQUENCY | {"frequency_per": "5m"}, "frequency_per"),
        (FREQUENCY, FREQUENCY | {"frequency_per": None, "frequency_of": "order"}, "frequency_of"),
        ({}, VECTOR, "kind"),
        (VECTOR, VECTOR | {"buckets": 128}, "buckets"),
    ],
)
def test_what_the_noise_depends_on_is_kept_for_life(before, after, key):
    first = register(make_config(**before).streams["web"], T0)
    check_unchanged(make_config(**before).streams["web"], first)
    with pytest.raises(KorsketchError, match=rf"differ in .*{key} \("):
        check_unchanged(make_config(**after).streams["web"], first)
