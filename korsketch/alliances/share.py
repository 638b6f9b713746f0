"""Shares, and their JSON as docs/format.md defines it."""

import base64
import json
import re
from dataclasses import dataclass, field
from typing import Any, Self

from .. import wire
from ..arrays import Bits, grid
from ..errors import KorsketchError, brief
from ..kinds import PRESAMPLED
from ..privacy.noise import checked_cost
from .masking import MaskedSketch as MaskedSketch
from .terms import checked_terms, checked_text

_FIELDS = {"version", "publish", "partner", "snapshots", "alliance", "signature", "bits"}
_ALLIANCE_FIELDS = {"partners", "epsilon", "honest", *wire.SCHEME_FIELDS}


@dataclass(frozen=True, repr=False)
class Share:
    """One partner's masked, signed part of a round. Alone it is fair coins. `union` takes all of a round's."""

    _masked: MaskedSketch = field(repr=False)

    @property
    def partner(self) -> str:
        return self._masked.partner

    @property
    def bits(self) -> Bits:
        """A read-only (levels, buckets) array."""
        layout = self._masked.terms.scheme.layout
        return grid(self._masked.packed, layout.levels, layout.buckets)

    def to_json(self) -> str:
        return encode(self._masked)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Reads what `to_json` wrote, or a record of the sketches topic, and checks its signature."""
        return cls(decode(parse_any(text)))

    def __repr__(self) -> str:
        return f"<Share of {self.partner}, {' '.join(self._masked.round)}>"


def masked_of(share: Share) -> MaskedSketch:
    return share._masked


def encode(share: MaskedSketch) -> str:
    terms = share.terms
    names, values = (wire.STREAM_FIELDS, (share.stream, *share.round)) if share.stream else (("round",), share.round)
    alliance = {"partners": dict(terms.partners), "epsilon": terms.epsilon, "honest": terms.honest}
    document = {
        "version": 2,
        "publish": "share",
        "partner": share.partner,
        **dict(zip(names, values, strict=True)),
        "snapshots": share.snapshots,
        "alliance": alliance | wire.encode_scheme(terms.scheme),
        "signature": share.signature.hex(),
        "bits": base64.b64encode(share.packed).decode(),
    }
    return json.dumps(document, separators=(",", ":"))


def parse_any(text: str | bytes) -> dict[str, Any]:
    """As `wire.parse`, but it names the partner of a share that was cut short."""
    try:
        return wire.parse(text)
    except KorsketchError:
        start = text[:400].decode(errors="replace") if isinstance(text, bytes) else str(text)[:400]
        if found := re.search(r'"version":\s*2,\s*"publish":\s*"share",\s*"partner":\s*"([^"]+)"', start):
            raise _damaged(found[1], "its JSON is truncated or broken") from None
        raise


def decode(document: dict[str, Any]) -> MaskedSketch:
    if document.get("publish") != "share" or document["version"] != 2:
        raise KorsketchError("not a share; make one with `korsketch sketch --alliance`")
    try:
        share = _checked(document)
        share.check_signature()
    except KorsketchError as error:
        raise _damaged(document.get("partner"), str(error)) from None
    return share


def _damaged(partner: object, cause: str) -> KorsketchError:
    name = partner if isinstance(partner, str) and partner.isprintable() and len(partner) <= 100 else brief(partner)
    return KorsketchError(f"the share of {name} is damaged: {cause}; get an unchanged copy from that partner")


def _checked(document: dict[str, Any]) -> MaskedSketch:
    names = ("round",) if "round" in document else wire.STREAM_FIELDS
    wire.check_fields(document, {*_FIELDS, *names})
    alliance = document["alliance"]
    wire.check_fields(alliance if isinstance(alliance, dict) else {}, _ALLIANCE_FIELDS)
    scheme = wire.decode_scheme(alliance)
    if scheme.kind is not PRESAMPLED or alliance["honest"] is None:
        raise KorsketchError("its alliance must have the kind presampled, and a number for honest")
    terms = checked_terms(alliance["partners"], alliance["epsilon"], alliance["honest"], scheme)
    partner = checked_text("partner", document["partner"])
    if partner not in terms.keys:
        raise KorsketchError("that partner is not in its alliance")
    texts = [checked_text(name, document[name]) for name in names]
    stream = "" if "round" in document else texts.pop(0)
    return MaskedSketch(
        terms,
        partner,
        tuple(texts),
        checked_cost(terms.epsilon, document["snapshots"])[1],
        stream,
        wire.decode_bits(document["bits"], scheme.layout),
        bytes.fromhex(wire.matching(document, "signature", "[0-9a-f]{128}")),
    )
