"""What a stream keeps for life, from its first deployment."""

from typing import Any

from korsketch import KorsketchError

from ..config.model import Stream
from ..windows.times import format_duration, rfc3339
from .private import Registration, unique_name

_MAX_BACKFILL = 120_000  # snapshots, over all the streams that are deployed together


def register(stream: Stream, now: int) -> Registration:
    scheme = stream.scheme
    return Registration(
        stream=stream.name,
        token=unique_name(),
        topic=stream.topic,
        kind=scheme.kind.name,
        buckets=scheme.layout.buckets,
        levels=scheme.layout.levels,
        seed=scheme.layout.seed,
        weights=scheme.weights,
        normalize=scheme.normalize,
        epsilon=stream.epsilon,
        window=stream.window,
        pane=stream.pane,
        start=stream.start,
        origin=stream.schedule(now).origin,
    )


def check_unchanged(stream: Stream, first: Registration) -> None:
    """Other settings could release a window again, or at more than its ε."""
    changes = [first.scheme.differences(stream.scheme)]
    shown: dict[str, tuple[str, Any]] = {
        "topic": ("topic", str),
        "epsilon": ("epsilon", str),
        "window": ("window", format_duration),
        "pane": ("snapshot_every", format_duration),
        "start": ("start", lambda start: "none" if start is None else rfc3339(start)),
    }
    for name, (key, show) in shown.items():
        if getattr(first, name) != getattr(stream, name):
            changes.append(f"{key} ({show(getattr(first, name))} and {show(getattr(stream, name))})")
    if any(changes):
        raise KorsketchError(
            f"streams.{stream.name}: its first deployment and this file differ in {', '.join(filter(None, changes))}; "
            "restore the first value, or give the stream a new name and a start after its last published window"
        )


def check_backfill(new: list[Stream], now: int) -> None:
    past = {}
    for stream in new:
        schedule = stream.schedule(now)
        past[stream.name] = max(min(now, stream.last_snapshot(schedule)) - schedule.origin, 0) // stream.pane
    if sum(past.values()) > _MAX_BACKFILL:
        raise KorsketchError(
            f"streams.{max(past, key=past.__getitem__)}.start: the backfill is {sum(past.values()):,} snapshots, "
            f"and the limit is {_MAX_BACKFILL:,}; set a later start, an end, or longer windows"
        )
