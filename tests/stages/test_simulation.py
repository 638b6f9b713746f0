from itertools import islice

import pytest
from msgspec.structs import replace

from stream_app.records.outgoing import Outgoing
from stream_app.records.shards import Done, Draft, Midnights, Shard
from stream_app.records.sketches import read_published
from stream_app.stages.agreements import budgets
from stream_app.stages.agreements.history import StreamHistory
from stream_app.stages.snapshot.claims import ClaimBoard, Verdict
from stream_app.stages.snapshot.ledger import Ledger
from stream_app.stages.startup import resuming
from tests.stages import scenes
from tests.stages.simulation import Simulation

pytestmark = pytest.mark.usefixtures("seeded")


def run(scene, seeds, broken=None):
    for seed in seeds:
        Simulation(scene, seed, broken).run()


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 45), marks=pytest.mark.slow)], ids=len)
@pytest.mark.parametrize("scene", scenes.SCENES)
def test_no_schedule_of_faults_loses_an_id_or_noises_twice(scene, seeds, tmp_path):
    run(scene(tmp_path), seeds)


@pytest.mark.parametrize("broken", ["commit first", "marks first"])
def test_the_simulation_fails_when_an_order_is_broken(broken):
    with pytest.raises(AssertionError, match="id was lost"):
        run(scenes.sketches(None)._replace(pace=5), range(2000), broken)


@pytest.mark.parametrize(("broken", "noises"), [(None, 1), ("acts before the end", 2)])
def test_a_stragglers_draft_that_compaction_has_left_first_is_published_only_by_one_who_acts_too_early(broken, noises):
    simulation = Simulation(scenes.sketches(None), 0, broken)
    simulation.run()
    as_of, key = simulation.scene.start + 1000, min(key for key in simulation.published if key.startswith(b"noisy"))
    simulation.write(Draft(version=1, stream="noisy", as_of=as_of, writer="late", record="another noise"))
    for _ in range(200):
        simulation.append(Outgoing(*simulation.private, b"clock", None))
    simulation.log[:] = [each for each in simulation.log if b"/done/" not in each.key]
    simulation.write(Done(version=1, stream="noisy", as_of=as_of + 3000))  # again, so compaction has moved it here
    list(islice(simulation.snapshot(), 500))
    assert len(simulation.published[key]) == noises


def last_draft_wins(ledger, entry):
    if isinstance(entry, Draft):
        ledger.first_drafts.pop(entry.as_of, None)
    return entry


def done_forgets_its_sums(_, entry):
    return replace(entry, sums=((0,),)) if isinstance(entry, Done) else entry


def done_forgets_its_packed_sums(_, entry):
    return entry.with_sums(0 * entry.all_sums()) if isinstance(entry, Done) else entry


def done_forgets_its_seals(_, entry):
    return replace(entry, seals=()) if isinstance(entry, Done) else entry


def own_zone_data(_, entry):
    return replace(entry, times=()) if isinstance(entry, Midnights) else entry


def one_lineage(_, entry):
    return replace(entry, lineage="same") if isinstance(entry, Shard) and entry.lineage else entry


def any_reading_will_do(ledger, entry):
    return replace(entry, reading=ledger.history.reading_of(entry.pane)) if isinstance(entry, Shard) else entry


@pytest.mark.parametrize(
    ("scene", "fault", "failure"),
    [
        (scenes.sketches, last_draft_wins, "noised twice"),
        (scenes.shares, last_draft_wins, "noised twice|never published"),
        (scenes.matches, last_draft_wins, "noised twice"),
        (scenes.counts, done_forgets_its_sums, "made twice"),
        (scenes.exact_counts, last_draft_wins, "noised twice"),
        (scenes.cohorts, done_forgets_its_seals, "id was lost"),
        (scenes.vectors, done_forgets_its_packed_sums, "made twice"),
        (scenes.frequencies, done_forgets_its_packed_sums, "made twice"),
        (scenes.running_matches, last_draft_wins, "noised twice|two releases|made twice"),
        (scenes.calendars, own_zone_data, "id was lost|never published"),
        (scenes.late_and_rolling, one_lineage, "id was lost"),
        (scenes.changing_ids, any_reading_will_do, "two cells"),
    ],
)
@pytest.mark.slow
def test_the_simulation_fails_without_a_rule_of_the_ledger(monkeypatch, tmp_path, scene, fault, failure):
    read = Ledger.read
    monkeypatch.setattr(Ledger, "read", lambda ledger, key, entry, *at: read(ledger, key, fault(ledger, entry), *at))
    with pytest.raises(AssertionError, match=failure):
        run(scene(tmp_path), range(2000))


def test_the_simulation_fails_without_a_rule_of_merges(monkeypatch):
    with pytest.raises(AssertionError, match="other events"):
        run(scenes.later_merge(None), range(2000), "backfills")
    monkeypatch.setattr(StreamHistory, "members_through", lambda *_: {})
    with pytest.raises(AssertionError, match="other events"):
        run(scenes.uneven_members(None), range(2000))
    monkeypatch.setattr(budgets, "_affordable", lambda *_: 2**62)
    with pytest.raises(AssertionError, match="overspent"):
        run(scenes.budgets(None), range(2000))


def test_the_simulation_fails_when_lost_input_or_a_changed_filter_goes_unnoted(monkeypatch):
    monkeypatch.setattr(resuming, "lost_input", lambda *_: None)
    with pytest.raises(AssertionError, match="id was lost"):
        run(scenes.expiring_input(None), range(200))
    monkeypatch.setattr(Ledger, "is_current", lambda *_: True)
    with pytest.raises(AssertionError, match="two filters"):
        run(scenes.changing_filters(None), range(200))


def run_rivals(folder, seeds):
    scene = scenes.shares(folder)._replace(snapshots=None, pace=3)
    for seed in seeds:
        sketches = []
        pair = [Simulation(scene, f"{seed}/{number}", sketches=sketches) for number in range(2)]
        for _ in zip(*(each.steps() for each in pair), strict=True):
            pass
        for each in pair:
            each.settle()
        shares = [
            {value for key, values in each.published.items() if b"ann/" in key for value in values} for each in pair
        ]
        assert sorted(map(len, shares)) == [0, 4], "a round has two shares, or none"
        assert len({read_published(value).span for value in set().union(*shares)}) == 4
        assert [bool(each.histories()["ann"].rival) for each in pair] == [not some for some in shares]
        assert all(sum(key.startswith(b"noiseless/") for key in each.published) == 4 for each in pair)


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 45), marks=pytest.mark.slow)], ids=len)
def test_of_two_deployments_with_one_key_one_shares_and_the_other_stops(tmp_path, seeds):
    run_rivals(tmp_path, seeds)


def test_the_simulation_fails_when_claims_are_not_heeded(tmp_path, monkeypatch):
    monkeypatch.setattr(ClaimBoard, "verdict", lambda *_: Verdict(""))
    with pytest.raises(AssertionError, match="two shares"):
        run_rivals(tmp_path, range(1))
