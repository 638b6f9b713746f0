"""A file or standard input, unpacked, as bytes."""

import gzip
import io
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from tqdm import tqdm

from korsketch import KorsketchError

_PEEK = 4096
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV UTF-8",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"BZh91AY": "packed with bzip2; unpack it, or use gzip",
}


@dataclass(frozen=True)
class File:
    """A file's name, and what the user says about reading it."""

    name: str
    format: str | None = None
    encoding: str | None = None
    nulls: Sequence[str] = ()
    verbatim: bool = False


class _Tap(io.RawIOBase):
    """Reports progress, and reads a first block whole even from a slow pipe, so that `peek` can be trusted."""

    def __init__(self, source: IO[bytes] | gzip.GzipFile, progress: Any = None) -> None:
        self._source, self._progress = source, progress

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._source.read(len(buffer))
        buffer[: len(data)] = data
        if self._progress is not None:
            self._progress.update(len(data))
        return len(data)


def head(stream: io.BufferedReader) -> bytes:
    return stream.peek(_PEEK)[:_PEEK]


def spooled(stream: io.BufferedReader, stack: ExitStack) -> IO[bytes]:
    """A seekable copy, for the formats whose index is at their end."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy


@contextmanager
def open_unpacked(name: str) -> Iterator[io.BufferedReader]:
    """Shows progress on a terminal. `-` is standard input."""
    try:
        with ExitStack() as stack:
            raw = sys.stdin.buffer if name == "-" else stack.enter_context(open(name, "rb"))
            size = None if name == "-" else Path(name).stat().st_size or None
            progress = stack.enter_context(_progress(size))
            stream: io.BufferedReader = io.BufferedReader(_Tap(raw, progress), 2**16)
            if head(stream).startswith(b"\x1f\x8b"):
                stream = io.BufferedReader(_Tap(gzip.GzipFile(fileobj=stream)), 2**16)
            elif head(stream).startswith(b"PK\x03\x04"):
                archive = zipfile.ZipFile(spooled(stream, stack))
                member = _only_member(archive)
                progress.reset(member.file_size)
                stream = io.BufferedReader(_Tap(archive.open(member), progress), 2**16)
            for magic, what in _UNREAD.items():
                if head(stream).startswith(magic):
                    raise KorsketchError(f"it is {what}")
            yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, NotImplementedError):
        raise KorsketchError("its compressed data is truncated or damaged; get a whole copy") from None
    except OSError as error:
        raise KorsketchError(f"{error.strerror or error}; check the path") from None


def _progress(size: int | None) -> Any:
    return tqdm(total=size, unit="B", unit_scale=True, disable=None, leave=False, delay=1)


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
        raise KorsketchError("it is a spreadsheet's workbook; save it as CSV UTF-8")
    members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX/")]
    if len(members) != 1 or members[0].flag_bits & 1:
        raise KorsketchError("a zip archive must hold one file, with no password; unpack it first")
    return members[0]
