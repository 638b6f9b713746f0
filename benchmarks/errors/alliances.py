"""The error of a union of 300,000 at ε = 1 against the number of partners, and the time that shares take."""

import secrets
from collections import defaultdict

import numpy as np

from benchmarks.errors import sketch_flip_merge as sfm
from benchmarks.errors.common import RIVAL, hashes_of, rms, rng, row, sketched, target
from benchmarks.measure import median_seconds
from korsketch import Alliance, Layout, OccupancySketch, PartnerKey, PresampledSketch, Share, union

SIZE, PARTNERS = 300_000, [3, 5, 10, 20, 100]
MOST_RELEASES = 10  # past it, noise drowns them
ALL_BUT_ONE, MAJORITY, RELEASES = "alliance, honest = k − 1", "alliance, honest a majority", "occupancy releases"


def shares_of(keys: dict[str, PartnerKey], sets: list, layout: Layout, honest: int | None) -> list[Share]:
    alliance = Alliance({name: key.public for name, key in keys.items()}, 1.0, layout, honest)
    label = secrets.token_hex(8)
    return [
        sketched(PresampledSketch, layout, ids).share(alliance, key, round=label)
        for key, ids in zip(keys.values(), sets, strict=True)
    ]


def one_size(k: int, runs: int) -> dict[str, float]:
    """Each partner has 2/(k + 1) of the union, and shares half of that with the next."""
    keys = {f"p{n}": PartnerKey.generate() for n in range(k)}
    sets = [np.arange(SIZE * n // (k + 1), SIZE * (n + 2) // (k + 1)) for n in range(k)]
    errors, held = defaultdict(list), []
    for run in range(runs * 3 if k in (5, 20) else runs if k < 100 else runs // 2):
        layout = Layout(seed=secrets.randbits(64))
        for method, honest in ((ALL_BUT_ONE, k - 1), (MAJORITY, None)):
            found = union(shares_of(keys, sets, layout, honest))
            errors[method].append(found.value / SIZE - 1)
            held.append(found.low <= SIZE <= found.high)
        if k <= MOST_RELEASES and run < runs:
            errors[RELEASES].append(
                union([sketched(OccupancySketch, layout, s).release(1.0) for s in sets]).value / SIZE - 1
            )
            noisy = [sfm.flip(sfm.bitmap(hashes_of(ids, layout.seed)), 1, rng) for ids in sets]
            singles = [sfm.union([each], rng) for each in noisy]  # it gets the bounds that our union has
            errors[RIVAL].append(np.clip(sfm.union(noisy, rng), max(singles), sum(singles)) / SIZE - 1)
    found = {method: rms(some) for method, some in errors.items()}
    others = (f"{found[method]:.1%}" if method in found else "" for method in (RELEASES, RIVAL))
    row(k, f"{found[ALL_BUT_ONE]:.2%}", f"{found[MAJORITY]:.2%}", f"{np.mean(held):.1%}", *others)
    if k in (5, 20):
        target(
            f"{k} partners", found[ALL_BUT_ONE] <= 0.025 and found[MAJORITY] <= 0.033 and 0.93 <= np.mean(held) <= 0.98
        )
    return found


def times() -> None:
    keys = {f"p{n}": PartnerKey.generate() for n in range(100)}
    alliance = Alliance({name: key.public for name, key in keys.items()}, 1.0)
    texts = [share.to_json() for share in shares_of(keys, [np.arange(3000)] * 100, Layout(), None)]
    making, combining = median_seconds(
        [
            lambda: PresampledSketch().share(alliance, keys["p0"], round=secrets.token_hex(8)).to_json(),
            lambda: union([Share.from_json(text) for text in texts]),
        ],
        9,
    )
    print(f"\nAmong 100 partners, a share takes {making:.3f} s; checking and combining all takes {combining:.3f} s\n")
    target("the time of shares", making <= 0.1 and combining <= 0.5)


def measure(runs: int) -> dict[str, dict[int, float]]:
    row("partners", ALL_BUT_ONE, MAJORITY, "their 95% intervals hold", RELEASES, RIVAL, is_header=True)
    errors = defaultdict(dict)
    for k in PARTNERS:
        for method, error in one_size(k, runs).items():
            errors[method][k] = error
    times()
    return errors
