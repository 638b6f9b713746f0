import pytest
from msgspec.structs import replace

from stream_app.records.shards import Done, Draft, Midnights, Shard
from stream_app.stages.snapshot.ledger import Ledger
from tests.stages import scenes
from tests.stages.simulation import Simulation

pytestmark = pytest.mark.usefixtures("seeded")


def run(scene, seeds, broken=None):
    for seed in seeds:
        Simulation(scene, seed, broken).run()


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 200), marks=pytest.mark.slow)], ids=len)
@pytest.mark.parametrize("scene", scenes.SCENES)
def test_no_schedule_of_faults_loses_an_id_or_noises_twice(scene, seeds, tmp_path):
    run(scene(tmp_path), seeds)


@pytest.mark.parametrize(
    ("broken", "failure"),
    [("commit first", "id was lost"), ("marks first", "id was lost"), ("acts before the end", "twice|id was lost")],
)
def test_the_simulation_fails_when_an_order_is_broken(broken, failure):
    with pytest.raises(AssertionError, match=failure):
        run(scenes.sketches(None), range(2000), broken)


def last_draft_wins(ledger, entry):
    if isinstance(entry, Draft):
        ledger.first_drafts.pop(entry.as_of, None)
    return entry


def done_forgets_its_sums(_, entry):
    return replace(entry, sums=((0,),)) if isinstance(entry, Done) else entry


def own_zone_data(_, entry):
    return replace(entry, times=()) if isinstance(entry, Midnights) else entry


def any_reading_will_do(ledger, entry):
    return replace(entry, reading=ledger.history.reading_of(entry.pane)) if isinstance(entry, Shard) else entry


@pytest.mark.parametrize(
    ("scene", "fault", "failure"),
    [
        (scenes.sketches, last_draft_wins, "noised twice"),
        (scenes.shares, last_draft_wins, "noised twice"),
        (scenes.counts, done_forgets_its_sums, "made twice"),
        (scenes.calendars, own_zone_data, "id was lost|never published"),
        (scenes.changing_ids, any_reading_will_do, "two cells"),
    ],
)
def test_the_simulation_fails_without_a_rule_of_the_ledger(monkeypatch, tmp_path, scene, fault, failure):
    read = Ledger.read
    monkeypatch.setattr(Ledger, "read", lambda ledger, key, entry: read(ledger, key, fault(ledger, entry)))
    with pytest.raises(AssertionError, match=failure):
        run(scene(tmp_path), range(2000))
