"""A file or standard input, unpacked, as bytes."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import zstandard
from tqdm import tqdm

from korsketch import KorsketchError

tqdm.set_lock(threading.RLock())  # its own takes a semaphore, which a worker's quick exit would leak
_PEEK = 4096
_MAX_PACKINGS = 3
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook, or one with a password; save it as .xlsx or CSV UTF-8",
    rb"\x04\x22\x4d\x18": "packed with lz4; unpack it, or use gzip",
    rb"\xff\x06\0\0sNaPpY|\x82SNAPPY": "packed with Snappy; unpack it, or use gzip",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ][0 ][0\0]": "an archive; unpack it, and name its folder",
    rb"Obj\x01": "an Avro file; export it as Parquet or CSV",
    rb"ORC(?s:.*?)[\0\x02-\x08]": "an ORC file; export it as Parquet or CSV",
    rb"ARROW1\0|FEA1\0|\xff{4}..\0\0\x10\0\0\0": "an Arrow or Feather file; export it as Parquet or CSV",
}
_DAMAGED = (EOFError, zlib.error, zipfile.BadZipFile, lzma.LZMAError, zstandard.ZstdError)
_TRUNCATED = "its compressed data is truncated or damaged; get a whole copy"


class _Tap(io.RawIOBase):
    """Reports progress, and reads a first block whole even from a slow pipe, so that `peek` can be trusted."""

    def __init__(self, source: Any, progress: Any = None) -> None:
        self._source, self._progress = source, progress

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._source.read(len(buffer))
        buffer[: len(data)] = data
        if self._progress is not None:
            self._progress.update(len(data))
        return len(data)


class _Zstd:
    """Frame by frame, since the library's own reader takes a truncated file for a whole one."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source, self._unpacked = source, io.BytesIO()
        self._decompressor = zstandard.ZstdDecompressor(max_window_size=2**31)
        self._frame = self._decompressor.decompressobj()

    def read(self, size: int) -> bytes:
        data = self._unpacked.read(size)
        while len(data) < size:
            # A little at a time, as 4 bytes may unpack to 128 KiB.
            packed = self._frame.unused_data or self._source.read(512)
            if not packed:
                if not self._frame.eof:
                    raise EOFError
                break
            if self._frame.eof:
                self._frame = self._decompressor.decompressobj()
            self._unpacked = io.BytesIO(self._frame.decompress(packed))
            data += self._unpacked.read(size - len(data))
        return data


_PACKINGS: dict[bytes, Callable[[IO[bytes]], object]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _Zstd,
}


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
            yield _unpacked(io.BufferedReader(_Tap(raw, progress), 2**16), stack, progress)
    except _DAMAGED:
        raise KorsketchError(_TRUNCATED) from None
    except OSError as error:  # those of gzip and bz2 have no number
        raise KorsketchError(f"{error.strerror}; check the path" if error.errno else _TRUNCATED) from None


def is_workbook(stream: io.BufferedReader) -> bool:
    """The only zip archives that are left packed."""
    return head(stream).startswith(b"PK\x03\x04")


def _unpacked(stream: io.BufferedReader, stack: ExitStack, progress: Any) -> io.BufferedReader:
    for _ in range(_MAX_PACKINGS + 1):
        start = head(stream)
        if unpack := next((unpack for magic, unpack in _PACKINGS.items() if re.match(magic, start)), None):
            stream = io.BufferedReader(_Tap(unpack(stream)), 2**16)
        elif start.startswith(b"PK\x03\x04"):
            copy = spooled(stream, stack)
            try:
                archive = zipfile.ZipFile(copy)
                if "[Content_Types].xml" in archive.namelist():
                    copy.seek(0)
                    return io.BufferedReader(_Tap(copy), 2**16)
                member = _only_member(archive)
                opened = archive.open(member)
            except KorsketchError:
                raise
            except (ValueError, OSError, OverflowError, RuntimeError):
                raise KorsketchError(_TRUNCATED) from None
            progress.reset(member.file_size)
            stream = io.BufferedReader(_Tap(opened, progress), 2**16)
        elif what := next((what for magic, what in _UNREAD.items() if re.match(magic, start)), None):
            raise KorsketchError(f"it is {what}")
        else:
            return stream
    raise KorsketchError(f"it is packed more than {_MAX_PACKINGS} times over; unpack it first")


def _progress(size: int | None) -> Any:
    return tqdm(total=size, unit="B", unit_scale=True, disable=None, leave=False, delay=1)


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if "mimetype" in archive.namelist():
        raise KorsketchError("it is an OpenDocument workbook; save it as .xlsx or CSV UTF-8")
    members = [m for m in archive.infolist() if not re.search("^__MACOSX/|/$", m.filename)]
    if len(members) != 1 or members[0].flag_bits & 1:
        raise KorsketchError("a zip archive must hold one file, with no password; unpack it first")
    return members[0]
