"""A second implementation, from docs/format.md alone."""

import base64
import hashlib
import json
import re
import struct

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from xxhash import xxh3_64_hexdigest

from korsketch import Layout, Release, Share
from korsketch.ids.canonical import canonical
from tests.library.helpers import cells, released
from tests.manual import blocks, text


def test_the_formats_test_vectors_are_true():
    vectors = re.findall(r"^\| `(.+)` \| (\d+) \| ([\d.]+) \| `(\w+)` \| (\w+) \| (\d+) \|$", text("format.md"), re.M)
    assert len(vectors) == 9
    for id, seed, weight, digest, level, bucket in vectors:
        assert xxh3_64_hexdigest(id.encode(), int(seed)) == digest
        expected = [] if level == "none" else [int(level) * 16384 + int(bucket)]
        assert cells([id], layout=Layout(seed=int(seed)), weights={id: float(weight)}) == expected
    assert json.loads(released([], weights={"bob": 0.5, "42": 0.25, "x": 1}).to_json())["weights"] in text("format.md")


def test_a_release_written_from_the_formats_page_alone_is_ours():
    bits = 0
    for id in ("alice@example.com", "bob", "42", "carol"):
        high, low = divmod(int(xxh3_64_hexdigest(id.encode(), 7), 16), 2**32)
        if (level := 32 - high.bit_length()) < 2:
            bits |= 1 << 31 - (level * 16 + (low * 16 >> 32))
    example = blocks("json", "format.md")[0]
    document = json.loads(example)
    covered = f"occupancy\n\n\ntight\n{document['source']}\n".encode() + struct.pack(
        ">4Q3d", 16, 2, 7, 1, 100, 2**-53, 0
    )
    assert document["checksum"] == hashlib.sha256(covered + bits.to_bytes(4)).hexdigest()
    assert base64.b64decode(document["bits"]) == bits.to_bytes(4)
    ours = released(["alice@example.com", "bob", 42, "carol"], layout=Layout(16, 2, 7))
    assert (Release.from_json(example).bits == ours.bits).all()


def test_the_vectors_of_normalisation_are_true():
    vectors = re.findall(r"^\| `(\S*\\u\S+)` \| `(\S+)` \| `(\S+)` \|$", text("format.md"), re.M)
    assert len(vectors) == 7
    for before, steps, after in vectors:
        assert canonical(json.loads(f'"{before}"'), tuple(steps.split(","))) == json.loads(f'"{after}"').encode()


def test_a_share_written_from_the_formats_page_alone_is_ours():
    def frame(*parts):
        return b"".join(len(p).to_bytes(4) + p for p in (p.encode() if isinstance(p, str) else p for p in parts))

    example = blocks("json", "format.md")[1]
    document, secret, bits = json.loads(example), bytes([1]) * 32, 0
    keys = {name: bytes.fromhex(key[-128:]) for name, key in document["alliance"]["partners"].items()}
    partners = [part for pair in sorted(keys.items()) for part in pair]
    numbers = struct.pack(">4Qd", 16, 2, 7, 2, 100)
    digest = hashlib.sha256(frame("korsketch alliance 2", numbers, "", "", *partners)).digest()
    context = frame(digest, (1).to_bytes(8), "label", "2027-01")
    for other in ("bob", "eve"):
        shared = X25519PrivateKey.from_private_bytes(secret).exchange(
            X25519PublicKey.from_public_bytes(keys[other][:32])
        )
        key = HKDF(SHA256(), 32, None, frame("korsketch mask 2", context, "ann", other)).derive(shared)
        mask = Cipher(algorithms.ChaCha20(key, bytes(16)), None).encryptor().update(bytes(4))
        assert f"`{mask.hex()}`" in text("format.md")
        bits ^= int.from_bytes(mask)
    signed = frame("korsketch share 2", context, "ann", "", bits.to_bytes(4))
    assert Ed25519PrivateKey.from_private_bytes(secret).sign(signed).hex() == document["signature"]
    assert base64.b64decode(document["bits"]) == bits.to_bytes(4) and digest[:12].hex("-", 2) in text("format.md")
    assert Share.from_json(example).to_json() == example.strip()
