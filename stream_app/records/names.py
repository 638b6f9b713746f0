"""The names of topics, and the limits on the names in their records."""

from dataclasses import dataclass

NAME = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}"  # of a stream or a merge
MAX_GROUPS = 1000


@dataclass(frozen=True)
class Topics:
    shards: str
    rejected: str
    sketches: str
    estimates: str
