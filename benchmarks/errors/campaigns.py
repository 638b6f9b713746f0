"""A campaign's running figures: the union of vectors beside that of bits, running matches, and frequency.

The noise of a snapshot does not depend on the ids. So all ids come on the last day but one, when the noise is largest.
"""

import secrets
from collections.abc import Callable, Iterable

import numpy as np

from benchmarks.errors import sketch_flip_merge as sfm
from benchmarks.errors.common import RIVAL, hashes_of, rms, rng, row, sketched, target
from benchmarks.errors.matches import sets
from korsketch import Estimate, Layout, OccupancySketch, PresampledSketch, Release, VectorSketch, overlap, union
from korsketch.exact import Entries, Frequency, WindowEntries
from korsketch.matches import estimate_match
from korsketch.sketches import match_of

DAYS = 30
# Each set's size, buckets and snapshots; and the most RMS error, while it runs and at the end.
UNIONS = {
    (200_000, 16_384, DAYS): (0.056, 0.011),
    (2_000_000, 131_072, DAYS): (0.02, 0.0035),
    (200_000, 16_384, 1): (None, 0.008),
}
# The two sets and what they share, buckets, and ε.
EDGES = {
    "nothing shared": ((20_000, 20_000, 0), 1024, 1),
    "one wholly in the other": ((20_000, 5000, 5000), 1024, 1),
    "one empty": ((20_000, 0, 0), 1024, 1),
    "16 buckets": ((20_000, 20_000, 10_000), 16, 1),
    "ε = 0.1": ((20_000, 20_000, 10_000), 1024, 0.1),
    "ε = 10": ((20_000, 20_000, 10_000), 1024, 10),
}
# Ours, those of them on their list of 50,000, and our ε; and the most RMS error on day 29.
MATCHES = {"all": (200_000, 20_000, 1, 620), "one of five regions": (40_000, 4000, 1 / 5, 530)}


def _holds(found: Iterable[Estimate], truth: float) -> float:
    return float(np.mean([each.low <= truth <= each.high for each in found]))


def _check_holds(name: str, shares: Iterable[float], most: float = 0.98) -> None:
    target(f"the intervals of {name}", all(0.92 <= each <= most for each in shares))


def _last_two(sketch: VectorSketch | OccupancySketch, ids: np.ndarray, snapshots: int, publish: Callable) -> list:
    for _ in range(snapshots - 2):
        publish()
    sketch.update(ids)
    return [publish() for _ in range(min(snapshots, 2))]


def _vectors(layout: Layout, ids: np.ndarray, epsilon: float, snapshots: int) -> list[Release]:
    sketch = VectorSketch(layout)
    return _last_two(sketch, ids, snapshots, lambda: sketch.release(epsilon, snapshots=snapshots))


def _overlaps(case: tuple[int, int, int], buckets: int, epsilon: float, snapshots: int, runs: int) -> list[tuple]:
    """Of each run: those of the last running snapshot, and those of the final one."""
    layouts = (Layout(buckets, seed=secrets.randbits(64)) for _ in range(runs))
    found = [list(map(overlap, *(_vectors(each, ids, epsilon, snapshots) for ids in sets(*case)))) for each in layouts]
    return list(zip(*found, strict=True))


