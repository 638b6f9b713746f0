"""Releases: noisy sketches that are safe to publish."""

from dataclasses import dataclass, field
from typing import Any, Self

from . import vectors, wire
from .arrays import Bits, pack
from .errors import KorsketchError
from .estimators.answers import Estimate, Method
from .kinds import kind_of
from .layout import Layout
from .noisy import NoisySketch
from .privacy.noise import flips
from .scheme import Scheme
from .vectors import NoisyVector
from .vectors import wire as vector_wire
from .vectors.estimator import estimate_size


@dataclass(frozen=True)
class Release:
    """An immutable noisy sketch or vector. Get one from a sketch's `release`, or from `Release.from_json`."""

    _noisy: NoisySketch | NoisyVector = field(repr=False)

    @property
    def kind(self) -> str:
        return str(self._noisy.scheme.kind)

    @property
    def layout(self) -> Layout:
        scheme = self._noisy.scheme
        return scheme.layout if isinstance(scheme, Scheme) else Layout(scheme.buckets, seed=scheme.seed)

    @property
    def epsilon(self) -> float:
        """The cost of this release together with the other snapshots of its sketch."""
        return self._noisy.epsilon

    @property
    def flip_probability(self) -> float:
        return contents(self).flip_probability

    @property
    def bits(self) -> Bits:
        """A read-only (levels, buckets) array."""
        return contents(self).bits

    def estimate(self, *, confidence: float = 0.95, method: str = "likelihood", gamma: float | None = None) -> Estimate:
        """The number of distinct ids, or their total weight. `method="interval"` is the paper's."""
        choice = Method(confidence, method, gamma)
        if isinstance(self._noisy, NoisyVector):
            return estimate_size(self._noisy, choice.without_the_papers())
        return kind_of(self._noisy.scheme).estimate(self._noisy, choice)

    def to_json(self) -> str:
        return encode(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Reads what `to_json` wrote, or a record of the sketches topic."""
        return cls(decode(wire.parse(text)))

    def __repr__(self) -> str:
        return f"<Release {self.kind} {self.layout} epsilon={self.epsilon:g}>"


def encode(release: Release, version: int = 1, /, **stream_fields: str) -> str:
    if isinstance(release._noisy, NoisyVector):
        return vector_wire.encode(release._noisy, **stream_fields)
    return wire.encode(release._noisy, version, **stream_fields)


def decode(document: dict[str, Any]) -> NoisySketch | NoisyVector:
    return vector_wire.decode(document) if document.get("kind") == vectors.KIND else wire.decode(document)


def noisy_of(release: Release) -> NoisySketch | NoisyVector:
    return release._noisy


def contents(release: Release) -> NoisySketch:
    """Of one that must have bits."""
    if isinstance(release._noisy, NoisyVector):
        raise KorsketchError(
            "this release is a vector, which has no bits, and merges only with another vector; for a match, ask for "
            "one of the occupancy kind"
        )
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
