"""What the partners of an alliance agree on, and the noise that follows from it."""

import hashlib
import math
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import Any

from cryptography.exceptions import InvalidSignature

from ..errors import KorsketchError, brief, whole_number
from ..ids.canonical import checked_steps
from ..ids.weights import WeightTable
from ..kinds import PRESAMPLED
from ..layout import Layout, checked_layout
from ..privacy.noise import checked_cost, step_up
from ..scheme import Scheme
from .keys import PartnerKey, check_round, sign
from .public_keys import PublicKey, read_public_key

MIN_PARTNERS, MAX_PARTNERS = 3, 100


def framed(*parts: str | bytes) -> bytes:
    """Each part behind its length, so that no two lists of parts give the same bytes."""
    encoded = [part.encode() if isinstance(part, str) else part for part in parts]
    return b"".join(len(part).to_bytes(4) + part for part in encoded)


def checked_text(what: str, text: object) -> str:
    if not (isinstance(text, str) and 0 < len(text) <= 100 and text.isprintable() and text == text.strip()):
        raise KorsketchError(f"{what} must be 1 to 100 printable characters with no space at an end, not {brief(text)}")
    return text


def checked_honest(honest: object, partners: int) -> int:
    if not MIN_PARTNERS <= partners <= MAX_PARTNERS:
        cure = "for two, exchange plain releases" if partners < MIN_PARTNERS else "split it"
        raise KorsketchError(f"an alliance has {MIN_PARTNERS} to {MAX_PARTNERS} partners, not {partners:,}; {cure}")
    return partners // 2 + 1 if honest is None else whole_number("honest", honest, 2, partners - 1)


@lru_cache(maxsize=256)
def share_probability(epsilon: float, snapshots: int, honest: int) -> float:
    """The least p_j at which `honest` partners' noise together is a release's: (1 − 2p_j)^h ≤ 1 − 2p."""
    with localcontext(Context(prec=60)):
        contrast = 1 - 2 * Decimal(PRESAMPLED.flip_probability(epsilon, snapshots))
        return step_up((1 - (contrast.ln() / honest).exp()) / 2)


def union_probability(epsilon: float, snapshots: int, honest: int, partners: int) -> float:
    """The flip probability of all the shares' XOR."""
    exponent = partners * math.log1p(-2 * share_probability(epsilon, snapshots, honest))
    return min(-math.expm1(exponent) / 2, 0.5 - 2**-53)


def colluding_epsilon(epsilon: float, snapshots: int, honest: int) -> float:
    """What a share costs once every other partner has taken its masks off: ln((1 + r^k) / 2) at p_j."""
    p = share_probability(epsilon, snapshots, honest)
    exponent = snapshots * math.log((1 - p) / p)
    return exponent + math.log1p(math.exp(-exponent)) - math.log(2)


@dataclass(frozen=True)
class Terms:
    partners: tuple[tuple[str, str], ...]  # each name and public key, in the order of the names
    epsilon: float
    honest: int
    scheme: Scheme

    @cached_property
    def keys(self) -> dict[str, PublicKey]:
        return {name: read_public_key(text) for name, text in self.partners}

    @cached_property
    def digest(self) -> bytes:
        scheme, layout = self.scheme, self.scheme.layout
        numbers = struct.pack(">4Qd", layout.buckets, layout.levels, layout.seed, self.honest, self.epsilon)
        partners = [part for name, key in self.keys.items() for part in (name, key.raw)]
        words = scheme.weights or "", ",".join(scheme.normalize)
        return hashlib.sha256(framed("korsketch alliance 2", numbers, *words, *partners)).digest()

    @property
    def fingerprint(self) -> str:
        return self.digest[:12].hex("-", 2)

    def sign(self, key: PartnerKey, purpose: str, parts: Iterable[str]) -> bytes:
        return sign(key, framed(purpose, self.digest, *parts))

    def is_signed(self, partner: str, signature: bytes, purpose: str, parts: Iterable[str]) -> bool:
        try:
            self.keys[partner].signing.verify(signature, framed(purpose, self.digest, *parts))
        except InvalidSignature:
            return False
        return True

    def alliance(self) -> "Alliance":
        alliance = object.__new__(Alliance)
        alliance._terms = self
        return alliance

    def partner_for(self, key: PartnerKey, label: str) -> str:
        """Refuses a key that is not in the alliance, or has shared under that label."""
        partner = self.partner_with(key.public)
        check_round(key, label)
        return partner

    def partner_with(self, public: str) -> str:
        for name, text in self.partners:
            if text == public:
                return name
        raise KorsketchError(
            f"the key {public[:25]}… is not in the alliance of {brief(', '.join(self.keys))}; use the key whose "
            "public key you gave them"
        )


def checked_terms(partners: object, epsilon: object, honest: object, scheme: Scheme) -> Terms:
    if not isinstance(partners, Mapping):
        raise KorsketchError("partners must map each name to its public key, as a dict does")
    honest, owners = checked_honest(honest, len(partners)), dict[bytes, str]()
    for name, text in partners.items():
        checked_text("a partner's name", name)
        try:
            key = read_public_key(text if isinstance(text, str) else "")
        except KorsketchError as error:
            raise KorsketchError(f"the public key of the partner {name} {error}") from None
        for identity in key.identities:
            if owners.setdefault(identity, name) != name:
                raise KorsketchError(
                    f"one public key is listed twice, for {owners[identity]} and {name}; each partner needs its own"
                )
    return Terms(tuple(sorted(partners.items())), checked_cost(epsilon, 1)[0], honest, scheme)


class Alliance:
    """Partners who learn the size of their union, and nothing else.

    `honest` is how many are trusted not to pool their secrets; by default, a majority. `weights` and `normalize`
    are those that every partner's sketch must have.
    """

    def __init__(
        self,
        partners: Mapping[str, str],
        epsilon: float,
        layout: Layout | None = None,
        honest: int | None = None,
        *,
        weights: Mapping[Any, float] | None = None,
        normalize: Iterable[str] = (),
    ) -> None:
        layout, steps = checked_layout(layout), checked_steps(normalize)
        table = WeightTable({} if weights is None else weights, layout.seed, steps)
        self._terms = checked_terms(partners, epsilon, honest, Scheme(PRESAMPLED, layout, table.digest, steps))

    @property
    def partners(self) -> Mapping[str, str]:
        return MappingProxyType(dict(self._terms.partners))

    @property
    def epsilon(self) -> float:
        return self._terms.epsilon

    @property
    def layout(self) -> Layout:
        return self._terms.scheme.layout

    @property
    def honest(self) -> int:
        return self._terms.honest

    @property
    def fingerprint(self) -> str:
        """Partners who read out the same one have agreed on everything."""
        return self._terms.fingerprint

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Alliance) and self._terms == other._terms

    def __hash__(self) -> int:
        return hash(self._terms)

    def __repr__(self) -> str:
        return f"<Alliance {self.fingerprint} of {len(self.partners)}, epsilon={self.epsilon:g}>"


def terms_of(alliance: Alliance) -> Terms:
    if not isinstance(alliance, Alliance):
        raise KorsketchError(f"alliance must be an Alliance, not a {type(alliance).__name__}")
    return alliance._terms
