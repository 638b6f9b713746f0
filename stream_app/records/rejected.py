"""The records of the rejected topic, as docs/topics.md defines them. They are private, and hold raw events."""

import msgspec


class Rejected(msgspec.Struct, frozen=True, kw_only=True):
    version: int
    topic: str
    partition: int
    offset: int
    streams: list[str]
    reason: str
    value: bytes | None
