"""Raw sketches as the stages keep them, eight cells a byte, and the only ways from those to what may be published."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .alliances.keys import PartnerKey
from .alliances.masking import MaskedSketch, Round, masked
from .alliances.terms import Terms
from .arrays import Bits, Hashes, Ints, unpack
from .counts.count import NoisyCount, counted
from .counts.tree import Place
from .ids.weights import WeightTable
from .layout import cell_count, cells_of
from .matches.match import NoisyMatch, check_release, matched
from .release import Release, contents, noised
from .scheme import Scheme

Packed = NDArray[np.uint8]


class RawSketches:
    """Of one scheme. Each release, count, match or share spends privacy, and nothing here keeps the account."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self.cells = scheme, cell_count(scheme.layout)

    def cells_of(self, hashes: Hashes, weights: WeightTable) -> Ints:
        """Each id's cell, or `cells` for one on no level."""
        return np.minimum(cells_of(self._scheme.layout, hashes, weights.lookup(hashes)), self.cells)

    def empty(self) -> Packed:
        return np.zeros((self.cells + 7) // 8, np.uint8)

    def touched(self, packed: Packed, cells: Ints) -> Packed:
        """With an occurrence more in each of those cells."""
        self._scheme.kind.touch(bits := self._bits(packed), cells)
        return np.packbits(bits)

    def add(self, packed: Packed, other: Packed) -> None:
        self._scheme.kind.combine(packed, other, out=packed)

    def release(self, packed: Packed, epsilon: float, snapshots: int, source: str) -> Release:
        return noised(self._scheme, self._bits(packed), epsilon, snapshots, source=source)

    def count(
        self, groups: Iterable[Packed], epsilon: float, place: Place, sums: ArrayLike, groups_per_id: int
    ) -> tuple[list[NoisyCount], Ints]:
        """Of each group's sketch, or of one in all. The next snapshot needs the new sums."""
        occupied = [int(np.bitwise_count(packed).sum(dtype=np.uint32)) for packed in groups]
        return counted(self._scheme, occupied, epsilon, place, sums, groups_per_id)

    def check_release(self, release: Release) -> None:
        """Refuses one that `match` cannot use."""
        check_release(self._scheme, contents(release))

    def match(
        self,
        groups: Iterable[Packed],
        release: Release,
        epsilon: float,
        place: Place,
        sums: ArrayLike,
        groups_per_id: int,
    ) -> tuple[list[NoisyMatch], Ints]:
        """As `count`. Every snapshot of a window must be given the same release."""
        return matched(self._scheme, map(self._bits, groups), contents(release), epsilon, place, sums, groups_per_id)

    def share(
        self, packed: Packed, terms: Terms, key: PartnerKey, round: Round, snapshots: int, stream: str
    ) -> MaskedSketch:
        return masked(terms, key, self._bits(packed), round, snapshots, stream)

    def _bits(self, packed: Packed) -> Bits:
        return unpack(packed.data, self.cells)
