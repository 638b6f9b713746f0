import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from korsketch import (
    KorsketchError,
    Layout,
    OccupancySketch,
    PresampledSketch,
    SetSketch,
    overlap,
    plan,
    union,
)
from tests.library.helpers import SKETCH_TYPES, cells, released

pytestmark = pytest.mark.usefixtures("seeded")
KINDS = dict(zip(SKETCH_TYPES, ["presampled", "occupancy", "set"], strict=True))


def near(estimate, truth):
    return abs(estimate.value - truth) <= estimate.high - estimate.low  # about four standard errors


@pytest.mark.parametrize("sketch_type", SKETCH_TYPES)
def test_intervals_hold_the_truth_and_plan_predicts_the_error(sketch_type):
    truths, held, errors = [30_000, 15_000, 10_000, 5_000, 15_000], [], []
    for seed in range(200):
        layout = Layout(buckets=2048, levels=12, seed=seed)
        sets = np.arange(25_000), np.arange(10_000, 30_000)
        figures = vars(overlap(*(released(ids, sketch_type, 2, layout) for ids in sets))).values()
        held.append([f.low <= truth <= f.high for f, truth in zip(figures, truths, strict=True)])
        errors.append(next(iter(figures)).value / 30_000 - 1)
    assert all(0.91 <= share <= 0.99 for share in np.mean(held, axis=0))
    assert abs(np.mean(errors)) < 0.01
    if sketch_type is not SetSketch:  # whose error depends on the sizes, and these are not the plan's
        expected = plan(30_000, epsilon=2, streams=2, kind=KINDS[sketch_type], layout=layout).error
        assert expected == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.2)


@pytest.mark.parametrize("sketch_type", [PresampledSketch, OccupancySketch])
def test_the_union_of_five_has_the_planned_error_and_honest_intervals(sketch_type):
    found = []
    for seed in range(150):
        layout = Layout(buckets=2048, levels=12, seed=seed)
        found.append(union(released(np.arange(10_000) + 5000 * n, sketch_type, 2, layout) for n in range(5)))
    error = np.sqrt(np.mean([(f.value / 30_000 - 1) ** 2 for f in found]))
    expected = plan(30_000, epsilon=2, streams=5, kind=KINDS[sketch_type], layout=layout).error
    assert expected == pytest.approx(error, rel=0.2)
    assert np.mean([f.low <= 30_000 <= f.high for f in found]) >= 0.91


@pytest.mark.parametrize("sketch_type", SKETCH_TYPES)
def test_repeats_count_once(sketch_type):
    sketch = sketch_type()
    for _ in range(4):
        sketch.update(range(50_000))
    estimate = sketch.release(2).estimate()
    assert near(estimate, 50_000)
    assert estimate.high - estimate.low < 4000


def test_the_xor_of_set_releases_is_the_sketch_of_the_symmetric_difference():
    a, b, apart = (released(ids, SetSketch) for ids in (range(900), range(500, 1000), {*range(500), *range(900, 1000)}))
    assert np.array_equal(a.bits ^ b.bits, apart.bits)


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(SKETCH_TYPES),
    st.lists(st.sampled_from([0, 0, 1, 5, 300, 20_000]), min_size=3, max_size=3),
    st.lists(st.sampled_from([1e-4, 0.1, 1, 8, 1e6]), min_size=2, max_size=2),
    st.sampled_from([Layout(8, 1), Layout(64, 3), Layout(1000, 12), Layout(8, 32)]),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.slow
def test_empty_tiny_identical_disjoint_nested_and_saturated_sets_agree(sketch_type, parts, epsilons, layout):
    only_a, both, _ = parts
    a = released(np.arange(only_a + both), sketch_type, epsilons[0], layout)
    b = released(np.arange(only_a, sum(parts)), sketch_type, epsilons[1], layout)
    size_a, size_b, found = a.estimate(), b.estimate(), overlap(a, b)
    figures = [size_a, size_b, *vars(found).values()]
    if sketch_type is not SetSketch:
        figures.append(union([a, b, released(range(both), sketch_type, epsilons[0], layout)]))
        assert figures[-1].value >= max(size_a.value, size_b.value)
    for figure in figures:
        assert 0 <= figure.low <= figure.value <= figure.high < math.inf
    assert max(size_a.value, size_b.value) <= found.union.value <= size_a.value + size_b.value
    assert found.intersection.value <= min(size_a.value, size_b.value)
    assert found.only_a.value + found.only_b.value == pytest.approx(found.symmetric_difference.value)
    assert found.symmetric_difference.value + found.intersection.value == pytest.approx(found.union.value)
    assert union([a, b]) == found.union


@pytest.mark.parametrize("sketch_type", SKETCH_TYPES)
@pytest.mark.parametrize("epsilon", [1, 1000])
@pytest.mark.parametrize("parts", [(0, 50_000, 0), (50_000, 0, 50_000), (99_000, 1000, 0), (0, 0, 0), (3, 4, 5)])
def test_extreme_overlaps_are_estimated_rightly(sketch_type, epsilon, parts):
    only_a, both, only_b = parts
    sets = np.arange(only_a + both), np.arange(only_a, sum(parts))
    found = overlap(*(released(ids, sketch_type, epsilon) for ids in sets))
    assert near(found.union, sum(parts)) and near(found.intersection, both)
    assert near(found.only_a, only_a) and near(found.only_b, only_b)
    assert found.union.high - found.union.low < 4000 + 0.25 * sum(parts)


