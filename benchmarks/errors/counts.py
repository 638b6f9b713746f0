"""Error and interval coverage of counts at ε = 1, beside OpenDP's exact private count."""

import resource
import secrets
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from benchmarks.errors.common import hashes_of, rms, rng, row, target
from korsketch import Estimate, ExactSketch, Layout, OccupancySketch
from korsketch.counts.count import NoisyCount, counted
from korsketch.counts.estimator import estimate_count, overlap_of_counts
from korsketch.kinds import OCCUPANCY
from korsketch.layout import cell_count, cells_of
from korsketch.scheme import Scheme

LIMITS = {0: None, 10: None, 100: 0.018, 1000: 0.0045, 10_000: 0.0045} | {10**n: 0.007 for n in range(5, 9)}
MOST_HASHED = 10**6
_OURS = {"a sketch": OccupancySketch, "our exact kind": ExactSketch}
DEFAULT = Scheme(OCCUPANCY, Layout())


def new_sketch() -> OccupancySketch:
    return OccupancySketch(Layout(seed=secrets.randbits(64)))


def noisy(occupied: int, epsilon: float) -> NoisyCount:
    return counted(DEFAULT, [occupied], epsilon)[0][0]


def ours(size: int) -> Estimate:
    """Past `MOST_HASHED`, ids fall on their cells as under an ideal hash, which takes far less time."""
    if size <= MOST_HASHED:
        sketch = new_sketch()
        sketch.update(np.arange(size))
        return sketch.count(1.0)
    buckets, chances = DEFAULT.layout.buckets, 0.5 ** np.arange(1, DEFAULT.layout.levels + 1)
    levels = rng.multinomial(size, [*chances, chances[-1]])[:-1]
    occupied = (
        buckets if n > 40 * buckets else np.count_nonzero(np.bincount(rng.integers(0, buckets, n))) for n in levels
    )
    return estimate_count(noisy(int(sum(occupied)), 1))


def opendp_count() -> Callable[[list[str]], int]:
    import opendp.prelude as dp

    dp.enable_features("contrib")
    space = dp.vector_domain(dp.atom_domain(T=str)), dp.symmetric_distance()
    measurement = space >> dp.t.then_count_distinct() >> dp.m.then_laplace(1.0)
    assert measurement.map(1) == 1
    return measurement


def by_size(runs: int) -> None:
    exact = opendp_count()
    noise = rms([exact(["a"]) - 1 for _ in range(10 * runs)])  # it is the same at any size
    row("ids", "RMS error", "95% interval holds", "OpenDP's exact count", is_header=True)
    for size, limit in LIMITS.items():
        found = [ours(size) for _ in range(runs)]
        error, held = rms([f.value - size for f in found]), np.mean([f.low <= size <= f.high for f in found])
        errors = [f"{e / size:.2%}" if limit else f"{e:.1f} ids" for e in (error, noise)]
        row(f"{size:,}", errors[0], f"{held:.1%}", errors[1] if size <= 10_000 else f"{noise:.1f} ids")
        target(f"a count of {size}", held >= 0.93 and (limit is None or (error / size <= limit and held <= 0.98)))


def running(runs: int) -> None:
    row("1,000 ids, which come evenly; snapshots", "RMS error over all, in ids", "95% interval holds", is_header=True)
    for snapshots in (24, 288, 1440):
        errors, held = [], []
        for _ in range(runs * 144 // max(snapshots, 144)):
            sketch, truth = new_sketch(), 0
            for ids in np.array_split(np.arange(1000), snapshots):
                sketch.update(ids)
                found, truth = sketch.count(1.0, snapshots=snapshots), truth + len(ids)
                errors.append(found.value - truth)
                held.append(found.low <= truth <= found.high)
        row(f"{snapshots:,}", f"{rms(errors):.1f}", f"{np.mean(held):.1%}")
        target(f"{snapshots} snapshots", rms(errors) <= 40 and 0.93 <= np.mean(held) <= 0.98)


def intersection(runs: int) -> None:
    found = []
    for _ in range(runs):
        cells = cells_of(DEFAULT.layout, hashes_of(np.arange(300_000), secrets.randbits(64)))
        sets = (cells[:200_000], cells[100_000:], cells)
        occupied = (np.count_nonzero(np.bincount(some)[: cell_count(DEFAULT.layout)]) for some in sets)
        found.append(overlap_of_counts(*(noisy(int(n), 2 / 3) for n in occupied)).intersection)
    error, held = rms([f.value / 1e5 - 1 for f in found]), np.mean([f.low <= 1e5 <= f.high for f in found])
    print(f"\nThe intersection of 100,000 in two sets of 200,000, at ε = 2/3 a count: {error:.2%}, holds {held:.1%}")
    target("the intersection of counts", error <= 0.012 and 0.93 <= held <= 0.98)


def _our_count(sketch: ExactSketch | OccupancySketch, ids: list[str]) -> float:
    sketch.update(ids)
    return sketch.count(1.0).value


def _cost(method: str) -> tuple[float, float, float]:
    """Each gets the same list, whose making and memory are left out."""
    ids = [f"user-{n}" for n in range(10**7)]
    count = partial(_our_count, _OURS[method]()) if method in _OURS else opendp_count()
    before, began = _peak(), time.process_time()
    return count(ids), time.process_time() - began, _peak() - before


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def costs() -> None:
    row("ten million text ids", "count", "processor seconds", "peak MB, above the list", is_header=True)
    for method in (*_OURS, "OpenDP"):
        with ProcessPoolExecutor(1, get_context("forkserver")) as process:
            value, seconds, memory = process.submit(_cost, method).result()
        row(method, f"{value:,.0f}", f"{seconds:.1f}", f"{memory:,.0f}")


def measure(runs: int) -> None:
    for part in (by_size, running, intersection):
        part(runs)
    costs()
