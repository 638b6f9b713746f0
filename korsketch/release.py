"""Releases: noisy sketches that are safe to publish."""

from dataclasses import dataclass, field
from typing import Self

from . import wire
from .arrays import Bits, pack
from .estimators.answers import Estimate, Method
from .kinds import kind_of
from .layout import Layout
from .noisy import NoisySketch
from .privacy.noise import flips
from .scheme import Scheme


@dataclass(frozen=True)
class Release:
    """An immutable noisy sketch. Get one from a sketch's `release`, or from `Release.from_json`."""

    _noisy: NoisySketch = field(repr=False)

    @property
    def kind(self) -> str:
        return self._noisy.scheme.kind.name

    @property
    def layout(self) -> Layout:
        return self._noisy.scheme.layout

    @property
    def epsilon(self) -> float:
        """The cost of this release together with the other snapshots of its sketch."""
        return self._noisy.epsilon

    @property
    def flip_probability(self) -> float:
        return self._noisy.flip_probability

    @property
    def bits(self) -> Bits:
        """A read-only (levels, buckets) array."""
        return self._noisy.bits

    def estimate(self, *, confidence: float = 0.95, method: str = "likelihood", gamma: float | None = None) -> Estimate:
        """The number of distinct ids, or their total weight. `method="interval"` is the paper's."""
        return kind_of(self._noisy.scheme).estimate(self._noisy, Method(confidence, method, gamma))

    def to_json(self) -> str:
        return wire.encode(self._noisy)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Reads what `to_json` wrote, or a record of the sketches topic."""
        return cls(wire.decode(wire.parse(text)))

    def __repr__(self) -> str:
        return f"<Release {self.kind} {self.layout} epsilon={self.epsilon:g}>"


def contents(release: Release) -> NoisySketch:
    return release._noisy


def noised(
    scheme: Scheme,
    raw: Bits,
    epsilon: float,
    snapshots: int,
    *,
    source: str,
    noise: str = "tight",
    total: float | None = None,
) -> Release:
    """Randomized response: the only way from raw bits to a release. Every call spends privacy."""
    p = scheme.kind.flip_probability(epsilon, snapshots, noise)
    packed = pack(raw ^ flips(len(raw), p))
    return Release(NoisySketch(scheme, epsilon, snapshots, noise, p, source, total, packed))