@pytest.mark.parametrize("sketch_type", [PresampledSketch, OccupancySketch])
def test_a_saturated_sketch_says_so(sketch_type):
    full, roomy = (released(range(100_000), sketch_type, 4, Layout(256, levels)) for levels in (3, 16))
    assert full.estimate().saturated and full.estimate().low < 100_000
    assert not roomy.estimate().saturated


@pytest.mark.parametrize("sketch_type", [PresampledSketch, OccupancySketch])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_union_drowned_by_many_releases_falls_back_on_their_sum(sketch_type):
    found = union(released(np.arange(3000) + 1500 * n, sketch_type, 0.5, Layout(512, 10)) for n in range(300))
    assert found.low <= 451_500 <= found.high < 5e6


@pytest.mark.parametrize("sketch_type", [PresampledSketch, SetSketch])
def test_the_papers_estimator_holds_the_truth_or_reports_an_empty_intersection(sketch_type):
    a, b = (released(ids, sketch_type, 2) for ids in (range(200_000), range(100_000, 300_000)))
    single, both = a.estimate(method="interval"), overlap(a, b, method="interval")
    assert 160_000 < single.low <= 200_000 <= single.high < 240_000
    assert 220_000 < both.union.low <= 300_000 <= both.union.high < 380_000
    assert both.intersection.low <= 100_000 <= both.intersection.high
    wide = a.estimate(method="interval", gamma=0.15)
    assert wide.low < single.low and wide.high > single.high
    with pytest.raises(KorsketchError, match="empty intersection"):
        a.estimate(method="interval", gamma=0.0005)


def test_a_higher_confidence_widens_the_interval():
    release = released(range(10_000), PresampledSketch, 1)
    narrow, wide = release.estimate(confidence=0.5), release.estimate(confidence=0.999)
    assert wide.low < narrow.low < narrow.high < wide.high


@pytest.mark.parametrize("sketch_type", SKETCH_TYPES)
def test_a_table_of_weights_gives_the_total_weight(sketch_type):
    weights = {str(n): 0.25 for n in range(80_000)}
    a, b = (released(ids, sketch_type, 3, weights=weights) for ids in (range(100_000), range(60_000, 120_000)))
    assert near(a.estimate(), 40_000) and a.estimate().high < 43_000
    assert near(union([a, b]), 60_000)


def test_a_column_of_weights_gives_the_bits_of_the_table_but_records_nothing_of_the_ids():
    sketch = SetSketch()
    sketch.update([*range(500), None, 0], weights=[0.3] * 500 + [None, 0.3])
    release = sketch.release(1000)
    assert release.bits.ravel().nonzero()[0].tolist() == cells(
        range(500), sketch_type=SetSketch, weights=dict.fromkeys(range(500), 0.3)
    )
    assert '"weights":"column"' in release.to_json()


def test_one_id_with_two_weights_is_an_error():
    with pytest.raises(KorsketchError, match="two different weights"):
        OccupancySketch(weights={42: 0.5, "42": 0.25})
    sketch = SetSketch()
    sketch.update(range(100), weights=[0.5] * 100)
    with pytest.raises(KorsketchError, match="two different weights"):
        sketch.update(["7"], weights=[0.25])
        sketch.release(1)


@pytest.mark.parametrize("weight", [0, -1, 1.5, float("nan"), "0.5", None, True])
def test_a_weight_outside_its_range_is_refused(weight):
    with pytest.raises(KorsketchError, match="above 0 and at most 1"):
        PresampledSketch(weights={"a": weight})


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"layout": Layout(buckets=4096)}, r"buckets \(16384 and 4096\)"),
        ({"layout": Layout(levels=8, seed=7)}, r"levels \(24 and 8\), seed \(0 and 7\)"),
        ({"sketch_type": PresampledSketch}, r"kind \(occupancy and presampled\)"),
        ({"weights": {1: 0.5}}, r"weights \(none and [0-9a-f]+\)"),
        ({"normalize": ["trim", "lower"]}, r"normalize \(none and lower\+trim\)"),
    ],
)
def test_releases_that_differ_do_not_merge_and_the_error_names_the_difference(options, named):
    with pytest.raises(KorsketchError, match=named):
        overlap(released([1]), released([1], **options))
    with pytest.raises(KorsketchError, match=named):
        union([released([1]), released([2]), released([1], **options)])


def test_releases_that_share_coins_do_not_merge():
    sketch = PresampledSketch()
    first, second = (sketch.release(1, snapshots=2) for _ in range(2))
    for pair in ([first, first], [first, second]):
        with pytest.raises(KorsketchError, match="share coins"):
            union(pair)


@pytest.mark.parametrize("releases", [[], [PresampledSketch()], None, [released([], SetSketch) for _ in range(3)]])
def test_union_refuses_what_it_cannot_merge(releases):
    with pytest.raises(KorsketchError):
        union(releases)
