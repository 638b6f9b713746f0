"""Error and interval coverage of every kind of release, beside Sketch-Flip-Merge at equal ε and bits."""

import secrets
from collections import defaultdict
from dataclasses import astuple, fields

import numpy as np
from tqdm import tqdm
from wordfreq import iter_wordlist

from benchmarks.errors import sketch_flip_merge as sfm
from benchmarks.errors.common import RIVAL, hashes_of, rms, rng, target
from korsketch import Layout, OccupancySketch, Overlap, PresampledSketch, Release, SetSketch, overlap, plan, union
from korsketch.arrays import Hashes
from korsketch.kinds import KINDS, SET
from korsketch.layout import cell_count, cells_of
from korsketch.privacy.noise import discrete_laplace
from korsketch.release import noised
from korsketch.scheme import Scheme

SIZES = [10**n for n in range(3, 8)]
SKETCHES = {"presampled": PresampledSketch, "occupancy": OccupancySketch, "set": SetSketch}
EPSILONS = [0.5, 1.0, 2.0, 4.0]
QUANTITIES = ["distinct", *(field.name for field in fields(Overlap))]


def headline(name: str, sets: list, kind: str, limit: float | None, runs: int, noise: str = "tight") -> None:
    """One case at ε = 1, through the public interface alone. The set kind gives the symmetric difference."""
    plain = [set(ids) for ids in sets]
    truth = len(plain[0] ^ plain[1]) if kind == "set" else len(set().union(*plain))
    errors, held = [], []
    for _ in tqdm(range(runs), name, leave=False, disable=None):
        layout = Layout(seed=secrets.randbits(64))
        if kind == RIVAL:
            noisy = [sfm.flip(sfm.bitmap(hashes_of(ids, layout.seed)), 1, rng) for ids in sets]
            errors.append(sfm.union(noisy, rng) / truth - 1)
            continue
        sketches = [SKETCHES[kind](layout) for _ in sets]
        for sketch, ids in zip(sketches, sets, strict=True):
            sketch.update(ids)
        releases = [sketch.release(1.0, noise=noise) for sketch in sketches]
        found = overlap(*releases).symmetric_difference if kind == "set" else union(releases)
        errors.append(found.value / truth - 1)
        held.append(found.low <= truth <= found.high)
    label = kind + (", the paper's p" if noise == "paper" else "")
    coverage = f"{np.mean(held):.1%}" if held else ""
    print(
        f"| {name} | {truth:,} | {label} | {rms(errors):.2%} | {np.mean(errors):+.2%} | {coverage} |",
        flush=True,
    )
    target(f"{name}, {label}: error", limit is None or rms(errors) <= limit)
    if limit and kind == "presampled":
        target("presampled bias", abs(np.mean(errors)) < 0.01)
        target("presampled coverage", 0.91 <= np.mean(held) <= 0.99)


def headlines(runs: int) -> None:
    two = [np.arange(200_000), np.arange(100_000, 300_000)]
    five = [np.arange(start, start + 100_000) for start in range(0, 250_000, 50_000)]
    words = [list(iter_wordlist(language)) for language in ("en", "de")]
    print("| case | truth | method | RMS error | bias | 95% interval holds |\n|---|---|---|---|---|---|")
    headline("two sets of 200,000", two, "presampled", None, runs, noise="paper")
    for name, sets, limits in [
        ("two sets of 200,000", two, {"presampled": 0.037, "occupancy": 0.021, RIVAL: None}),
        ("five sets of 100,000", five, {"presampled": None, "occupancy": 0.055, RIVAL: None}),
        ("English and German words", words, {"occupancy": 0.021, RIVAL: None}),
        ("symmetric difference of the two sets", two, {"set": 0.085}),
    ]:
        for kind, limit in limits.items():
            headline(name, sets, kind, limit, runs)


def releases_at_each_epsilon(kind: str, layout: Layout, hashes: Hashes) -> list[Release]:
    """Sketches once for every ε, which the public interface rightly forbids, since hashing is the slow part."""
    bits = np.zeros(cell_count(layout), np.bool_)
    KINDS[kind].touch(bits, cells_of(layout, hashes))
    releases = []
    for epsilon in EPSILONS:
        total = len(hashes) + discrete_laplace(1 / SET.total_epsilon(epsilon, 1)) if kind == "set" else None
        releases.append(
            noised(Scheme(KINDS[kind], layout), bits, epsilon, 1, source=secrets.token_hex(16), total=total)
        )
    return releases


def sweep(runs: int) -> dict[tuple[str, float, int], float]:
    """Two sets, each with two thirds of the union, at every size and ε."""
    errors, held = defaultdict(list), defaultdict(list)
    for size, _ in tqdm([(size, run) for size in SIZES for run in range(runs)], "sweep", disable=None):
        layout, third = Layout(seed=secrets.randbits(64)), size // 3
        hashes = hashes_of(np.arange(size), layout.seed)
        sets = hashes[:-third], hashes[third:]
        truths = (size - third, size, size - 2 * third, third, third, 2 * third)
        bitmaps = [sfm.bitmap(some) for some in sets]
        for epsilon in EPSILONS:
            found = sfm.union([sfm.flip(bits, epsilon, rng) for bits in bitmaps], rng)
            errors[RIVAL, epsilon, size].append(found / size - 1)
        for kind in KINDS:
            for a, b in zip(*(releases_at_each_epsilon(kind, layout, some) for some in sets), strict=True):
                figures = [astuple(a.estimate()), *astuple(overlap(a, b))]
                errors[kind, a.epsilon, size].append(figures[1][0] / size - 1)
                for quantity, (_, low, high, *_), truth in zip(QUANTITIES, figures, truths, strict=True):
                    held[kind, quantity].append(low <= truth <= high)
    print("\n| 95% interval holds | " + " | ".join(QUANTITIES) + " |\n" + "|---" * 7 + "|")
    for kind in KINDS:
        print(f"| {kind} | " + " | ".join(f"{np.mean(held[kind, q]):.1%}" for q in QUANTITIES) + " |")
    target("coverage", min(np.mean(some) for some in held.values()) >= 0.92)
    return {case: rms(some) for case, some in errors.items()}


def compare_with_plan(errors: dict[tuple[str, float, int], float]) -> None:
    print("\n| union's RMS error, ε = 1 | " + " | ".join(f"{size:,}" for size in SIZES) + " |\n" + "|---" * 6 + "|")
    for kind in (*KINDS, RIVAL):
        print(f"| {kind} | " + " | ".join(f"{errors[kind, 1.0, size]:.1%}" for size in SIZES) + " |")
    ratios = {
        (kind, epsilon, size): plan(size, epsilon=epsilon, streams=2, kind=kind).error / measured
        for (kind, epsilon, size), measured in errors.items()
        if kind != RIVAL
    }
    for extreme in (min, max):
        case = extreme(ratios, key=ratios.get)
        print(f"\nplan / measured, {extreme.__name__} of {len(ratios)} cases: {ratios[case]:.2f} at {case}")
        target(f"plan at {case}", 0.8 <= ratios[case] <= 1.2)


def measure(runs: int) -> dict[tuple[str, float, int], float]:
    headlines(runs)
    errors = sweep(runs)
    compare_with_plan(errors)
    return errors
