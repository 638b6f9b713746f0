"""Bytes to text, whatever encoding a file was saved in."""

import codecs
import io
import logging
import re
from collections.abc import Iterable, Iterator

from korsketch import KorsketchError

from .opening import head, open_unpacked

log = logging.getLogger(__name__)
MAX_LINE = 2**20  # characters; Kafka's default limit on a record is about the same
PIECE = 2**17  # characters; a piece's rows stay in the processor's cache
SAMPLE_LINES = 100
_MAX_BLANK_LINES, _LINES_A_CHARACTER = 2**20, 16
_GLANCE = 256
_WITHOUT_BLANKS = str.maketrans("", "", ' \t\n\v\f\xa0\ufeff,;|\x01"')
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FENCE = re.compile(r"```\w*\s*")  # left over when text is pasted from Markdown
_UNDECODED = re.compile("[\udc80-\udcff]")
# Western text has accented letters and a few signs, scattered among ASCII. Other code pages do not look so.
_NOT_WESTERN = re.compile(r"[^\x00-\x7fÀ-ÖØ-öø-ÿ€£°§©®«»‘’“”–—…\xa0]|[^\x00-\x7f]{3}")


def _encoding_of(start: bytes, named: str | None = None) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if named:
        return named
    if start[1::2].count(0) > len(start) / 8:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 8 else "utf-8"


def read_text(stream: io.BufferedReader, named: str | None) -> Iterator[str]:
    """Pieces of text, with \\n for any line end. Bytes that are not UTF-8 are kept for `CodePage`."""
    encoding = _encoding_of(head(stream), named)
    try:
        text = io.TextIOWrapper(stream, encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except (LookupError, ValueError):
        raise KorsketchError(f"{encoding!r} is no encoding; try a name like cp1252 or utf-16") from None
    try:
        yield from _not_all_blank(iter(lambda: text.read(PIECE), ""))
    except UnicodeError:
        raise KorsketchError(f"it is not valid {encoding}; name its encoding with --encoding") from None


def _not_all_blank(pieces: Iterator[str]) -> Iterator[str]:
    """A small packed file can hold a billion blank lines."""
    lines = content = 0
    for piece in pieces:
        if len(piece[:_GLANCE].translate(_WITHOUT_BLANKS)) > _GLANCE // 2:  # which spares most pieces a whole count
            content += len(piece) // 2
        else:
            content, lines = content + len(piece.translate(_WITHOUT_BLANKS)), lines + piece.count("\n")
        if lines > _MAX_BLANK_LINES + _LINES_A_CHARACTER * content:
            raise KorsketchError(f"it has over {_MAX_BLANK_LINES:,} blank lines, and little else; take them out")
        yield piece


def whole_lines(pieces: Iterable[str]) -> Iterator[str]:
    """Some lines at a time, without the last one's end."""
    rest, number = "", 1
    for piece in pieces:
        first_end, last_end = piece.find("\n"), piece.rfind("\n")
        if len(rest) + (len(piece) if first_end < 0 else first_end) > MAX_LINE:
            raise KorsketchError(f"line {number} is over {MAX_LINE:,} characters; put one row on each line")
        if "\0" in piece:
            number += piece.count("\n", 0, piece.index("\0"))
            raise KorsketchError(f"line {number} holds a NUL, so this is not text; export it again")
        if last_end < 0:
            rest += piece
            continue
        text, rest, number = rest + piece[:last_end], piece[last_end + 1 :], number + piece.count("\n")
        has_marks = "\ufeff" in text or ("`" in text and "```" in text)
        yield "\n".join(map(_bare, text.split("\n"))) if has_marks else text
    if last := _bare(rest).rstrip("\x1a"):  # DOS tools end a file with Ctrl-Z
        yield last


def _bare(line: str) -> str:
    line = line.lstrip("\ufeff")  # files joined end to end keep their marks
    return "" if _FENCE.fullmatch(line) else line


def first_lines(blocks: Iterator[str]) -> list[str]:
    """Takes whole blocks, until it has a sample."""
    lines: list[str] = []
    while len(lines) < SAMPLE_LINES and sum(map(len, lines)) < MAX_LINE and (block := next(blocks, None)) is not None:
        lines += block.split("\n")
    return lines


class CodePage:
    """Reads what was not UTF-8 as Windows-1252, and says so, if it looks like that. Else it refuses."""

    def __init__(self, name: str) -> None:
        self._name, self._told = name, False

    def repair(self, text: str, line: int | None = None) -> str:
        if text.isascii() or not _UNDECODED.search(text):
            return text
        try:
            repaired = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        except UnicodeError:
            repaired = "\ufffd"
        if _NOT_WESTERN.search(repaired):
            raise KorsketchError(
                f"{f'line {line}' if line else 'the text'} is not UTF-8 and its code page is ambiguous; save it "
                "as UTF-8" + (", or name the code page, as in --encoding cp1251" if line else "")
            )
        if not self._told:
            self._told = True
            log.warning("%s is not UTF-8, and was read as Windows-1252; --encoding names another", self._name)
        return repaired


def read_small_text(name: str, limit: int) -> str:
    """A whole file of at most `limit` bytes, such as a configuration or a release."""
    with open_unpacked(name) as stream:
        data = stream.read(limit + 1)
    if len(data) > limit:
        raise KorsketchError(f"it is over the limit of {limit:,} bytes; check that it is the right file")
    try:
        text = data.decode(_encoding_of(data[:4096]), "surrogateescape")
    except UnicodeError:
        raise KorsketchError("its text is damaged; save it as UTF-8") from None
    return CodePage(name).repair(re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")))
