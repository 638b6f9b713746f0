"""What holds of every way to publish."""

import json
import math
from fractions import Fraction

import pytest

from korsketch import KorsketchError, OccupancySketch, release
from korsketch.alliances import masking
from korsketch.counts import tree
from korsketch.privacy import noise
from stream_app.stages.agreements.costs import registered_cost
from stream_app.stages.agreements.registration import check_unchanged, register
from tests.helpers import T0, make_config, share_keys
from tests.stages.helpers import published

COUNT = {"publish": "count"}
EXACT = COUNT | {"kind": "exact"}
RUNNING = {"snapshot_every": "20m"}
GROUPS = {"by": "in", "groups": list("abcde")}
DISCOVERED = EXACT | {"by": "in", "groups_per_id": 3, "delta": 1e-9}
EVENTS = [{"user": n, "in": "a"} for n in range(600)]

# At ε = 1/2: the keys, the scale of each snapshot's draws, and what one window costs if its draws are simply added.
DRAWS = {
    "count": (COUNT, [2], 1 / 2),
    "running count": (COUNT | RUNNING, [4, 4, 4], 1 / 2),
    "count on a tree": (COUNT | {"snapshot_every": "1m"}, [8] * 59 + [4], 1 / 2),
    "groups": (COUNT | GROUPS, [10], 1 / 2),
    "groups on trust": (COUNT | GROUPS | RUNNING | {"groups_per_id": 2}, [8, 8, 8], 5 / 4),
    "match": (COUNT | {"match_file": True}, [2], 1 / 2),
    "unmatched": (COUNT | {"match_file": "absent.json"}, [2], 1 / 2),
    "exact": (EXACT, [2], 1 / 2),
    "exact on a tree": (EXACT | {"snapshot_every": "1m"}, [8] * 59 + [4], 1 / 2),
    "exact groups": (EXACT | GROUPS, [10], 1 / 2),
    "running exact groups": (EXACT | GROUPS | RUNNING, [20, 20, 20], 1 / 2),
    "bounded groups": (EXACT | GROUPS | {"groups_per_id": 2}, [8], 1 / 2),
    "discovered": (DISCOVERED, [12], 1 / 2),
    "cohorts": (EXACT | {"cohorts": 3}, [4], 1 / 2),
}
PRESAMPLED = math.exp(-1 / 2) / 2
FLIPS = {
    "occupancy": ({}, [1 / (1 + math.exp(1 / 2))]),
    "running occupancy": (RUNNING, [1 / (1 + math.exp(1 / 6))] * 3),
    "presampled": ({"kind": "presampled"}, [PRESAMPLED]),
    "share": ({"alliance": True}, [(1 - math.sqrt(1 - 2 * PRESAMPLED)) / 2]),
}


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


@pytest.mark.parametrize("case", DRAWS)
def test_the_scale_that_a_record_states_is_the_one_that_the_sampler_got(case, tmp_path, monkeypatch):
    keys, scales, cost = DRAWS[case]
    single, many = (spied(monkeypatch, tree, name, 0) for name in ("discrete_laplace", "discrete_laplace_array"))
    config = config_of(keys, tmp_path)
    records = [json.loads(value) for value in published(config, EVENTS)]
    assert [record.get("scale", 1 / record["epsilon"]) for record in records] == scales
    got = single + many
    assert len(got) % len(scales) == 0 and got[:: len(got) // len(scales)] == scales and set(got) == set(scales)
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
    ],
)
def test_what_the_noise_depends_on_is_kept_for_life(before, after, key):
    first = register(make_config(**before).streams["web"], T0)
    check_unchanged(make_config(**before).streams["web"], first)
    with pytest.raises(KorsketchError, match=rf"differ in .*{key} \("):
        check_unchanged(make_config(**after).streams["web"], first)
