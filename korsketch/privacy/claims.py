"""What only one process may do, of those that `os.fork` has given copies of one object."""

import hashlib
import os
import secrets
import tempfile
import threading
import weakref
from contextlib import suppress


class _Register:
    """A nameless file that forks inherit. Appends are atomic, and the first entry under a name wins."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        self._identity = os.fstat(self._file.fileno())
        weakref.finalize(self, self._file.close)

    def first(self, name: bytes, process: bytes) -> bytes:
        """Empty where it cannot tell, as in a daemon that has closed its files."""
        with suppress(OSError):
            descriptor = self._file.fileno()
            if os.path.samestat(os.fstat(descriptor), self._identity):
                self._file.write(name + process)
                entries = os.pread(descriptor, os.fstat(descriptor).st_size, 0)
                return entries.partition(name)[2][: len(process)]
        return b""


class _Family:
    def __init__(self) -> None:
        self.live: weakref.WeakSet[Claims] = weakref.WeakSet()
        self.register: _Register | None = None
        self.begin()

    def begin(self) -> None:
        self.lock, self._token = threading.RLock(), secrets.token_bytes(16)

    @property
    def process(self) -> bytes:
        """A process id alone can be given out again, and a token alone misses a fork that runs no hooks."""
        return self._token + os.getpid().to_bytes(8)

    def before_fork(self) -> None:
        self.lock.acquire()
        with suppress(OSError):  # without a register, the maker alone may claim
            for claims in self.live:
                self.register = self.register or _Register()
                claims.register = claims.register or self.register


_family = _Family()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_family.before_fork, after_in_parent=lambda: _family.lock.release(), after_in_child=_family.begin
    )


class Claims:
    def __init__(self) -> None:
        self.register: _Register | None = None
        self._salt, self._maker = secrets.token_bytes(16), _family.process
        self._owners: dict[str, bytes] = {}
        with _family.lock:
            _family.live.add(self)

    def take(self, name: str = "") -> bool:
        """Whether this process was the first to ask for that name."""
        with _family.lock:
            if name not in self._owners:
                entry = hashlib.sha256(self._salt + name.encode()).digest()
                self._owners[name] = self.register.first(entry, _family.process) if self.register else self._maker
            return self._owners[name] == _family.process
