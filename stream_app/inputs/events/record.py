"""One record of a topic."""

from contextlib import suppress

import msgspec

MAX_RECORD_BYTES = 32 * 2**20  # unpacked


class Record(msgspec.Struct, gc=False):
    """One that is too large, or in a malformed batch, has an empty value. Only a tombstone has none."""

    offset: int
    timestamp: int
    value: bytes | None
    key: bytes | None = None
    headers: bytes = b"\0"  # as Kafka writes them, since few streams read any

    def __repr__(self) -> str:
        return f"<Record {self.offset}>"

    def header(self, name: str) -> bytes | None:
        """The last of that name."""
        return None if self.headers == b"\0" else self.all_headers().get(name.encode())

    def all_headers(self) -> dict[bytes, bytes | None]:
        """They end at one that does not fit in the record."""
        data, found = self.headers, dict[bytes, bytes | None]()
        with suppress(IndexError):
            count, at = varint(data, 0)
            for _ in range(count):
                name_size, name_at = varint(data, at)
                size, start = varint(data, name_at + max(name_size, 0))
                if name_size < 0 or (at := start + max(size, 0)) > len(data):
                    break
                found[data[name_at : name_at + name_size]] = None if size < 0 else data[start:at]
        return found


def varint(data: bytes, at: int) -> tuple[int, int]:
    """A zigzag integer, as Kafka and Avro write them, and where it ends. Raises IndexError where there is none."""
    value = data[at]
    if value < 128:
        return UNZIGZAGGED[value], at + 1
    if (byte := data[at + 1]) < 128:
        return UNZIGZAGGED[value - 128 + 128 * byte], at + 2
    value = shift = 0
    while (byte := data[at]) > 127:
        value, shift, at = value | (byte & 127) << shift, shift + 7, at + 1
        if shift > 63:
            raise IndexError
    value = (value | byte << shift) & 0xFFFF_FFFF_FFFF_FFFF
    return (value >> 1) ^ -(value & 1), at + 1


UNZIGZAGGED = [(value >> 1) ^ -(value & 1) for value in range(2**14)]
