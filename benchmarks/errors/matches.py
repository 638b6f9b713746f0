"""A match, beside two releases and beside Vector of Counts."""

import secrets

import numpy as np

from benchmarks.errors.common import hashes_of, rms, rng, row, sketched, target
from korsketch import Layout, OccupancySketch, PresampledSketch, overlap

# Theirs, ours and both; and the most RMS error, against an occupancy release and against a pre-sampled one.
CASES = {
    (700, 700, 400): (32, 45),
    (10_000, 10_000, 5000): (140, 190),
    (200_000, 200_000, 100_000): (2150, 2850),
    (200_000, 5000, 2500): (350, 470),
}
EDGES = {
    "nothing shared": (200_000, 5000, 0, 1),
    "ours wholly in theirs": (200_000, 5000, 5000, 1),
    "ours empty": (10_000, 0, 0, 1),
    "theirs empty": (0, 10_000, 0, 1),
    "ε = 0.1": (10_000, 10_000, 5000, 0.1),
    "ε = 10": (10_000, 10_000, 5000, 10),
}
SAME_SIZE = 24_576  # counts of 16 bits in a release's 48 KiB


def sets(theirs: int, ours: int, both: int) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(theirs), np.arange(theirs - both, theirs - both + ours)


def trial(
    kind: type, case: tuple[int, int, int], epsilon: float, runs: int, by_releases: bool = False
) -> tuple[float, float]:
    """The RMS error of the intersection, and how often its interval holds."""
    (theirs, ours), found = sets(*case), []
    for layout in (Layout(seed=secrets.randbits(64)) for _ in range(runs)):
        release, sketch = sketched(kind, layout, theirs).release(epsilon), sketched(OccupancySketch, layout, ours)
        found.append(
            (overlap(sketch.release(epsilon), release) if by_releases else sketch.match(release, epsilon)).intersection
        )
    return rms([each.value - case[2] for each in found]), np.mean([each.low <= case[2] <= each.high for each in found])


def vector_of_counts(case: tuple[int, int, int], buckets: int, runs: int) -> float:
    """Each side counts its ids in hashed buckets, with noise at ε = 1. The centred vectors' product is the overlap."""
    errors, keep = [], 1 - np.exp(-1)
    for seed in (secrets.randbits(64) for _ in range(runs)):
        counts = [
            np.bincount((hashes_of(ids, seed) % buckets).astype(np.int64), minlength=buckets) for ids in sets(*case)
        ]
        a, b = (each + rng.geometric(keep, buckets) - rng.geometric(keep, buckets) for each in counts)
        both = (a - a.mean()) @ (b - b.mean()) * buckets / (buckets - 1)
        errors.append(np.clip(both, 0, max(min(a.sum(), b.sum()), 0)) - case[2])
    return rms(errors)


def measure(runs: int) -> None:
    kinds = OccupancySketch, PresampledSketch
    titles = "match, occupancy", "match, pre-sampled", "their intervals hold", "two occupancy releases"
    row("theirs, ours, both", *titles, "Vector of Counts, 48 KiB", "at its best size", is_header=True)
    for case, limits in CASES.items():
        errors, holds = zip(*(trial(kind, case, 1, runs) for kind in kinds), strict=True)
        # Its variance is about (ours × theirs + both²) / buckets + buckets × a draw's variance², and a constant.
        best = round((case[0] * case[1] + case[2] ** 2) ** 0.5 / 1.84)
        rivals = [
            trial(OccupancySketch, case, 1, runs // 2, by_releases=True)[0],
            vector_of_counts(case, SAME_SIZE, runs),
        ]
        cells = [*(f"{each:,.0f}" for each in errors), f"{np.mean(holds):.1%}", *(f"{each:,.0f}" for each in rivals)]
        row(
            "; ".join(f"{n:,}" for n in case),
            *cells,
            f"{vector_of_counts(case, best, runs):,.0f}, with {best:,} counts",
        )
        target(f"a match of {case}", all(error <= limit for error, limit in zip(errors, limits, strict=True)))
        target(f"the intervals of a match of {case}", all(0.92 <= each <= 0.98 for each in holds))
    row("the intersection's interval holds", "occupancy", "pre-sampled", is_header=True)
    for name, (*case, epsilon) in EDGES.items():
        holds = [trial(kind, tuple(case), epsilon, runs)[1] for kind in kinds]
        row(name, *(f"{each:.1%}" for each in holds))
        most = 0.98 if min(case[:2]) else 1  # no bound of an intersection is above that of an empty set
        target(f"the intervals of a match, {name}", all(0.92 <= each <= most for each in holds))
