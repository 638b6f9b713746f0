"""Our own kind: a cell says whether it was touched."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Bits, Floats, Ints
from ..estimators import overlaps, pairs
from ..estimators.answers import Estimate, Method
from ..estimators.likelihood import MAX_NOISE, Signal, fixed_set_variance, ones, signal_of
from ..noisy import NoisySketch
from ..scheme import Scheme
from .base import Kind


class Occupancy(Kind):
    """The signal is (1 − p − bit) / (1 − 2p)."""

    name = "occupancy"
    combine = np.bitwise_or
    signal_slope = 1

    def record(self, bits: Bits, cells: Ints) -> None:
        bits[cells[cells < len(bits)]] = True

    def signal_noise(self, p: float) -> float:
        return p * (1 - p) / (1 - 2 * p) ** 2

    def observe(self, releases: Sequence[NoisySketch]) -> tuple[Signal, Floats]:
        scheme, chances = releases[0].scheme, [release.flip_probability for release in releases]
        signal = signal_of(scheme, chances)
        if len(releases) == 1:
            return signal, (1 - chances[0] - ones(releases[0].bits)) / (1 - 2 * chances[0])
        product = np.ones((scheme.layout.levels, scheme.layout.buckets))
        for release, p in zip(releases, chances, strict=True):
            product *= (1 - p - release.bits) / (1 - 2 * p)
            product.clip(-(MAX_NOISE**0.5), MAX_NOISE**0.5, out=product)
        # The product's noise depends on how the sets overlap, so it is measured.
        mean = product.mean(axis=1)
        return Signal(scheme, np.maximum((product**2).mean(axis=1) - mean, signal.noise)), mean

    def estimate_product(self, releases: Sequence[NoisySketch], method: Method) -> Estimate:
        method.without_the_papers()
        return super().estimate_product(releases, method)

    def overlap(self, a: NoisySketch, b: NoisySketch, method: Method) -> overlaps.Figures:
        method.without_the_papers()
        signals, means = zip(*map(self.observe, ([a], [b], [a, b])), strict=True)

        def jointly(parts: Floats, _: Floats) -> tuple[Floats, Floats, Floats]:
            parts = pairs.joint_fit(signals[0], signals[1], np.array(means).T, parts)
            return parts, parts, pairs.joint_covariance(signals[0], signals[1], parts)

        return overlaps.likeliest(signals, means, method.confidence, jointly)

    def planned_signal(self, scheme: Scheme, p: float, own: float, core: float, k: int) -> Signal:
        single, whole = signal_of(scheme, [p]), signal_of(scheme, [p] * k)
        q_own, q_core, q_union = map(single.mean, (own, core, core + k * own))
        second_moment = q_core * np.exp(np.minimum(k * np.log(q_own + single.noise), 200))
        return replace(whole, noise=np.maximum(second_moment + (1 - q_core) * whole.noise - q_union, 1e-18))

    def planned_variance(self, scheme: Scheme, p: float, own: float, core: float, k: int) -> float:
        if k > 2:
            return super().planned_variance(scheme, p, own, core, k)
        single = signal_of(scheme, [p])
        joint = pairs.joint_covariance(single, single, np.array([own, own, core]))
        return fixed_set_variance(scheme, float(joint.sum()), core + 2 * own)


OCCUPANCY = Occupancy()