def _of_bits(kind: type | str, size: int, snapshots: int) -> float:
    layout, both = Layout(seed=secrets.randbits(64)), sets(size, size, size // 2)
    if kind == RIVAL:
        return sfm.union([sfm.flip(sfm.bitmap(hashes_of(ids, layout.seed)), 1 / snapshots, rng) for ids in both], rng)
    return union([sketched(kind, layout, ids).release(1, snapshots=snapshots) for ids in both]).value


def unions(runs: int) -> None:
    titles = "vectors, day 29", "vectors, final", "95% intervals hold", "occupancy", "presampled", RIVAL
    row("each set; buckets; snapshots", *titles, is_header=True)
    for (size, buckets, snapshots), limits in UNIONS.items():
        name, truth = f"{size:,}; {buckets:,}; {snapshots}", size * 3 // 2
        found = [
            [each.union for each in some] for some in _overlaps((size, size, size // 2), buckets, 1, snapshots, runs)
        ]
        errors = [rms([each.value / truth - 1 for each in some]) for some in found]
        holds = np.mean([_holds(some, truth) for some in found])
        rivals = [
            rms([_of_bits(kind, size, snapshots) / truth - 1 for _ in range(runs // 4)])
            for kind in (OccupancySketch, PresampledSketch, RIVAL)
        ]
        cells = ["", *(f"{each:.2%}" for each in errors)][-2:]
        row(name, *cells, f"{holds:.1%}", *(f"{each:.1%}" if each < 1 else "over 100%" for each in rivals))
        target(f"vectors, {name}", all(a <= b for a, b in zip(errors[::-1], limits[::-1], strict=False)))
        _check_holds(f"vectors, {name}", [holds])


def edges(runs: int) -> None:
    row("4 snapshots; the interval holds", "union, running", "final", "intersection, running", "final", is_header=True)
    for name, (case, buckets, epsilon) in EDGES.items():
        found = _overlaps(case, buckets, epsilon, 4, runs)
        of_union = [_holds((each.union for each in some), case[0] + case[1] - case[2]) for some in found]
        of_both = [_holds((each.intersection for each in some), case[2]) for some in found]
        row(name, *(f"{each:.1%}" for each in (*of_union, *of_both)))
        _check_holds(f"a union of vectors, {name}", of_union)
        # No bound of an intersection is above that of an empty set.
        _check_holds(f"an intersection of vectors, {name}", of_both, 0.98 if case[1] else 1)


def _intersections(ours: int, both: int, epsilon: float) -> list[Estimate]:
    layout, (theirs, ids) = Layout(131_072, 8, secrets.randbits(64)), sets(50_000, ours, both)
    release, sketch = sketched(OccupancySketch, layout, theirs).release(1), OccupancySketch(layout)
    matches = _last_two(sketch, ids, DAYS, lambda: match_of(sketch, release, epsilon, DAYS))
    return [estimate_match(each)[1].intersection for each in matches]


def matches(runs: int) -> None:
    row("a running match; ours; both", "day 29", "final", "95% intervals hold", is_header=True)
    for name, (ours, both, epsilon, limit) in MATCHES.items():
        found = list(zip(*(_intersections(ours, both, epsilon) for _ in range(runs)), strict=True))
        errors, holds = [rms([each.value - both for each in some]) for some in found], [_holds(s, both) for s in found]
        row(f"{name}; {ours:,}; {both:,}", *(f"{each:,.0f}" for each in errors), f"{np.mean(holds):.1%}")
        target(f"a running match of {name}", errors[0] <= limit)
        _check_holds(f"a running match of {name}", [np.mean(holds)])


def frequency(runs: int) -> None:
    """20,000 ids, each of which comes on each of 7 days with a chance of its own."""
    ids, days = np.nonzero(rng.random((20_000, 7)) < rng.random((20_000, 1)))
    truths = [np.count_nonzero(np.bincount(ids) >= k) for k in range(1, 8)]
    statistic = Frequency(7)
    sizes = statistic.sizes(WindowEntries([(Entries(ids.astype(np.uint64), None, days.astype(np.uint64)), 1)], 7))
    draws = (statistic.noised(sizes, 1) for _ in range(runs))
    found = list(zip(*(statistic.figures(each.counts.tolist(), each.law)[0] for each in draws), strict=True))
    errors = [rms([each.value - truth for each in some]) for some, truth in zip(found, truths, strict=True)]
    holds = [_holds(some, truth) for some, truth in zip(found, truths, strict=True)]
    row("ids that came on at least so many of 7 days", *range(1, 8), is_header=True)
    row("RMS error, in ids", *(f"{each:.1f}" for each in errors))
    row("95% interval holds", *(f"{each:.1%}" for each in holds))
    target("frequency", max(errors) <= 8)
    _check_holds("frequency", holds)


def measure(runs: int) -> None:
    frequency(10 * runs)
    edges(5 * runs)
    matches(2 * runs)
    unions(runs)
