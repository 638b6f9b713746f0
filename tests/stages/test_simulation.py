import pytest

from stream_app.stages.private import Draft
from stream_app.stages.snapshot.ledger import Ledger
from tests.stages.simulation import Simulation

pytestmark = pytest.mark.usefixtures("seeded")


def run(seeds, broken=None):
    for seed in seeds:
        Simulation(seed, broken).run()


@pytest.mark.parametrize("first", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (500, 1000, 1500))])
def test_no_schedule_of_faults_loses_an_id_or_noises_twice(first):
    run(range(first, first + 500))


def test_the_simulation_fails_without_the_first_draft_rule(monkeypatch):
    read = Ledger.read

    def last_draft_wins(ledger, key, entry):
        if isinstance(entry, Draft):
            ledger.first_drafts.pop(entry.as_of, None)
        read(ledger, key, entry)

    monkeypatch.setattr(Ledger, "read", last_draft_wins)
    with pytest.raises(AssertionError, match="noised twice"):
        run(range(2000))


@pytest.mark.parametrize(
    ("broken", "failure"),
    [("commit first", "id was lost"), ("marks first", "id was lost"), ("acts before the end", "twice|id was lost")],
)
def test_the_simulation_fails_when_an_order_is_broken(broken, failure):
    with pytest.raises(AssertionError, match=failure):
        run(range(2000), broken)
