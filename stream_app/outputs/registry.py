"""Every way to publish, and how one is chosen: by a stream's keys, by its registration, or by a public record."""

from collections.abc import Sequence

from korsketch import KorsketchError
from korsketch.internal import KINDS, vectors

from ..records.estimates import Figure
from ..records.sketches import EXACT, Published
from .base import Fields, Given, Output
from .cohorts import CohortCounts
from .counts import Counts
from .discovery import DiscoveredGroups
from .exact import ExactCounts
from .frequency import Frequency
from .matches import Matches
from .releases import Releases
from .shares import Shares
from .vectors import Vectors

# The first that fits is taken, so a special case stands before the general one.
OUTPUTS: tuple[type[Output], ...] = (
    Vectors,
    Frequency,
    CohortCounts,
    DiscoveredGroups,
    ExactCounts,
    Matches,
    Counts,
    Shares,
    Releases,
)
_OWNERS = {key: way for way in OUTPUTS for key in way.keys}  # the most general way that takes each
OUTPUT_KEYS = ("publish", *_OWNERS)


def read_output(given: Given) -> Output:
    table = given.table
    table.choice("publish", dict.fromkeys(way.marks["publish"] for way in reversed(OUTPUTS)))
    table.choice("kind", (*KINDS, EXACT, vectors.KIND))
    way = next(way for way in OUTPUTS if way.is_chosen(table.values))
    for key, reason in way.refusals.items():
        table.forbid([key], reason)
    for key, owner in _OWNERS.items():
        if key not in way.keys:
            table.forbid([key], owner.cure)
    return way.read(given)


def restored_output(stored: Fields) -> Output:
    if way := next((way for way in OUTPUTS if way.is_stored(stored)), None):
        return way.restored(stored)
    raise KorsketchError(f"the stream {stored['stream']} publishes in a way that this korsketch lacks; upgrade")


def output_of(record: Published) -> type[Output]:
    return next(way for way in OUTPUTS if way.reads(record))


def figures_of(name: str, records: Sequence[Published]) -> list[Figure]:
    if len({record.publish for record in records}) > 1:
        raise KorsketchError("counts, sketches and shares do not merge with each other")
    way = output_of(records[0])
    if len(records) > 1 and way.merges_as is None and way is not Shares:
        raise KorsketchError(f"{way.title} does not merge")
    return way.figures(name, records)
