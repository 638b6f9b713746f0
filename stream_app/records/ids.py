"""An exact count's entries, to records of the shards topic and back."""

from collections.abc import Iterable, Iterator, Mapping

import cramjam
import msgspec
import numpy as np
from msgspec.structs import replace

from korsketch.internal import exact

from .shards import Ids, unique_name

# A record then stays well under a megabyte, in base64.
_HASHES, _WITH_NAMES = 2**14, 2**11


def to_records(like: Ids, entries: exact.Entries, names: Mapping[int, str] | None = None) -> Iterator[Ids]:
    size = _WITH_NAMES if names else _HASHES
    for part in (entries.take(slice(start, start + size)) for start in range(0, len(entries.ids), size)):
        record = replace(like, writer=unique_name(), hashes=part.ids.astype("<u8").tobytes())
        if part.groups is not None:
            record = replace(record, groups=part.groups.astype("<i8").tobytes())
        if part.tokens is not None:
            record = replace(record, tokens=part.tokens.astype("<u8").tobytes())
        if part.groups is not None and names:
            listed = msgspec.msgpack.encode([names[key] for key in np.unique(part.groups).tolist()])
            record = replace(record, names=bytes(cramjam.zstd.compress(listed, level=1)))
        yield record


def entries_of(records: Iterable[Ids], has_groups: bool, has_tokens: bool = False) -> exact.Entries:
    parts = (
        exact.Entries(np.frombuffer(r.hashes, "<u8"), np.frombuffer(r.groups, "<i8"), np.frombuffer(r.tokens, "<u8"))
        for r in records
    )
    return exact.joined(parts, has_groups, has_tokens)


def names_in(records: Iterable[Ids], keys: set[int]) -> dict[int, str]:
    found: dict[int, str] = {}
    for record in records:
        if len(found) == len(keys):
            break
        own = np.unique(np.frombuffer(record.groups, "<i8")).tolist()
        if any(key not in found for key in keys.intersection(own)):
            names = msgspec.msgpack.decode(cramjam.zstd.decompress(record.names))
            found |= {key: name for key, name in zip(own, names, strict=True) if key in keys}
    return found
