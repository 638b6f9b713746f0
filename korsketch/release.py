"""Releases: noisy sketches that are safe to publish."""

import math
from dataclasses import dataclass, field
from typing import Self

from . import wire
from .arrays import Bits, pack, unpack
from .estimate import Estimate, Method, moved
from .intervals import intersect
from .layout import Layout, cell_count
from .likelihood import fit, observe
from .noise import flip_probability, flips, total_epsilon
from .scheme import Scheme


@dataclass(frozen=True)
class Release:
    """An immutable noisy sketch. Get one from a sketch's `release`, or from `Release.from_json`."""

    _fields: wire.Fields = field(repr=False)

    @property
    def kind(self) -> str:
        return self._fields.scheme.kind

    @property
    def layout(self) -> Layout:
        return self._fields.scheme.layout

    @property
    def epsilon(self) -> float:
        """The cost of this release together with the other snapshots of its sketch."""
        return self._fields.epsilon

    @property
    def flip_probability(self) -> float:
        return self._fields.flip_probability

    @property
    def bits(self) -> Bits:
        """A read-only (levels, buckets) array."""
        bits = unpack(self._fields.packed, cell_count(self.layout)).reshape(self.layout.levels, -1)
        bits.flags.writeable = False
        return bits

    def estimate(self, *, confidence: float = 0.95, method: str = "likelihood", gamma: float | None = None) -> Estimate:
        """The number of distinct ids, or their total weight. `method="interval"` is the paper's."""
        choice = Method(confidence, method, gamma)
        if self.kind == "set" and method == "likelihood":
            return noisy_total(self, confidence)  # far closer than the bits
        return estimate_product([self], choice)

    def to_json(self) -> str:
        return wire.encode(self._fields)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Reads what `to_json` wrote, or a record of the sketches topic."""
        return cls(wire.decode(wire.parse(text)))

    def __repr__(self) -> str:
        return f"<Release {self.kind} {self.layout} epsilon={self.epsilon:g}>"


def fields_of(release: Release) -> wire.Fields:
    return release._fields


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
    p = flip_probability(scheme.kind, epsilon, snapshots, noise)
    packed = pack(raw ^ flips(len(raw), p))
    return Release(wire.Fields(scheme, epsilon, snapshots, noise, p, source, total, packed))


def estimate_product(releases: list[Release], method: Method) -> Estimate:
    """The weight behind the product of the releases' signals."""
    law, mean = observe(fields_of(releases[0]).scheme, [(r.bits, r.flip_probability) for r in releases])
    if method.name == "interval":
        return intersect(law, mean, method.confidence, method.gamma)
    return fit(law, mean, method.confidence)


def noisy_total(release: Release, confidence: float) -> Estimate:
    """A set release's total, with the interval of its Laplace noise."""
    fields = fields_of(release)
    assert fields.total is not None
    reach = 0.5 - math.log(1 - confidence) / float(total_epsilon(fields.epsilon, fields.snapshots))
    return moved(Estimate(0, fields.total - reach, fields.total + reach, confidence), fields.total)
