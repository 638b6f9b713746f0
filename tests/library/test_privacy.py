import copy
import itertools
import math
import os
import pickle
import random
from collections import Counter
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

from korsketch import KorsketchError, Layout, OccupancySketch, PresampledSketch, SetSketch, release
from korsketch.kinds import KINDS, SET
from korsketch.layout import cell_count
from korsketch.privacy import noise
from korsketch.release import contents
from tests.library.helpers import SKETCH_TYPES, cells, released


def raw_histories(kind, others, ours):
    """The equally likely raw bits of one cell at each snapshot. The patterns say in which panes ids touch it."""
    if kind == "presampled":
        choices = [(0, 1) if a or b else (0,) for a, b in zip(others, ours, strict=True)]
        return [tuple(itertools.accumulate(c, lambda x, y: x ^ y)) for c in itertools.product(*choices)]
    seen = list(itertools.accumulate(ours, max))
    if kind == "set":  # the others' pattern is then the changes of their parity
        return [tuple(sum(others[: n + 1]) % 2 ^ seen[n] for n in range(len(ours)))]
    return [tuple(map(max, itertools.accumulate(others, max), seen))]


def worst_ratio(kind, p, k):
    patterns = list(itertools.product((0, 1), repeat=k))
    chance = [p**wrong * (1 - p) ** (k - wrong) for wrong in range(k + 1)]

    def outputs(others, ours):
        raws = raw_histories(kind, others, ours)
        return [sum(chance[sum(map(int.__xor__, raw, out))] for raw in raws) / len(raws) for out in patterns]

    return max(
        max(a / b, b / a)
        for others in patterns
        for ours in patterns
        for a, b in zip(outputs(others, ours), outputs(others, patterns[0]), strict=True)
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("epsilon", [0.01, 1.0, 6.0])
@pytest.mark.parametrize("k", [1, 2, 3, 4])
@pytest.mark.parametrize("mode", noise.NOISES)
def test_the_exact_epsilon_of_one_cell_never_exceeds_the_stated_one(kind, epsilon, k, mode):
    ratio = worst_ratio(kind, Fraction(KINDS[kind].flip_probability(epsilon, k, mode)), k)
    totals = k * SET.total_epsilon(epsilon, k) if kind == "set" else Fraction(0)
    with localcontext(prec=80):
        exact = (Decimal(ratio.numerator) / ratio.denominator).ln() + Decimal(totals.numerator) / totals.denominator
        assert exact <= Decimal(epsilon)
    if mode == "tight":
        assert float(exact) == pytest.approx(epsilon, rel=1e-9)


def test_flip_probabilities_have_their_closed_forms():
    assert released([], PresampledSketch, 1).flip_probability == pytest.approx(math.exp(-1) / 2)
    assert released([], OccupancySketch, 1).flip_probability == pytest.approx(1 / (1 + math.e))
    assert released([], SetSketch, 1).flip_probability == pytest.approx(1 / (1 + math.exp(0.95)))
    assert PresampledSketch().release(1, noise="paper").flip_probability == pytest.approx(1 / 3)
    assert released([], PresampledSketch, 1e6).flip_probability == 2**-53


def audited_epsilon(sketch_type, k):
    """Every cell is a trial: compares the outputs of cells that hold one id with those of empty ones."""
    layout = Layout(buckets=2**18, levels=1)
    ids = np.arange(2**18)
    touched = np.zeros(cell_count(layout), bool)
    touched[cells(ids, layout=layout, sketch_type=SetSketch if sketch_type is SetSketch else OccupancySketch)] = 1
    sketch = sketch_type(layout)
    sketch.update(ids)
    outputs = sum(sketch.release(1.0, snapshots=k).bits.ravel() << n for n in range(k))
    present, absent = (np.bincount(outputs[side]) / side.sum() for side in (touched, ~touched))
    return np.abs(np.log(present / absent)).max()


@pytest.mark.parametrize("sketch_type", SKETCH_TYPES)
@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.slow
def test_an_audit_of_the_real_sampler_agrees_and_fails_at_half_the_noise(sketch_type, k, monkeypatch, seeded):
    assert audited_epsilon(sketch_type, k) == pytest.approx(0.95 if sketch_type is SetSketch else 1, abs=0.05)
    monkeypatch.setattr(release, "flips", lambda count, p: noise.flips(count, p / 2))
    assert audited_epsilon(sketch_type, k) > 1.5


@pytest.mark.parametrize("p", [2**-53, KINDS["presampled"].flip_probability(1.0), 0.25])
@pytest.mark.parametrize(("step", "flipped"), [(-1, True), (0, False), (1, False)])
def test_the_sampler_is_exact_to_the_last_bit(p, step, flipped, monkeypatch):
    uniform = iter((int(p * 2**56) + step).to_bytes(7))
    monkeypatch.setattr(os, "urandom", lambda count: bytes(itertools.islice(uniform, count)))
    assert noise.flips(1, p).tolist() == [flipped]


def one_at_a_time(scale, count):
    return [noise.discrete_laplace(scale) for _ in range(count)]


@pytest.mark.parametrize(("sampler", "count"), [(one_at_a_time, 40_000), (noise.discrete_laplace_array, 400_000)])
@pytest.mark.parametrize("scale", [Fraction(3, 2), 1 / Fraction(0.3), Fraction(1, 3)], ids=float)
def test_discrete_laplace_has_its_distribution(seeded, sampler, count, scale):
    draws, ratio = Counter(np.array(sampler(scale, count)).tolist()), math.exp(-1 / scale)
    assert draws.total() == count
    for x in range(-12, 13):
        expected = count * (1 - ratio) / (1 + ratio) * ratio ** abs(x)
        assert draws[x] == pytest.approx(expected, abs=4 * math.sqrt(expected) + 1)


def test_draws_of_an_array_are_independent_and_right_at_the_extreme_scales(seeded):
    assert not noise.discrete_laplace_array(Fraction(1, 10**6), 50_000).any()
    draws = noise.discrete_laplace_array(10**6 / Fraction(1e-4), 100_000) / 1e10
    assert np.quantile(np.abs(draws), [0.1, 0.5, 0.99]) == pytest.approx(-np.log([0.9, 0.5, 0.01]), rel=0.04)
    for series in (draws, np.abs(draws)):
        assert abs(np.corrcoef(series[1:], series[:-1])[0, 1]) < 0.015


@pytest.mark.parametrize("weights", [None, {1: 0.5}])
def test_the_total_of_a_set_has_the_noise_of_its_share(seeded, weights):
    layout = Layout(buckets=8, levels=1)
    totals = [contents(released([], SetSketch, 1, layout, weights=weights)).total for _ in range(2000)]
    assert np.std(totals) == pytest.approx(math.sqrt(2) / 0.05, rel=0.08)


def test_seeding_python_and_numpy_does_not_repeat_coins_or_noise():
    def bits(ids, epsilon):
        random.seed(0)
        np.random.seed(0)
        return released(ids, PresampledSketch, epsilon).bits

    assert (bits([], 1) != bits([], 1)).any()
    assert (bits(range(1000), 1000) != bits(range(1000), 1000)).any()


@pytest.mark.parametrize("sketch_type", SKETCH_TYPES)
def test_a_sketch_is_released_only_as_often_as_it_first_said(sketch_type):
    once, twice = sketch_type(), sketch_type()
    once.release(1)
    with pytest.raises(KorsketchError, match="spent its epsilon"):
        once.release(1, snapshots=2)
    first = twice.release(1, snapshots=2)
    with pytest.raises(KorsketchError, match="pass the same"):
        twice.release(2, snapshots=2)
    assert (twice.release(1, snapshots=2).bits != first.bits).any()
    with pytest.raises(KorsketchError, match="spent its epsilon"):
        twice.release(1, snapshots=2)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_raw_sketch_cannot_be_copied(duplicate):
    with pytest.raises(KorsketchError, match="spend its epsilon again"):
        duplicate(PresampledSketch())


@pytest.mark.parametrize("epsilon", [0, -1, float("nan"), float("inf"), "1", True, None, 10**400])
def test_a_bad_epsilon_is_refused_and_spends_nothing(epsilon):
    sketch = PresampledSketch()
    with pytest.raises(KorsketchError, match="epsilon must be a number"):
        sketch.release(epsilon)
    assert sketch.release(1).epsilon == 1
