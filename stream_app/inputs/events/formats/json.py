"""JSON, bare or behind a registry's frame. Its schema is never needed."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from korsketch import KorsketchError
from korsketch.internal import Ints

from ...forgiving_json import parse_json
from ..columns import EACH, WHOLE, Columns, Fields, Problems, Wanted, attribute, column_of
from ..values import Values
from .base import EMPTY, Format, Header
from .framing import frame_of

_FAILURES = (ValueError, RecursionError)
_RUN = 20  # values that are tried together once a whole slice has failed


class Json(Format):
    """msgspec skips all but the wanted fields of the usual values. Any other goes to `read_plainly`."""

    name, title = "json", "JSON"

    def columns(self, values: Values, header: Header) -> tuple[Columns, Problems]:
        documents, unusual = self._usual_documents(values)
        columns = {path: column_of(documents, path) for path in self.paths}
        others, problems = {}, {}
        for row in unusual:
            try:
                others[row] = self.read_plainly(values[row])
            except KorsketchError as error:
                problems[row] = str(error)
        for path, column in columns.items():
            for row, value in zip(others, column_of(list(others.values()), path), strict=True):
                column[row] = value
        return columns, problems

    def read_plainly(self, value: bytes | None) -> object:
        """One value, whole. This defines what the fast path must find in its fields."""
        if not value:
            raise KorsketchError(EMPTY.format(self.part))
        if value[0] in (0, 3) and (frame := frame_of(value)).size:
            value = frame.unwrap(Values.of([value]))[0] or b""
        try:
            document = parse_json(value)
        except KorsketchError:
            raise KorsketchError(self._fault(value)) from None
        if isinstance(document, dict) or WHOLE in self.wanted or (isinstance(document, list) and EACH in self.wanted):
            return document
        if isinstance(document, str) and document.lstrip().startswith(("{", "[", '"')):  # encoded twice
            return document
        cure = '; if it is an array of events, set events = "[]"' * (
            isinstance(document, list) and self.part == "value"
        )
        raise KorsketchError(f"the {self.part} is not a valid JSON object{cure}")

    def _fault(self, value: bytes) -> str:
        if value.count(b"{") + value.count(b"[") - value.count(b"}") - value.count(b"]") > 1000:
            return f"the {self.part} is cut short, and nested too deeply"
        if value.lstrip().startswith((b"{", b"[")) or (value.isascii() and min(value, default=0) > 8):
            return f"the {self.part} is not a valid JSON object"
        key = "format" if self.part == "value" else "key_format"
        return f'the {self.part} is not JSON in UTF-8; if it is Avro or Protobuf, set {key} = "avro" or "protobuf"'

    @cached_property
    def _decoder(self) -> msgspec.json.Decoder[Any]:
        return msgspec.json.Decoder(_type(self.wanted, is_root=True))

    def _usual_documents(self, values: Values) -> tuple[list[Any], list[int]]:
        """With an empty object for each unusual value, and the rows of those."""
        if (framed := (values.first_bytes() == 0) & (values.sizes > 5)).any():
            ids = values.array.take(values.starts[:, None] + np.arange(1, 5), mode="clip")
            values = values.after(5 * (framed & (ids[:, 0] < 128) & ids.any(axis=1)))
        documents: list[Any] = []
        unusual: list[int] = []
        odd = np.flatnonzero(~values.are_braced())
        if len(odd) * _RUN > len(values) or (lines := values.lines()) is None:
            self._add_each(documents, unusual, values.data, values.starts, values.ends)
        elif len(odd) or not self._add_lines(documents, lines, len(values)):
            view, starts, ends = memoryview(lines), values.starts - values.starts[0], values.ends - values.starts[0]
            edges, odd_runs = [*starts[::_RUN].tolist(), len(lines)], set((odd - odd % _RUN).tolist())
            for row, (start, end) in zip(range(0, len(values), _RUN), pairwise(edges), strict=True):
                if row in odd_runs or not self._add_lines(documents, view[start:end], min(_RUN, len(ends) - row)):
                    self._add_each(documents, unusual, lines, starts[row : row + _RUN], ends[row : row + _RUN])
        return documents, unusual

    def _add_lines(self, documents: list[Any], lines: bytearray | memoryview, count: int) -> bool:
        """Values that begin with { and end with }: all in one call, or none.

        No string holds a raw newline, and no object or array holds }, a newline and {. So each value ends where an
        object does, and with as many objects as values, each value is exactly one.
        """
        try:
            found = self._decoder.decode_lines(lines)
        except _FAILURES:
            return False
        documents += found if len(found) == count else ()
        return len(found) == count

    def _add_each(
        self, documents: list[Any], unusual: list[int], data: bytes | bytearray, starts: Ints, ends: Ints
    ) -> None:
        rest = map(self._decoder.decode, map(memoryview(data).__getitem__, map(slice, starts.data, ends.data)))
        total = len(documents) + len(starts)
        while len(documents) < total:
            try:
                documents.extend(rest)  # keeps what came before a failure, and resumes after it
            except _FAILURES:
                unusual.append(len(documents))
                documents.append(self._decoder.decode(b"{}"))


def _type(wanted: Wanted, is_root: bool = False) -> Any:
    """Below the root, text may hold more JSON, and null may stand for an object or an array."""
    if WHOLE in wanted:
        return Any
    names = {attribute(name): name for name in wanted if name != EACH}
    fields = [(slot, _type(wanted[name]), None) for slot, name in names.items()]
    try:
        kinds: Any = msgspec.defstruct("Some", fields, bases=(Fields,), rename=names)
    except ValueError:  # a name that JSON must escape
        kinds = dict
    if EACH in wanted:
        kinds = list[_type(wanted[EACH])] | kinds  # type: ignore[misc]
    return kinds if is_root else kinds | str | None
