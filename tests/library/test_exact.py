"""Exact counts: their noise, the bound on an id's groups, the threshold and the cohorts."""

import itertools
import math
import pickle
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from korsketch import ExactSketch, KorsketchError, exact
from korsketch.ids.hashing import hash_batch
from tests.library.exact_truths import classes, sizes_under_the_bound

pytestmark = pytest.mark.usefixtures("seeded")
PAIRS = st.lists(st.tuples(st.integers(0, 9), st.sampled_from("abcdef")), min_size=1, max_size=60)


def entries(pairs):
    ids, groups = zip(*pairs, strict=True)
    return exact.Entries(hash_batch(list(ids), 0, ())[0], np.array([exact.group_key(name) for name in groups]))


def test_a_count_is_off_by_its_noise_alone_and_its_interval_holds():
    estimates = []
    for _ in range(1500):
        (sketch := ExactSketch(normalize=["lower"])).update(["Ann", "ann", None, *range(99)])
        estimates.append(sketch.count(1))
    assert math.sqrt(np.mean([(each.value - 100) ** 2 for each in estimates])) == pytest.approx(1.36, abs=0.12)
    assert 0.94 < np.mean([each.low <= 100 <= each.high for each in estimates]) < 0.99


def test_a_count_spends_its_epsilon_once_and_cannot_be_copied():
    (sketch := ExactSketch()).update(np.arange(300_000))
    assert sketch.count(1e4, snapshots=2).value == 300_000
    sketch.update(np.arange(200_000, 400_000))
    assert sketch.count(1e4, snapshots=2).value == 400_000
    for again in (lambda: sketch.count(1e4, snapshots=2), lambda: pickle.dumps(sketch)):
        with pytest.raises(KorsketchError):
            again()


@given(PAIRS, st.integers(1, 3), st.randoms())
def test_the_bound_gives_one_result_however_the_events_fall_on_writers(pairs, bound, random):
    writers, written = [exact.EntrySet(bound) for _ in range(3)], []
    for start in range(0, len(pairs), 4):
        written.append(random.choice(writers).add(entries(pairs[start : start + 4])))
    window = exact.WindowEntries([(exact.joined(written, True), bound)])
    truths = sizes_under_the_bound(pairs, bound)
    assert window.sizes_of("abcdef") == [truths[name] for name in "abcdef"]
    assert window.distinct == len({id for id, _ in pairs})


@given(PAIRS, st.sets(st.sampled_from("abcdef")), st.integers(1, 4))
def test_any_change_in_one_ids_events_moves_the_groups_by_at_most_the_sensitivity(pairs, groups, bound):
    changed = [pair for pair in pairs if pair[0]] + [(0, name) for name in groups]
    before, after = (
        exact.WindowEntries([(entries([*each, (99, "a")]), bound)]).sizes_of("abcdef") for each in (pairs, changed)
    )
    assert np.abs(np.subtract(before, after)).sum() <= exact.Distinct(tuple("abcdef"), bound).sensitivity


def test_the_bound_favours_no_group():
    window = exact.WindowEntries([(entries(list(itertools.product(range(9000), "abc"))), 1)])
    assert window.sizes_of("abc") == pytest.approx([3000] * 3, abs=200) and window.past_bound == 9000


def chance(epsilon, bound, least, size=1):
    """That a group's noisy count reaches `least`, by adding up the law."""
    q = math.exp(-epsilon / 2 / bound)
    return math.fsum((1 - q) / (1 + q) * q ** abs(n) for n in range(least - size, least + 20_000))


@pytest.mark.parametrize(
    ("epsilon", "delta", "bound"), list(itertools.product([0.1, 1, 5], [1e-3, 1e-9, 1e-30], [1, 5]))
)
def test_the_threshold_is_the_least_that_keeps_delta(epsilon, delta, bound):
    least = (discovery := exact.Discovery(epsilon, delta, bound)).threshold
    for size in (1, least - 1, least, least + 9):
        assert discovery.chance(size) == pytest.approx(chance(epsilon, bound, least, size), rel=1e-6, abs=0)
    assert chance(epsilon, bound, least) <= delta / 2 / bound < chance(epsilon, bound, least - 1)


@pytest.mark.parametrize("size", [1, 8, 12])
def test_groups_are_published_with_the_law_of_a_plain_draw(size):
    pairs, discovery = [(id, str(id // size)) for id in range(size * 20_000)], exact.Discovery(1, 0.01, 1)
    found = discovery.selected(
        exact.WindowEntries([(entries(pairs), 1)]), lambda keys: {k: str(k) for k in keys}, 10**6
    )
    counts, least = Counter(count for _, count in found), discovery.threshold
    assert min(counts) == least == 11
    for at in (least, least + 1, least + 3):
        expected = 20_000 * chance(1, 1, at, size)
        assert sum(n for ids, n in counts.items() if ids >= at) == pytest.approx(expected, abs=4 * math.sqrt(expected))


def classified(windows, cohorts):
    sealed, found = [], []
    for ids in (np.array(sorted(each), np.uint64) for each in windows):
        sizes, is_new = exact.Cohorts.sizes(ids, sealed[-cohorts:])
        sealed.append((ids[is_new], ids[~is_new]))
        found.append(sizes)
    return found


@given(st.lists(st.sets(st.integers(0, 9)), max_size=12), st.integers(1, 4))
def test_cohorts_are_those_of_the_definition(windows, cohorts):
    assert classified(windows, cohorts) == classes(windows, cohorts)


@pytest.mark.parametrize("cohorts", [1, 2, 3])
def test_one_visit_costs_at_most_what_check_says_and_can_cost_that(cohorts):
    histories = list(itertools.product([0, 1], repeat=2 * cohorts + 3))
    sizes = {each: np.concatenate(classes([{0} if visit else set() for visit in each], cohorts)) for each in histories}
    moves = (sizes[h] - sizes[(*h[:at], 1, *h[at + 1 :])] for h in histories for at in range(len(h)))
    assert Fraction(int(max(np.abs(move).sum() for move in moves)), 2) == cohorts + Fraction(3, 2)
