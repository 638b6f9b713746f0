"""What the paper's two kinds share: a cell holds a parity, and releases merge by XOR."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Bits, Floats, Ints
from ..estimators.answers import Estimate, Method
from ..estimators.intervals import intersect
from ..estimators.likelihood import Signal, ones, signal_of
from ..noisy import NoisySketch
from ..privacy.accountant import Draws, as_written
from .base import Kind


class Parity(Kind):
    """The signal is ±1 / (1 − 2p), so a product of signals is the XOR of the bits."""

    combine = np.bitwise_xor
    signal_slope = 0

    def record(self, bits: Bits, cells: Ints) -> None:
        # Adding and then masking is the parity, and eight times as fast as np.bitwise_xor.at.
        cells, counts = cells[cells < len(bits)], bits.view(np.uint8)
        np.add.at(counts, cells, np.uint8(1))
        counts[cells] &= 1

    def cost(self, epsilon: float, snapshots: int) -> list[Draws]:
        """One step: snapshots share their coins, and a set's total has draws that an id moves by more than 1."""
        return [Draws(1, as_written(epsilon))]

    def signal_noise(self, p: float) -> float:
        return 1 / (1 - 2 * p) ** 2

    def observe(self, releases: Sequence[NoisySketch]) -> tuple[Signal, Floats]:
        signal = signal_of(releases[0].scheme, [release.flip_probability for release in releases])
        return signal, (1 - 2 * ones(np.logical_xor.reduce([r.bits for r in releases]))) * np.sqrt(signal.noise)

    def estimate_product(self, releases: Sequence[NoisySketch], method: Method) -> Estimate:
        if method.name == "interval":
            return intersect(*self.observe(releases), method.confidence, method.gamma)
        return super().estimate_product(releases, method)
