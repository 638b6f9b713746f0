"""What the page shows of each stream and merge: figures, rounded, and plain words about them."""

from typing import Any

from ..config.model import Config
from ..stages.public import Figure
from ..stages.rounding import rounded
from ..windows.times import SECOND, format_duration
from .history import History, Snapshots

_STATES = {
    "live": "",
    "loading": "Loading the history…",
    "no topic": "There is no estimates topic yet. Start a worker, which creates it.",
    "away": "Kafka is away. These are the last figures received; the page will catch up by itself.",
}
_SLACK = 60 * SECOND  # past a snapshot's due time, before it counts as missing
_ORDER = ["distinct", "union", "only_a", "intersection", "only_b", "symmetric_difference"]


def page_data(config: Config, history: History, now: int) -> dict[str, Any]:
    cards = [_card(config, name, snapshots, now) for name, snapshots in history.snapshots().items()]
    return {"state": history.state, "message": _STATES[history.state], "skipped": history.skipped, "cards": cards}


def _card(config: Config, name: str, snapshots: Snapshots, now: int) -> dict[str, Any]:
    members = config.public_names.get(name, (name,))
    card = {
        "name": name,
        "streams": members if len(members) > 1 else [],
        "notices": _notices(config, name, snapshots, now),
    }
    if not snapshots:
        return card
    span, latest = snapshots[-1]
    latest = sorted(latest, key=lambda f: _ORDER.index(f.quantity) if f.quantity in _ORDER else len(_ORDER))
    return card | {
        "span": span._asdict(),
        "window": format_duration(span.window_end - span.window_start),
        "final": latest[0].is_final,
        "epsilon": latest[0].epsilon,
        "figures": [_figure(figure, members, snapshots) for figure in latest],
    }


def _figure(figure: Figure, members: tuple[str, ...], snapshots: Snapshots) -> dict[str, Any]:
    a, b = members if len(members) == 2 else ("the first", "the second")
    labels = {
        "distinct": "Distinct ids",
        "union": "In either" if len(members) == 2 else "In any",
        "intersection": "In both",
        "only_a": f"Only in {a}",
        "only_b": f"Only in {b}",
        "symmetric_difference": "In just one",
    }
    # Each window has one point: its final figure, or its latest while it runs.
    points = {
        span.window_start: [span.window_start, each.value, each.low, each.high, each.is_final, *_words(each)]
        for span, figures in snapshots
        for each in figures
        if each.quantity == figure.quantity and not each.saturated
    }
    text, interval = _words(figure)
    return {
        "quantity": figure.quantity,
        "label": labels.get(figure.quantity, figure.quantity),
        "value": figure.value,
        "text": text,
        "interval": interval,
        "confidence": f"{figure.confidence:.0%}",
        "caveat": _caveat(figure),
        "points": list(points.values()),
    }


def _words(figure: Figure) -> tuple[str, str]:
    value, low, high = rounded(figure)
    return (f"over {low}", "no upper bound") if figure.saturated else (value, f"{low} to {high}")


def _caveat(figure: Figure) -> str:
    if figure.saturated:
        return "The sketch is too full or too noisy to count."
    return "Cannot be told from zero." if figure.low == 0 else ""


def _notices(config: Config, name: str, snapshots: Snapshots, now: int) -> list[str]:
    ours = [config.streams[stream] for stream in config.public_names.get(name, ()) if stream in config.streams]
    if not snapshots:
        if not ours:
            return ["Waiting for the first window."]
        due = max(s.schedule(now).pane_start(max(now - s.grace, s.start or 0)) + s.pane + s.grace for s in ours)
        return [
            f"Waiting for the first window. If a worker is running, a figure is due in about {_roughly(due - now)}."
        ]
    span = snapshots[-1][0]
    if any(stream.end is not None and span.as_of == span.window_end >= stream.end for stream in ours):
        return ["This was the last window."]
    pane = max((stream.pane for stream in ours), default=span.window_end - span.window_start)
    if now > span.as_of + pane + max((stream.grace for stream in ours), default=pane) + _SLACK:
        cause = ", or the budget is spent" if any(stream.budget for stream in ours) else ""
        return [
            f"Stale: the latest figure is {_roughly(now - span.as_of)} old. A worker has stopped or is behind{cause}."
        ]
    return []


def _roughly(length: int) -> str:
    units = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
    unit = next((unit for unit, size in units.items() if length >= 2 * size * SECOND), "seconds")
    return f"{round(length / SECOND / units[unit]):,} {unit}"
