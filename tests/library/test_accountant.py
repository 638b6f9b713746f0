"""The table of draws against enumeration, and the accountant against Google's, which is optimal."""

import itertools
import math
from collections import Counter
from fractions import Fraction
from unittest.mock import Mock

import numpy as np
import pytest
from dp_accounting.pld import privacy_loss_distribution

from korsketch import exact
from korsketch.counts import tree
from korsketch.counts.count import count_cost
from korsketch.kinds import KINDS
from korsketch.privacy.accountant import Draws, Loss
from tests.library.exact_truths import classes, sizes_under_the_bound


def optimal(cost, delta):
    """Rounded up, on a grid of which every rate is a multiple."""
    grid, total = math.gcd(*(int(rate * 10**6) for _, rate in cost)) / 10**6 / 64, None
    for number, rate in cost:
        one = privacy_loss_distribution.from_discrete_laplace_mechanism(float(rate), value_discretization_interval=grid)
        total = total.compose(one.self_compose(number)) if total else one.self_compose(number)
    return total.get_epsilon_for_delta(delta)


@pytest.mark.parametrize("epsilon", ["0.0112", "0.04", "0.1"])
def test_a_year_of_daily_counts_is_never_below_the_optimum_and_at_most_15_percent_above(epsilon):
    total = (Loss.of(count_cost(float(epsilon), 1)) * 365).epsilon(1e-6)
    assert 1 <= total / optimal([Draws(365, Fraction(epsilon))], 1e-6) <= 1.15


@pytest.mark.parametrize("delta", [1e-3, 1e-9])
@pytest.mark.parametrize(
    "cost", [[(1, "1")], [(3, "2")], [(30, "0.5")], [(52, "0.25"), (700, "0.01")], [(2, "3"), (1000, "0.02")]], ids=str
)
def test_no_mix_of_draws_is_below_the_optimum(cost, delta):
    cost = [Draws(number, Fraction(rate)) for number, rate in cost]
    assert min(optimal(cost, delta), Loss.of(cost).rates) <= Loss.of(cost).epsilon(delta) <= Loss.of(cost).rates


def test_costs_add_as_decimals_and_thresholds_take_half_of_delta():
    tenth = Loss.of(count_cost(0.1, 1))
    assert (tenth * 3).epsilon() == (tenth + tenth + tenth).epsilon() == 0.3 and Loss().epsilon(1e-6) == 0
    assert (Loss.of(count_cost(0.0112, 1)) * 365).epsilon(1e-6) == pytest.approx(1, abs=0.005)
    discovered = Loss.of(exact.Discovery(1, 1e-7, 1).cost, 1e-7)
    assert (discovered * 5).epsilon(1e-6) == 5
    assert (discovered * 6).epsilon(1e-6) == discovered.epsilon() == math.inf


def assert_is_the_worst(cost, losses):
    """No change of an id costs more by either sum, and one costs just that."""
    stated = Loss.of(cost)
    assert max(each.rates for each in losses) == stated.rates
    assert max(each.rho for each in losses) == pytest.approx(stated.rho, rel=1e-12)


def moved_draws(noise, before, after, monkeypatch):
    """By running the real noise: how far each new draw must move to turn one history's figures into the other's.

    A history has each snapshot's sizes.
    """
    moves, sums, scales = [], (), []
    for number, change in enumerate(np.subtract(after, before), 1):
        place = number, len(before)
        monkeypatch.setattr(tree, "discrete_laplace", lambda scale: scales.append(scale) or 0)
        needed = (change - noise(0 * change, place, sums).counts).tolist()
        monkeypatch.setattr(tree, "discrete_laplace", Mock(side_effect=needed))
        sums = noise(0 * change, place, sums).sums
        moves += [Draws(1, abs(each) / scales[-1]) for each in needed if each]
    return Loss.of(moves)


@pytest.mark.parametrize("snapshots", [1, 2, 5, 49])
def test_the_draws_of_a_count_that_an_id_joins_in_any_pane_or_never(snapshots, monkeypatch):
    histories = [[[int(number >= first)] for number in range(snapshots)] for first in range(snapshots + 1)]
    losses = [
        moved_draws(lambda *given: exact.Distinct().noised(given[0], 1, *given[1:]), *pair, monkeypatch)
        for pair in itertools.combinations(histories[:: snapshots // 7 or 1], 2)
    ]
    assert tree.tree_for(49).height == 2
    assert_is_the_worst(count_cost(1, snapshots), losses)


def subsets(items):
    return [set(some) for size in range(len(items) + 1) for some in itertools.combinations(items, size)]


def losses_of(statistic, histories, monkeypatch):
    distinct = {tuple(map(tuple, each)) for each in histories}
    return [
        moved_draws(lambda sizes, *rest: statistic.noised(sizes, 1, *rest), *pair, monkeypatch)
        for pair in itertools.combinations(distinct, 2)
    ]


@pytest.mark.parametrize(("bound", "snapshots"), [(1, 1), (2, 1), (3, 1), (3, 2)])
def test_the_draws_of_listed_groups(bound, snapshots, monkeypatch):
    statistic, histories = exact.Distinct(tuple("abc"), bound), []
    for panes in itertools.product(subsets("abc"), repeat=snapshots):
        sizes = (
            sizes_under_the_bound([(0, g) for g in seen], bound) for seen in itertools.accumulate(panes, set.union)
        )
        histories.append([[Counter(each)[group] for group in "abc"] for each in sizes])
    assert_is_the_worst(statistic.cost(1, snapshots), losses_of(statistic, histories, monkeypatch))


def test_the_draws_of_cohorts(monkeypatch):
    histories = [[classes(list(windows), 2)[-1]] for windows in itertools.product([set(), {0}], repeat=6)]
    assert_is_the_worst(exact.Cohorts().cost(1), losses_of(exact.Cohorts(), histories, monkeypatch))


def test_a_bound_that_nothing_enforces_gives_no_discount_and_each_release_has_its_draws():
    assert count_cost(1, 1, groups=5, groups_per_id=2) == [(5, Fraction(1, 2))]
    assert exact.Discovery(1, 1e-9, 3).cost == [(6, Fraction(1, 6))]
    assert KINDS["presampled"].cost(1, 4) == KINDS["set"].cost(1, 4) == [(1, 1)]
    ((bits, rate),), p = KINDS["occupancy"].cost(1, 4), KINDS["occupancy"].flip_probability(1, 4)
    assert (bits, float(rate)) == (4, pytest.approx(math.log((1 - p) / p)))
