"""What may surprise in a file that is valid. It follows from the settings alone."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from korsketch import Layout
from korsketch.internal import Scheme

from ...config.model import Config, Stream
from ...outputs.discovery import MILLION, DiscoveredGroups
from ...outputs.words import plan_for
from ...windows.times import LAST_TIME, rfc3339
from .budgets import Histories, merges_by_member
from .life import Cause, lives

_MANY_NAMES = 10  # in a million
_SIZES = (1000, 10_000, 100_000, MILLION)


class Doubt(NamedTuple):
    stream: str
    text: str
    is_refusal: bool = False
    is_urgent: bool = False


def budget_doubts(config: Config, histories: Histories) -> Iterator[Doubt]:
    """Where merges bring a stream's end nearer than its operator may expect."""
    found, merges = lives(config, histories), merges_by_member(histories)
    for name in config.streams:
        life, some = found[name], [histories[each] for each in merges[name]]
        is_news = any(each.deployed == LAST_TIME or not each.registration.rules for each in some)
        if life.cause is Cause.MERGES and life.last <= life.history.schedule.origin:
            yield Doubt(name, "with its merges, its budget pays for no window, so it publishes nothing; raise budget")
        elif life.cause is Cause.MERGES and life.history.has_counted and is_news:
            when = f"it now stops at {rfc3339(life.last)}, and not at {rfc3339(life.own_end)}"
            yield Doubt(name, f"its merges spend its budget too, so {when}; raise budget if it should go on")


def lone_names(stream: Stream, among: float) -> float:
    """How many it is expected to publish, of so many groups that have one id each."""
    return stream.output.lone_names(among) if isinstance(stream.output, DiscoveredGroups) else 0


def file_doubts(config: Config) -> Iterator[Doubt]:
    yield from _of_ids(config)
    for name, stream in config.streams.items():
        if (names := lone_names(stream, MILLION)) >= _MANY_NAMES:
            yield Doubt(
                name,
                f"of a million names that one id each has, about {names:,.0f} would be published in each window, and "
                "such a name may be personal; lower delta, such as to 1e-9",
            )
    for name in config.merges.keys() - config.hidden.keys() - config.alliances.keys():
        if ours := config.streams_behind(name):
            yield from _of_merge(name, max(ours, key=_noise), len(config.merges[name]))


def _of_ids(config: Config) -> Iterator[Doubt]:
    firsts: dict[str, Stream] = {}
    others: dict[str, list[str]] = defaultdict(list)
    for name, stream in config.streams.items():
        for topic in stream.topics:
            first = firsts.setdefault(topic, stream).source.id
            if (first.place, first.fields) != (stream.source.id.place, stream.source.id.fields):
                others[topic].append(name)
    for topic, names in others.items():
        yield Doubt(
            names[0],
            f"it takes its ids from another field of {topic} than streams.{firsts[topic].name} does, so one person may "
            "be several ids, and the promise is then for each id, not for the person; use one id if you can",
        )


def _noise(stream: Stream) -> float:
    return stream.windows.snapshots / stream.epsilon


def _of_merge(name: str, worst: Stream, members: int) -> Iterator[Doubt]:
    scheme = worst.scheme
    layout = scheme.layout if isinstance(scheme, Scheme) else Layout(scheme.buckets)
    case = {"kind": str(scheme.kind), "layout": layout, "snapshots": worst.windows.snapshots}
    best = min(
        (plan_for(size, epsilon=worst.epsilon, streams=members, **case) for size in _SIZES), key=lambda p: p.error
    )
    if best.warnings:
        yield Doubt(name, f"its union would be off by {best.error:.0%} at best. {' '.join(best.warnings)}")
