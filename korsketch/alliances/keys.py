"""A partner's secret keys: X25519 for the masks, and Ed25519 for signatures."""

import base64
import hashlib
import json
import os
import threading
from pathlib import Path
from typing import NoReturn, Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from ..errors import KorsketchError, brief
from ..privacy.claims import Claims
from .durable import create_file, create_folder
from .public_keys import PREFIX, PublicKey

_VERSION = 2


class PartnerKey:
    """A partner's secret. Get one from `generate` or `load`. It remembers the rounds in which it has shared."""

    def __init__(self, _secret: bytes) -> None:
        self._exchange = X25519PrivateKey.from_private_bytes(_secret[:32])
        self._signing = Ed25519PrivateKey.from_private_bytes(_secret[32:])
        self._rounds: set[str] = set()
        self._folders: list[Path] = []
        self._claims, self._lock = Claims(), threading.Lock()

    @classmethod
    def generate(cls) -> Self:
        return cls(os.urandom(64))

    @property
    def public(self) -> str:
        """The text to give to the other partners."""
        return PREFIX + b"".join(k.public_key().public_bytes_raw() for k in (self._exchange, self._signing)).hex()

    def save(self, path: str | os.PathLike[str]) -> None:
        """To a new file that only its owner can read. Its rounds go into the folder `PATH.rounds`."""
        secret = base64.b64encode(self._exchange.private_bytes_raw() + self._signing.private_bytes_raw()).decode()
        taken = KorsketchError(f"{path} exists, and a key is never overwritten; choose another name")
        with self._lock:
            if os.path.lexists(path):
                raise taken
            try:
                # The rounds go before the key, so that no crash leaves a key without them.
                for label in self._rounds:
                    _record_round(self._folder(path), label)
                for file in [file for folder in self._folders if folder.is_dir() for file in folder.iterdir()]:
                    _record(self._folder(path) / file.name, {"version": _VERSION})
                if not create_file(Path(path), {"version": _VERSION, "public": self.public, "secret": secret}):
                    raise taken
            except OSError as error:
                raise KorsketchError(f"{path}: {error.strerror}; check the folder and its rights") from None
            self._folders.append(self._folder(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        try:
            with open(path, "rb") as file:
                document = json.loads(file.read(4096))
            key = cls(base64.b64decode(document["secret"], validate=True))
            is_intact = document["version"] == _VERSION and document["public"] == key.public
        except OSError as error:
            raise KorsketchError(f"{path}: {error.strerror}; check the path, or run `korsketch keygen`") from None
        except (ValueError, TypeError, KeyError, RecursionError):
            is_intact = False
        if not is_intact:
            raise KorsketchError(f"{path} is no secret key, or is damaged; name the file that `korsketch keygen` wrote")
        key._folders.append(key._folder(path))
        return key

    def _folder(self, path: str | os.PathLike[str]) -> Path:
        """Each key has its own folder of rounds, so that a new key under an old name starts afresh."""
        return Path(os.path.realpath(path) + ".rounds", hashlib.sha256(self.public.encode()).hexdigest()[:16])

    def __repr__(self) -> str:
        return f"<PartnerKey {self.public[:25]}…>"

    def __reduce__(self) -> NoReturn:
        raise KorsketchError("a copy of a key could share twice in a round; use save and load")


def exchange(key: PartnerKey, other: PublicKey) -> bytes:
    return key._exchange.exchange(other.exchange)


def sign(key: PartnerKey, message: bytes) -> bytes:
    return key._signing.sign(message)


def check_round(key: PartnerKey, label: str) -> None:
    if label in key._rounds or any(_round_file(folder, label).exists() for folder in key._folders):
        raise _used(label)


def use_round(key: PartnerKey, label: str) -> None:
    """Returns only once the round is on the disk, and only to the first caller of any process."""
    with key._lock:
        check_round(key, label)
        try:
            is_first = all(_record_round(folder, label) for folder in key._folders) and key._claims.take(label)
        except OSError as error:
            raise KorsketchError(
                f"cannot record the round in {error.filename}: {error.strerror}; keep the key in a writable folder"
            ) from None
        key._rounds.add(label)
    if not is_first:
        raise _used(label)


def _used(label: str) -> KorsketchError:
    return KorsketchError(
        f"this key has already shared in the round {brief(label)}, and a second share would reveal the first; "
        "send the share that you have, or agree on a new round"
    )


def _round_file(folder: Path, label: str) -> Path:
    return folder / hashlib.sha256(label.encode()).hexdigest()


def _record_round(folder: Path, label: str) -> bool:
    return _record(_round_file(folder, label), {"version": _VERSION, "round": label})


def _record(file: Path, document: dict[str, object]) -> bool:
    """False if the round was already recorded. Only the file's name is ever read."""
    for folder in (file.parent.parent, file.parent):
        create_folder(folder)
    return create_file(file, document)
