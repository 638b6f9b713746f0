"""What a stage returns."""

from typing import NamedTuple


class Outgoing(NamedTuple):
    topic: str
    partition: int
    key: bytes
    value: bytes | None  # None deletes the key


# Each step is delivered whole, and acknowledged, before the next begins.
Steps = list[list[Outgoing]]
