"""The `[merges.NAME]` tables."""

import re
from dataclasses import replace
from typing import NamedTuple

from korsketch.internal import Terms, vectors

from ..outputs.base import read_epsilon
from ..outputs.releases import Releases
from ..outputs.vectors import Vectors
from ..records.names import NAME
from ..settings.alliances import read_alliance
from ..settings.table import Table
from .model import Stream

MERGE_KEYS = ("streams", "epsilon", "alliance", "title")
_MAX_STREAMS = 100
_ANY_TIME = 10**12


class MergeSettings(NamedTuple):
    members: tuple[str, ...]
    hidden: Stream | None = None
    alliance: Terms | None = None


def read_merge(name: str, table: Table, streams: dict[str, Stream]) -> MergeSettings:
    if "alliance" in table:
        table.forbid(("streams", "epsilon"), "has no use beside alliance, whose file names the partners; drop alliance")
        terms = read_alliance(table)[0]
        return MergeSettings(tuple(terms.keys), alliance=terms)
    names = _names(table)
    ours = [streams[each] for each in names if each in streams]
    for stream in ours:
        if stream.membership:
            raise table.error("streams", f'{stream.name} publishes shares; merge those with alliance = "FILE" alone')
        if stream.output.merges_as is None:
            what = f"{stream.name} is {stream.output.title}"
            raise table.error("streams", f"{what}, which does not merge; add a plain count of its topic")
        if isinstance(stream.output, Vectors):
            with table.about("streams"):
                vectors.check_merge(len(names))
    ways = {stream.output.merges_as: stream.name for stream in ours}
    if len(ways) > 1:
        raise table.error(
            "streams",
            f"{ways['count']} publishes a count and {ways['sketch']} a sketch, and those do not merge; give both the "
            "same publish: counts for your own streams, sketches to merge with others",
        )
    for other in ours[1:]:
        if differences := _differences(ours[0], other):
            raise table.error("streams", f"{ours[0].name} and {other.name} differ in {differences}; make them the same")
    if "sketch" in ways or not (ways or "epsilon" in table):
        table.forbid(["epsilon"], 'is for a merge of counts, and sketches merge at no cost; set publish = "count"')
        return MergeSettings(names)
    if strangers := [each for each in names if each not in streams]:
        raise table.error(
            "streams",
            f"{strangers[0]} is not in this file, and a merge of counts must read all its streams' events; add that "
            'stream, or to merge with someone else let both sides set publish = "sketch"',
        )
    table.require("epsilon", "1.0, as the union of counts is one more count, with a cost of its own")
    return MergeSettings(names, _hidden(name, ours, read_epsilon(table)))


def _names(table: Table) -> tuple[str, ...]:
    table.require("streams", '["web", "app"]')
    names = table.values["streams"]
    if not (
        isinstance(names, list)
        and all(isinstance(each, str) and re.fullmatch(NAME, each) for each in names)
        and 2 <= len(set(names)) == len(names) <= _MAX_STREAMS
    ):
        raise table.error("streams", f'must list 2 to {_MAX_STREAMS} different streams, such as ["web", "app"]')
    return tuple(names)


def _differences(first: Stream, other: Stream) -> str:
    def settings(stream: Stream) -> dict[str, object]:
        windows = stream.windows
        return {
            "window": windows.window,
            "calendar": windows.calendar,
            "slide": windows.slides and windows.pane,
            "snapshot_every": not isinstance(stream.output, Releases) and windows.pane,
            "groups": stream.source.groups,
            "other_group": stream.source.other_group,
        }

    if differences := first.scheme.differences(other.scheme):
        return differences
    if keys := [key for key, value in settings(first).items() if settings(other)[key] != value]:
        return keys[0]
    origin = other.schedule(_ANY_TIME).origin
    if first.schedule(_ANY_TIME).step_start(origin) != origin:
        return "start, so that their windows do not line up"
    return ""


def _hidden(name: str, members: list[Stream], epsilon: float) -> Stream:
    """A count of all the members' events. An id may be in other groups in each member, so their numbers add up."""
    members = sorted(members, key=lambda member: member.name)
    starts = [member.start for member in members if member.start is not None]
    return Stream(
        name,
        tuple(each for member in members for each in member.inputs),
        members[0].output.united([member.output for member in members], epsilon),
        replace(members[0].windows, start=max(starts) if len(starts) == len(members) else None),
        max(member.grace for member in members),
        min((member.end for member in members if member.end is not None), default=None),
        None,
        tuple(members),
    )
