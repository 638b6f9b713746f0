"""Exact samplers of noise, from the operating system's secure source. Each kind proves how much it needs."""

import math
import os
import secrets
from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ..arrays import Bits, Ints, unpack
from ..errors import number, whole_number

NOISES = ("tight", "paper")
_MIN_EPSILON, _MAX_EPSILON = 1e-4, 1e6
MAX_SNAPSHOTS = 10_000

_P_BITS = 53  # p is a multiple of 2^−53: exact as a float, and sampled without rounding


def checked_cost(epsilon: object, snapshots: object) -> tuple[float, int]:
    return (
        number("epsilon", epsilon, _MIN_EPSILON, _MAX_EPSILON),
        whole_number("snapshots", snapshots, 1, MAX_SNAPSHOTS),
    )


@lru_cache(maxsize=1024)
def rounded_up(odds: Callable[[Decimal, int], Decimal], budget: Fraction, snapshots: int) -> float:
    """The flip probability p = 1/(1 + r), for r = odds(budget, snapshots)."""
    with localcontext(Context(prec=60, Emax=999_999)):
        return step_up(1 / (1 + odds(Decimal(budget.numerator) / budget.denominator, snapshots)))


def step_up(p: Decimal) -> float:
    """The margin is far above the error of 60 digits, and far below one step of p."""
    return math.ldexp(math.ceil(2**_P_BITS * p + Decimal("1e-30")), -_P_BITS)


def coins(count: int) -> Bits:
    return unpack(os.urandom((count + 7) // 8), count)


def flips(count: int, p: float) -> Bits:
    """Independent bits, each 1 with probability exactly p.

    A bit is 1 when a uniform number is below p. The two are compared a byte at a time, so only the
    1 in 256 that tie draw again.
    """
    first, *later = math.ceil(math.ldexp(p, 56)).to_bytes(7)
    draws = np.frombuffer(os.urandom(count), np.uint8)
    result, tied = draws < first, np.flatnonzero(draws == first)
    for digit in later:
        draws = np.frombuffer(os.urandom(len(tied)), np.uint8)
        result[tied[draws < digit]] = True
        tied = tied[draws == digit]
    return result


def discrete_laplace(scale: Fraction) -> int:
    """An integer x with probability proportional to exp(−|x| / scale), by integer arithmetic alone.

    The method is that of Canonne, Kamath and Steinke, "The Discrete Gaussian for Differential Privacy".
    """
    while True:
        remainder = secrets.randbelow(scale.numerator)
        if not _bernoulli_exp(remainder, scale.numerator):
            continue
        wholes = 0
        while _bernoulli_exp(1, 1):
            wholes += 1
        size = (remainder + wholes * scale.numerator) // scale.denominator
        if secrets.randbelow(2):
            return size
        if size:  # zero has no second sign
            return -size


def discrete_laplace_array(scale: Fraction, count: int) -> Ints:
    """So many draws of `discrete_laplace`, by the same steps on arrays.

    To fit 64 bits, the scale is rounded up to about 47 binary digits. They are exact at that scale.
    """
    shift = min(max(47 - math.frexp(scale)[1], 0), 62)
    numerator, found = math.ceil(scale * 2**shift), np.empty(0, np.int64)
    while len(found) < count:
        remainders = _below(numerator, 2 * (count - len(found)))
        sizes = remainders[_bernoulli_exps(remainders, numerator)]
        rows = np.arange(len(sizes))
        while len(rows):
            rows = rows[passing(np.ones(len(rows), np.int64))]
            sizes[rows] += numerator
        sizes, is_positive = sizes >> shift, coins(len(sizes))
        found = np.append(found, np.where(is_positive, sizes, -sizes)[is_positive | (sizes > 0)])
    return found[:count]


def _below(limit: int, count: int) -> Ints:
    """Uniform whole numbers."""
    found, rows = np.empty(count, np.int64), np.arange(count)
    while len(rows):
        found[rows] = np.frombuffer(os.urandom(8 * len(rows)), np.int64) & (2 ** (limit - 1).bit_length() - 1)
        rows = rows[found[rows] >= limit]
    return found


def _bernoulli_exps(numerators: Ints, denominator: int) -> Bits:
    """`_bernoulli_exp` of each."""
    found, rows, term = np.empty(len(numerators), np.bool_), np.arange(len(numerators)), 1
    while len(rows):
        found[rows] = term % 2 == 1
        rows = rows[_one_in(term, len(rows))] if term > 1 else rows
        rows, term = rows[_below(denominator, len(rows)) < numerators[rows]], term + 1
    return found


def passing(wholes: Ints) -> Bits:
    """Independent bits, each 1 with probability exactly exp(−n), for its whole number n."""
    left, rows = wholes.copy(), np.flatnonzero(wholes)
    while len(rows):
        # As in _bernoulli_exp, for all rows at once. Its first term always passes.
        won, trying, term = [], rows, 2
        while len(trying):
            goes_on = _one_in(term, len(trying))
            won += [trying[~goes_on]] * (term % 2)
            trying, term = trying[goes_on], term + 1
        rows = np.concatenate([rows[:0], *won])
        left[rows] -= 1
        rows = rows[left[rows] > 0]
    passed: Bits = left == 0
    return passed


def _one_in(number: int, count: int) -> Bits:
    draws = np.frombuffer(os.urandom(2 * count), np.uint16)
    found, uneven = draws % number == 0, np.flatnonzero(draws >= 2**16 // number * number)
    found[uneven] = [not secrets.randbelow(number) for _ in uneven]
    return np.asarray(found)


def laplace_tail(scale: Fraction, rest: Fraction) -> int | None:
    """By how much a discrete Laplace draw passes m = n · scale + rest, given that `passing` held for n; or None.

    For m and j from 0 up, P(x = m + j) = exp(−n) · exp(−rest / scale) · P(x = j).
    """
    part = rest / scale
    return more if _bernoulli_exp(part.numerator, part.denominator) and (more := discrete_laplace(scale)) >= 0 else None


def _bernoulli_exp(numerator: int, denominator: int) -> bool:
    """True with probability exp(−numerator / denominator), for a fraction of at most 1."""
    term = 1
    while secrets.randbelow(denominator * term) < numerator:
        term += 1
    return term % 2 == 1
