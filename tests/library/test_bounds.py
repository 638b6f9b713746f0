"""Intervals where the truth lies on a bound, and unions that noise has drowned."""

import numpy as np
import pytest

from korsketch import Layout, OccupancySketch, PresampledSketch, overlap, union
from tests.library.helpers import SKETCH_TYPES, released

pytestmark = pytest.mark.usefixtures("seeded")
PARTS = {"equal": (0, 5000, 0), "nested": (2500, 2500, 0), "disjoint": (5000, 0, 5000), "one empty": (5000, 0, 0)}
PARTS["empty"] = (0, 0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("sketch_type", SKETCH_TYPES)
@pytest.mark.parametrize("case", PARTS)
def test_intervals_hold_on_the_bounds(sketch_type, case):
    (only_a, both, only_b), held = PARTS[case], []
    truths = only_a + both + only_b, both, only_a, only_b, only_a + only_b
    for seed in range(200):
        sets = np.arange(only_a + both), np.arange(only_a, truths[0])
        found = overlap(*(released(ids, sketch_type, 1, Layout(2048, 8, seed)) for ids in sets))
        held.append([f.low <= truth <= f.high for f, truth in zip(vars(found).values(), truths, strict=True)])
    assert np.mean(held, axis=0).min() >= 0.91  # 0.95, less 2.6 standard errors of 200 runs


@pytest.mark.parametrize("sketch_type", [PresampledSketch, OccupancySketch])
def test_a_drowned_union_says_so_and_is_at_least_its_largest_set(sketch_type):
    found = union(released(np.arange(10_000) + 5000 * n, sketch_type, 1) for n in range(20))
    assert 8000 < found.low <= 105_000 <= found.high < 240_000
    assert "drowned" in found.warning and "alliance" in found.warning
    assert not union(released(np.arange(100_000) + n, sketch_type, 2) for n in range(3)).warning


def test_the_low_end_of_a_drowned_union_of_equal_sets_still_holds():
    runs = [
        [released(np.arange(2000), PresampledSketch, 1, Layout(512, 6, seed)) for _ in range(12)] for seed in range(60)
    ]
    assert np.mean([0 < found.low <= 2000 <= found.high for found in map(union, runs)]) >= 0.95


@pytest.mark.parametrize("sketch_type", SKETCH_TYPES)
def test_a_drowned_merge_of_two_says_so_and_its_bounds_agree(sketch_type):
    for size in (0, 30, 100) * 5:
        a, b = (released(np.arange(size) + n * size // 2, sketch_type, 0.2) for n in range(2))
        found, sizes = overlap(a, b), [a.estimate(), b.estimate()]
        assert all("drowned" in each.warning and each.high <= found.union.high for each in vars(found).values())
        assert found.intersection.high <= min(each.high for each in sizes) + 1e-6 and union([a, b]) == found.union
        assert max(each.high for each in sizes) - 1e-6 <= found.union.high <= sum(each.high for each in sizes) + 1e-6
    assert not overlap(*(released(np.arange(50_000) + n, sketch_type, 1) for n in range(2))).intersection.warning
