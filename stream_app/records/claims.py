"""A signed record on the sketches topic: this deployment is about to share in a round. It holds no bits."""

import hashlib
import json
from dataclasses import dataclass, replace
from typing import Self

import msgspec

from korsketch import KorsketchError, PartnerKey
from korsketch.internal import Terms

from .sketches import Span, read_span

KEY_START = b"!claim/"  # no stream's name can begin so
_PURPOSE = "korsketch claim 2"
_MAX_BYTES = 4096


class _Document(msgspec.Struct):
    version: int
    publish: str
    alliance: str
    partner: str
    stream: str
    window_start: str
    window_end: str
    as_of: str
    deployment: str
    signature: str


def deployment_of(token: str) -> str:
    """The deployment's public name, from the token of a stream's registration."""
    return hashlib.sha256(f"deployment/{token}".encode()).hexdigest()[:16]


def is_claim(value: bytes | None) -> bool:
    return value is not None and _document(value) is not None


def _document(value: bytes) -> _Document | None:
    try:
        document = msgspec.json.decode(value, type=_Document) if len(value) <= _MAX_BYTES else None
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return None
    return document if document and (document.version, document.publish) == (2, "claim") else None


@dataclass(frozen=True)
class Claim:
    terms: Terms
    partner: str
    stream: str
    span: Span
    deployment: str
    signature: bytes = b""

    def _parts(self) -> tuple[str, ...]:
        return self.partner, self.stream, *self.span.fields().values(), self.deployment

    def signed(self, key: PartnerKey) -> Self:
        return replace(self, signature=self.terms.sign(key, _PURPOSE, self._parts()))

    def key(self, writer: str) -> bytes:
        """Each writer has its own, so that compaction cannot put a repeat in the first claim's place."""
        return KEY_START + self.span.key(self.terms.fingerprint, self.deployment, writer, last=self.partner)

    def to_json(self) -> str:
        names = {"alliance": self.terms.digest.hex(), "partner": self.partner, "stream": self.stream}
        rest = {"deployment": self.deployment, "signature": self.signature.hex()}
        return json.dumps({"version": 2, "publish": "claim"} | names | self.span.fields() | rest, separators=(",", ":"))

    @classmethod
    def read(cls, value: bytes | None, terms: Terms, partner: str) -> Self | None:
        """None unless that partner has signed it."""
        document = _document(value or b"")
        if document is None or (document.alliance, document.partner) != (terms.digest.hex(), partner):
            return None
        try:
            span, signature = read_span(msgspec.structs.asdict(document)), bytes.fromhex(document.signature)
        except (KorsketchError, ValueError):
            return None
        claim = cls(terms, partner, document.stream, span, document.deployment, signature)
        return claim if terms.is_signed(partner, signature, _PURPOSE, claim._parts()) else None
