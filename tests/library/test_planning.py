import pytest

from korsketch import KorsketchError, Layout, plan


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"streams": 2}, 0.032),
        ({"streams": 5}, 0.129),
        ({"streams": 2, "kind": "occupancy"}, 0.018),
        ({"streams": 5, "kind": "occupancy"}, 0.045),
    ],
)
def test_the_expected_error_matches_simulation(options, error):
    found = plan(300_000, epsilon=1, **options)
    assert found.error == pytest.approx(error, rel=0.1)
    assert found.warnings == ()


def test_snapshots_cost_accuracy():
    assert plan(1e5, epsilon=1, snapshots=4).error > 1.5 * plan(1e5, epsilon=1).error


def test_it_warns_of_drowning_and_of_saturation():
    assert "drown" in plan(1000, epsilon=1, streams=2).warnings[0]
    assert "24 hours" in plan(1e6, epsilon=1, streams=24).warnings[0]
    assert "saturate" in plan(1e9, epsilon=1, layout=Layout(levels=8)).warnings[0]


def test_a_wanted_error_gives_a_layout_and_epsilon_that_reach_it():
    found = plan(5000, error=0.05, streams=2)
    assert plan(5000, epsilon=found.epsilon, streams=2, layout=found.layout).error <= 0.05
    with pytest.raises(KorsketchError, match="out of reach"):
        plan(5000, error=0.05, streams=2, epsilon=found.epsilon * 0.6)


def test_it_chooses_vectors_where_snapshots_drown_a_sketch():
    case = {"epsilon": 1, "streams": 2, "snapshots": 30}
    assert 'kind = "vector"' in plan(300_000, **case).warnings[0]
    best = plan(300_000, kind="best", **case)
    assert best.kind == "vector" and best.final_error < best.error < plan(300_000, kind="vector", **case).error
    assert plan(300_000, kind="vector", layout=best.layout, **case) == best
    assert plan(300_000, kind="best", **case | {"streams": 3}).kind == "occupancy"


@pytest.mark.parametrize("size", [10, 5000, 1e9, 1e15])
def test_the_best_layout_of_a_match_fits_a_record_and_beats_the_default(size):
    case = {"epsilon": 1, "publish": "match", "partner_size": 200_000}
    best = plan(size, kind="best", **case)
    assert best.record_bytes < 750_000 and (best.error <= plan(size, **case).error or size == 1e15)
    assert size != 5000 or best.error * size < 80
