"""From a pre-sampled sketch to a share, and from all the shares of a round to their union.

Lemma: against outsiders and any k − h partners together, a partner's shares of one sketch are ε-differentially private.
Assumptions: X25519, HKDF and ChaCha20 are secure, so that a mask is fair coins to all but its pair; the public keys
are really the partners'; a key makes one share in a round. The construction has had no outside audit.
Proof. The others can take off every mask that they hold. What is left on the h honest shares are the masks among
those h, which link them all. So any h − 1 of the shares are fair coins, and all that they say together is their
XOR: the honest sketches and the honest noise. That noise flips a bit with a p′ that has
1 − 2p′ = (1 − 2p_j)^h ≤ 1 − 2p, and the other honest sketches do not depend on this partner's ids. So the XOR is
a release with at least the noise p, processed further. Rounds have unrelated masks, so that holds for each snapshot.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ..arrays import Bits, pack
from ..errors import KorsketchError
from ..noisy import NoisySketch
from ..privacy.noise import flips
from .keys import PartnerKey, exchange, sign
from .terms import Terms, framed, share_probability, union_probability

Round = tuple[str, ...]  # a label; or a stream's window_start, window_end and as_of


@dataclass(frozen=True)
class MaskedSketch:
    terms: Terms
    partner: str
    round: Round
    snapshots: int
    stream: str  # empty under a label
    packed: bytes
    signature: bytes

    def signed_bytes(self) -> bytes:
        context = _context(self.terms, self.round, self.snapshots)
        return framed("korsketch share 2", context, self.partner, self.stream, self.packed)

    def check_signature(self) -> None:
        try:
            self.terms.keys[self.partner].signing.verify(self.signature, self.signed_bytes())
        except InvalidSignature:
            raise KorsketchError("its signature is wrong, so it was edited or is not that partner's") from None


def _context(terms: Terms, round: Round, snapshots: int) -> bytes:
    return framed(terms.digest, snapshots.to_bytes(8), "label" if len(round) == 1 else "window", *round)


def with_mask(
    packed: bytes, terms: Terms, key: PartnerKey, pair: tuple[str, str], round: Round, snapshots: int
) -> bytes:
    """XORs the mask of a pair: the key's partner, and another."""
    info = framed("korsketch mask 2", _context(terms, round, snapshots), *sorted(pair))
    secret = HKDF(SHA256(), 32, None, info).derive(exchange(key, terms.keys[pair[1]]))
    return Cipher(algorithms.ChaCha20(secret, bytes(16)), None).encryptor().update(packed)


def masked(terms: Terms, key: PartnerKey, raw: Bits, round: Round, snapshots: int, stream: str = "") -> MaskedSketch:
    """The only way from raw bits to a share. Of the calls for one key and round, only one may ever be published."""
    partner = terms.partner_with(key.public)
    packed = pack(raw ^ flips(len(raw), share_probability(terms.epsilon, snapshots, terms.honest)))
    for other in terms.keys.keys() - {partner}:
        packed = with_mask(packed, terms, key, (partner, other), round, snapshots)
    unsigned = MaskedSketch(terms, partner, round, snapshots, stream, packed, b"")
    return replace(unsigned, signature=sign(key, unsigned.signed_bytes()))


def unmasked(shares: Sequence[MaskedSketch]) -> NoisySketch:
    """The release of the union. An error blames a share that differs from most."""
    terms = Counter(share.terms for share in shares).most_common(1)[0][0]
    round, snapshots = Counter((share.round, share.snapshots) for share in shares).most_common(1)[0][0]
    for share in shares:
        if share.terms != terms:
            raise KorsketchError(
                f"the share of {share.partner} is from another alliance ({share.terms.fingerprint}, not "
                f"{terms.fingerprint}); all partners must use the same file"
            )
        if (share.round, share.snapshots) != (round, snapshots):
            raise KorsketchError(
                f"the share of {share.partner} is from another round ({_shown(share.round, share.snapshots)}, not "
                f"{_shown(round, snapshots)}); get its share of this one"
            )
    partners = Counter(share.partner for share in shares)
    if repeated := [name for name, count in partners.items() if count > 1]:
        raise KorsketchError(f"the share of {repeated[0]} is repeated; pass each partner's once")
    if missing := [name for name in terms.keys if name not in partners]:
        raise KorsketchError(f"the share of {', '.join(missing)} is missing; a round has a figure only with them all")
    packed = np.bitwise_xor.reduce([np.frombuffer(share.packed, np.uint8) for share in shares]).tobytes()
    p = union_probability(terms.epsilon, snapshots, terms.honest, len(shares))
    return NoisySketch(terms.scheme, terms.epsilon, snapshots, "tight", p, "", None, packed)


def _shown(round: Round, snapshots: int) -> str:
    return " ".join(round) + (f" with {snapshots} snapshots" if snapshots > 1 else "")
