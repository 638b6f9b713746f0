import math
from fractions import Fraction

import numpy as np
import pytest

from korsketch import KorsketchError, Layout, OccupancySketch, plan
from korsketch.counts import tree as tree_module
from korsketch.counts.count import counted
from korsketch.counts.estimator import estimate_count, overlap_of_counts
from korsketch.counts.tree import noised, tree_for
from korsketch.kinds import OCCUPANCY
from korsketch.layout import cells_of
from korsketch.privacy import noise
from korsketch.scheme import Scheme

pytestmark = pytest.mark.usefixtures("seeded")
SCHEME = Scheme(OCCUPANCY, Layout())


def count_of(hashes, epsilon=1, scheme=SCHEME, weights=None):
    occupied = int((np.unique(cells_of(scheme.layout, hashes, weights)) < 24 * 16384).sum())
    return counted(scheme, [occupied], epsilon)[0][0]


def random_hashes(size, runs):
    return np.random.default_rng(size).integers(0, 2**64, (runs, size), np.uint64)


@pytest.mark.parametrize("snapshots", [1, 2, 24, 288, 1440, 1500])
def test_a_snapshots_noise_is_one_draw_for_each_node_that_covers_it_and_the_last_has_its_own(snapshots, monkeypatch):
    tree, sums = tree_for(snapshots), ()
    draws = np.random.default_rng(1).integers(2**50, size=snapshots + 1).tolist()
    for number in range(1, snapshots + 1):
        monkeypatch.setattr(tree_module, "discrete_laplace", lambda _, number=number: draws[number])
        (noise,), law, sums = noised([0], Fraction(1), (number, snapshots), sums)
        if number == snapshots:
            assert (noise, law, len(sums)) == (draws[number], (min(snapshots, 2), 1), 0)
            break
        ends = [0]
        for width in (tree.fan_out**level for level in reversed(range(tree.height))):
            ends += range(ends[-1] + width, number + 1, width)
        assert noise == sum(draws[end] for end in ends[1:]) and law == (2 * tree.height, len(ends) - 1)


def test_the_shapes_that_stored_sums_rely_on():
    shapes = {k: (tree_for(k).height, tree_for(k).fan_out) for k in (1, 24, 25, 60, 288, 1440, 1500)}
    assert shapes == {1: (1, 1), 24: (1, 24), 25: (1, 25), 60: (2, 8), 288: (2, 17), 1440: (3, 12), 1500: (3, 12)}


def audited_epsilon(without, with_id, leans, runs=2500):
    """The log ratio of the chances that every figure which `count` returns leans the way of the id."""

    def chance(arrivals):
        hits = 0
        for _ in range(runs):
            sketch, values = OccupancySketch(Layout(1024, 12)), []
            for ids in arrivals:
                sketch.update([*range(10, 30), *ids])
                values.append(round(sketch.count(1.0, snapshots=len(arrivals)).value) - 20)
            hits += leans(*values)
        return hits / runs

    return math.log(chance(with_id) / chance(without))


AUDITS = {
    "single": ([[]], [[1]], lambda only: only >= 1),
    "added": ([[], []], [[1], []], lambda first, last: first >= 1 and last >= 1),
    "moved": ([[], [1], []], [[1], [], []], lambda first, second, _: first >= 1 and second <= first),
}


@pytest.mark.parametrize("case", AUDITS)
@pytest.mark.slow
def test_an_audit_of_the_real_sampler_agrees_and_fails_at_half_the_noise(case, monkeypatch):
    assert audited_epsilon(*AUDITS[case]) == pytest.approx(1, abs=0.2)
    monkeypatch.setattr(tree_module, "discrete_laplace", lambda scale: noise.discrete_laplace(scale / 2))
    assert audited_epsilon(*AUDITS[case], runs=1000) > 1.5


def test_the_last_of_24_snapshots_is_off_by_under_three_ids():
    errors = noised(np.zeros(20_000), Fraction(1), (24, 24)).counts
    assert errors.std() == pytest.approx(2.8, abs=0.1)


@pytest.mark.parametrize(
    ("size", "epsilon", "limit"),
    [
        (0, 1, 0),
        (3, 1, 0),
        (30, 0.01, 0),
        (100, 50, 0),
        (100, 1, 0.018),
        (220, 1, 0.01),
        (1000, 1, 0.0045),
        (10_000, 1, 0.0045),
    ],
)
def test_the_error_is_as_planned_and_intervals_hold(size, epsilon, limit):
    found = [estimate_count(count_of(hashes, epsilon)) for hashes in random_hashes(size, 600)]
    assert 0.93 <= np.mean([f.low <= size <= f.high for f in found]) <= (0.98 if limit else 1)
    assert all(0 <= f.low <= f.value <= f.high for f in found)
    if limit:
        error = np.sqrt(np.mean([(f.value / size - 1) ** 2 for f in found]))
        assert error <= limit and plan(size, epsilon=epsilon, publish="count").error == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("weight", [0.01, 0.5])
def test_intervals_hold_with_weights(weight):
    scheme = Scheme(OCCUPANCY, Layout(), "a table")
    found = [estimate_count(count_of(hashes, 8, scheme, np.full(200, weight))) for hashes in random_hashes(200, 400)]
    assert np.mean([f.low <= 200 * weight <= f.high for f in found]) >= 0.93


@pytest.mark.parametrize("parts", [(2000, 2000, 2000), (0, 3000, 0), (3000, 0, 50), (0, 0, 0), (20, 30, 0)])
def test_the_overlap_of_counts_agrees_and_holds(parts):
    (only_a, both, only_b), held = parts, []
    for hashes in random_hashes(sum(parts), 200):
        found = overlap_of_counts(*(count_of(some, 0.7) for some in (hashes[: only_a + both], hashes[only_a:], hashes)))
        truths = sum(parts), both, only_a, only_b, only_a + only_b
        held.append([f.low <= truth <= f.high for f, truth in zip(vars(found).values(), truths, strict=True)])
        assert found.intersection.value + found.symmetric_difference.value == pytest.approx(found.union.value)
    assert np.mean(held, axis=0).min() >= 0.92


def test_a_running_count_follows_its_ids_and_spends_the_sketch():
    sketch = OccupancySketch(normalize=["lower"])
    for hour in range(1, 25):
        sketch.update(f"{case}{n}" for n in range(100 * hour) for case in "uU")
        assert sketch.count(1, snapshots=24).value == pytest.approx(100 * hour, abs=60)
        with pytest.raises(KorsketchError, match=r"pass the same|spent"):
            sketch.release(1, snapshots=24)
    with pytest.raises(KorsketchError, match="spent its epsilon"):
        sketch.count(1, snapshots=24)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("epsilon", [1e-4, 1, 1e6])
def test_a_full_sketch_says_so_at_any_epsilon(epsilon):
    sketch = OccupancySketch(Layout(8, 2))
    sketch.update(range(5000))
    found = sketch.count(epsilon, confidence=0.999999)
    assert found.saturated and 0 <= found.low <= found.value <= found.high < math.inf
