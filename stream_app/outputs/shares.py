"""A share: a masked sketch, which can be read only together with all the others of an alliance's round."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from korsketch import PartnerKey, Share, union
from korsketch.internal import Loss, RawSketches, Terms, shares

from ..records.estimates import Figure
from ..records.sketches import Published, ShareRecord, Span
from ..settings.alliances import read_alliance
from ..settings.sketches import SKETCH_KEYS
from .base import Fields, Given, Output, SketchOutput
from .due import Due, Noised
from .figures import figures
from .words import planned_error


@dataclass(frozen=True)
class Membership:
    """A stream's place in an alliance. The key is read when first needed, as a dashboard or a merge has none."""

    terms: Terms
    key_file: Path

    @cached_property
    def key(self) -> PartnerKey:
        return PartnerKey.load(self.key_file)

    @property
    def partner(self) -> str:
        return self.terms.partner_with(self.key.public)


@dataclass(frozen=True, kw_only=True)
class Shares(SketchOutput):
    title, file_needs = "a share", "its secret key"
    cure = 'is for shares alone; set publish = "share"'
    keys = "alliance", "key_file"
    refusals = dict.fromkeys(
        ("epsilon", *SKETCH_KEYS), "comes from the alliance's file, for all partners; set it there"
    )
    marks = {"publish": "share"}
    kept = "alliance", "partner"

    membership: Membership | None = None
    alliance: str | None = None  # these two are of a restored one: the digest of its terms, and our name in them
    partner: str | None = None

    @classmethod
    def is_chosen(cls, keys: Fields) -> bool:
        return keys.get("publish") == "share"

    @classmethod
    def read(cls, given: Given) -> Self:
        given.table.require("key_file", '"ours.key", from `korsketch keygen`')
        terms, weights = read_alliance(given.table)
        membership = Membership(terms, given.table.path("key_file") or Path())
        return cls(epsilon=terms.epsilon, scheme=terms.scheme, weights=weights, membership=membership)

    def stored(self) -> dict[str, Any]:
        if self.membership is None:
            return super().stored()
        return super().stored() | {"alliance": self.membership.terms.digest.hex(), "partner": self.membership.partner}

    def for_life(self) -> dict[str, object]:
        return {"key_file's partner" if key == "partner" else key: each for key, each in super().for_life().items()}

    def beside(self, ours: Output | None) -> Self | None:
        if isinstance(ours, Shares) and all(ours.stored()[key] == getattr(self, key) for key in self.kept):
            return replace(self, membership=ours.membership)
        return None

    def draft(self, due: Due) -> Noised:
        assert self.membership
        terms, key, round = self.membership.terms, self.membership.key, tuple(due.span.fields().values())
        share = RawSketches(self.scheme).share(next(due.sketches()), terms, key, round, due.place[1], due.stream)
        return Noised(ShareRecord(due.stream, due.span, share))

    @classmethod
    def reads(cls, record: Published) -> bool:
        return isinstance(record, ShareRecord)

    @classmethod
    def figures(cls, name: str, records: Sequence[ShareRecord]) -> list[Figure]:
        return of_shares(name, [Share(record.share) for record in records], records[0].span)

    def cost(self, snapshots: int) -> Loss:
        return Loss.of(self.scheme.kind.cost(self.epsilon, snapshots))

    def error(self, snapshots: int) -> str:
        assert self.membership
        return union_error(self.membership.terms, snapshots)


def union_error(terms: Terms, snapshots: int) -> str:
    case = {"epsilon": terms.epsilon, "streams": len(terms.keys), "honest": terms.honest, "snapshots": snapshots}
    return planned_error(publish="share", layout=terms.scheme.layout, **case)


def of_shares(name: str, given: Sequence[Share], span: Span | None) -> list[Figure]:
    return figures(name, {"union": union(given)}, span, [shares.masked_of(given[0]).terms.epsilon], 2)
