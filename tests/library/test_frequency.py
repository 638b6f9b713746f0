from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from korsketch import exact
from korsketch.ids.hashing import hash_batch
from tests.library.exact_truths import rank

GROUPS = tuple("abc")
OWN = st.lists(st.tuples(st.sampled_from(GROUPS), st.integers(0, 5)), max_size=20)
EVENTS = st.lists(st.tuples(st.integers(0, 4), st.sampled_from(GROUPS), st.integers(0, 5)), max_size=80)


def entries(events, has_groups=True):
    ids, groups, tokens = zip(*events, strict=True) if events else ((), (), ())
    keys = np.array([exact.group_key(each) for each in groups], np.int64) if has_groups else None
    return exact.Entries(hash_batch(list(ids), 0, ())[0], keys, np.array(tokens, np.uint64) << np.uint64(61))


def sizes(statistic, found):
    return statistic.sizes(exact.WindowEntries([(found, statistic.bound)], statistic.most))


@given(EVENTS, st.integers(1, 3), st.booleans(), st.randoms())
def test_the_classes_are_those_of_the_definition_however_repeated_events_fall_on_writers(events, bound, by, random):
    tokens = defaultdict(lambda: defaultdict(set))
    for id, group, token in events:
        tokens[id][group if by else ""].add(token)
    truths = Counter(
        (group, min(len(own[group]), 3))
        for id, own in tokens.items()
        for group in sorted(own, key=lambda group: rank(id, group))[:bound]
    )
    writers, twice = [exact.EntrySet(bound, 3) for _ in range(2)], events * 2
    written = [random.choice(writers).add(entries(twice[n : n + 7], by)) for n in range(0, len(twice), 7)]
    found = sizes(exact.Frequency(3, False, GROUPS if by else (), bound), exact.joined(written, by, True))
    assert found.tolist() == [truths[group, k] for group in (GROUPS if by else [""]) for k in (1, 2, 3)]


@given(EVENTS, OWN, st.sampled_from([(False, 1), (False, 2), (False, 3), (True, 3)]))
def test_any_change_in_one_ids_events_moves_at_most_the_sensitivity_and_a_running_class_only_grows(events, own, case):
    statistic, others = exact.Frequency(4, case[0], GROUPS, case[1]), [each for each in events if each[0]]
    own = [(0, *each) for each in own]
    before, after, grown = (sizes(statistic, entries(each)) for each in (events, others + own, events + own))
    assert np.abs(before - after).max() <= 1 and np.abs(before - after).sum() <= statistic.sensitivity
    assert not statistic.can_run or (grown >= before).all()


@pytest.mark.parametrize(("runs", "times"), [(False, [0]), (True, [])])
def test_one_id_can_move_as_many_classes_as_the_sensitivity(runs, times):
    statistic = exact.Frequency(4, runs, GROUPS, 3)
    few, many = (sizes(statistic, entries([(0, g, t) for g in GROUPS for t in each])) for each in (times, range(9)))
    assert np.abs(few - many).sum() == statistic.sensitivity


@pytest.mark.parametrize("exactly", [[500] * 7, [0] * 6 + [900], [500, 5, 3, 1, 0, 0, 400]])
def test_seven_days_are_off_by_under_eight_ids_and_never_rise(exactly, seeded):
    statistic, truths, errors, holds = exact.Frequency(7), np.cumsum(exactly[::-1])[::-1], [], []
    for _ in range(600):
        counts, law, _ = statistic.noised(exactly, 1.0)
        at_least, total = statistic.figures(counts.tolist(), law)
        assert all(a.value >= b.value and a.low >= b.low and a.high >= b.high for a, b in pairwise(at_least))
        assert total.value == pytest.approx(sum(each.value for each in at_least))
        errors.append([each.value for each in at_least] - truths)
        holds.append([e.low <= t <= e.high for e, t in zip([*at_least, total], [*truths, truths.sum()], strict=True)])
    assert 5 < np.sqrt(np.square(errors).mean(axis=0)).max() < 8
    assert np.mean(holds, axis=0).min() >= 0.92 and np.mean(holds) <= 0.98
