"""A partner's public key as text, and the checks that it must pass."""

import re
from functools import lru_cache
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from ..errors import KorsketchError

PREFIX = "korsketch-public-"
_FIELD = 2**255 - 19
_EDWARDS_D = -121665 * pow(121666, -1, _FIELD)
_PROBE = X25519PrivateKey.from_private_bytes(bytes(32))  # no secret: it only tells keys apart


class PublicKey(NamedTuple):
    exchange: X25519PublicKey
    signing: Ed25519PublicKey
    raw: bytes
    identities: tuple[bytes, bytes]  # equal for two keys that one secret would serve


@lru_cache(maxsize=1024)
def read_public_key(text: str) -> PublicKey:
    if not re.fullmatch(PREFIX + "[0-9a-f]{128}", text):
        raise KorsketchError("is malformed; paste the whole line that `korsketch keygen` printed")
    raw = bytes.fromhex(text.removeprefix(PREFIX))
    u, y = int.from_bytes(raw[:32], "little"), int.from_bytes(raw[32:], "little") % 2**255
    on_curve = pow((y * y - 1) * (_EDWARDS_D * y * y + 1), (_FIELD - 1) // 2, _FIELD) in (0, 1)
    if max(u, y) >= _FIELD or not on_curve:
        raise KorsketchError("is malformed, as it is no point of its curve; ask its owner for it again")
    try:
        # The exchange refuses a point of low order. The signing key is tried as the same point of the other curve.
        points = (u, (1 + y) * pow(1 - y, -1, _FIELD) % _FIELD)
        first, second = (_PROBE.exchange(X25519PublicKey.from_public_bytes(n.to_bytes(32, "little"))) for n in points)
    except ValueError:
        raise KorsketchError("is of low order, so it protects nothing; its owner must make a new one") from None
    keys = X25519PublicKey.from_public_bytes(raw[:32]), Ed25519PublicKey.from_public_bytes(raw[32:])
    return PublicKey(*keys, raw, (first, second))
