"""What the page shows of each stream and merge: its figures, rounded, with their history in the stream's zone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..config.model import Config
from ..records.estimates import Figure, rounded
from ..records.sketches import Span
from ..windows.calendar import local_time
from ..windows.schedule import Windows
from ..windows.times import format_duration
from .history import Figures, History, Snapshots
from .notices import notice
from .retention import retention

_STATES = {
    "live": "",
    "loading": "Loading the history…",
    "no topic": "There is no estimates topic yet. Start a worker, which creates it.",
    "away": "Kafka is away. These are the last figures received; the page will catch up by itself.",
}
_ORDER = ["distinct", "new", "returning", "union", "only_a", "intersection", "only_b", "symmetric_difference"]
_SUMS = ("union", "symmetric_difference")  # of other figures that are shown
_MAX_SHOWN = 24  # quantities
_FIRST_CHOSEN, _MAX_CHOSEN = 3, 6  # groups whose history is drawn


def page_data(config: Config, history: History, chosen: Mapping[str, Sequence[str]], now: int) -> dict[str, Any]:
    cards = []
    for name, snapshots in history.snapshots().items():
        members, ours = config.public_names.get(name, (name,)), config.streams_behind(name)
        words = notice(ours, snapshots[-1][0] if snapshots else None, history.absences.get(name), now)
        is_summed = len(members) > 1 and name not in config.alliances
        if matching := config.streams[name].matching if name in config.streams else None:
            members = (name, matching.file.stem if matching.file else str(matching))
        elif len(members) == 1 and snapshots and _is_match(snapshots[-1][1]):
            members = (name, "the release")
        card = {"name": name, "streams": members if len(members) > 1 else [], "notice": words}
        if snapshots:
            contents = _Card(members, snapshots, ours[0].windows if ours else None)
            card |= contents.data(chosen.get(name), is_summed)
        cards.append(card)
    return {"state": history.state, "message": _STATES[history.state], "skipped": history.skipped, "cards": cards}


def _is_match(figures: Figures) -> bool:
    return {"distinct", "intersection"} <= {quantity for _, quantity in figures}


@dataclass
class _Card:
    members: tuple[str, ...]
    snapshots: Snapshots
    windows: Windows | None  # if the stream is ours

    def data(self, chosen: Sequence[str] | None, is_summed: bool) -> dict[str, Any]:
        span, latest = self.snapshots[-1]
        figures = sorted(latest.values(), key=lambda f: (*_ORDER, f.quantity).index(f.quantity))
        figures = [figure for figure in figures if figure.parts.keys() <= {"group"}] or figures[:1]
        first, groups = figures[0], []
        if first.group:
            first = next(f for f in figures if f.quantity == "intersection") if _is_match(latest) else first
            ranked = sorted((f for f in figures if f.quantity == first.quantity), key=lambda f: -f.value)
            groups = [[f.group, f.value, f.low, f.high, *_words(f), _share(latest, f.part)] for f in ranked]
            figures = ranked[:_FIRST_CHOSEN] if chosen is None else [f for f in ranked if f.group in chosen]
            figures = sorted(figures[:_MAX_CHOSEN], key=lambda f: chosen.index(f.group or "") if chosen else 0)
        else:
            figures = [first, *(f for f in figures[1:] if f.quantity not in _SUMS)]
        hidden, figures = len(figures[_MAX_SHOWN:]), figures[:_MAX_SHOWN]
        taken = sum(each.window_start == span.window_start for each, _ in self.snapshots)
        has_curve = max(taken, self.windows.snapshots if self.windows else 0) > 2
        delta = f", δ = {first.delta:g}" if first.delta else ""
        epsilon = f"ε = {first.epsilon:g}{' in all' * is_summed}{delta}".replace(" ", "\N{NO-BREAK SPACE}")
        return {
            "facts": f"{self._period(span)} · {epsilon}",
            "reach": self._reach(latest),
            "retention": retention(self.snapshots, self._clock),
            "bars": [bars for figure in (figures if groups else [first]) if (bars := _bars(latest, figure))],
            "notes": _notes(first, bool(groups), hidden),
            "final": first.is_final,
            "window": [self._clock(span.window_start), self._clock(span.window_end)] if has_curve else None,
            "groups": groups,
            "ranking": f"{self._label(first)} in each group, with its {first.confidence:.0%} interval",
            "figures": [self._figure(figure, has_curve) for figure in figures],
        }

    def _reach(self, latest: Figures) -> str:
        if not (shares := _reached(latest, "")):
            return ""
        value, low, high = shares
        return f"{value:.0%} of {self.members[0]} is also in {self.members[-1]} ({low:.0%} to {high:.0%})."

    @property
    def _zone(self) -> str:
        return (self.windows and self.windows.calendar) or "UTC"

    def _clock(self, moment: int) -> str:
        return local_time(moment, self._zone).replace(tzinfo=None).isoformat(" ")

    def _period(self, span: Span) -> str:
        length = self.windows.window if self.windows else format_duration(span.window_end - span.window_start)
        start, as_of = self._clock(span.window_start), self._clock(span.as_of)
        for zeros in (" 00:00:00", ":00"):
            if start.endswith(zeros) and as_of.endswith(zeros):
                start, as_of = start.removesuffix(zeros), as_of.removesuffix(zeros)
                break
        rolling = "rolling " if self.windows and self.windows.slides else ""
        return f"{length} {rolling}window · {start} to {as_of.removeprefix(f'{start[:10]} ')} {self._zone}"

    def _label(self, figure: Figure) -> str:
        a, b = self.members if len(self.members) == 2 else ("the first", "the second")
        return {
            "distinct": f"In {a}" if len(self.members) == 2 else "Distinct ids",
            "new": "New",
            "returning": "Returning",
            "total": "Times in all",
            "union": "In either" if len(self.members) == 2 else "In any",
            "intersection": "In both",
            "only_a": f"Only in {a}",
            "only_b": f"Only in {b}",
            "symmetric_difference": "In just one",
        }.get(figure.quantity, figure.quantity)

    def _figure(self, figure: Figure, has_curve: bool) -> dict[str, Any]:
        key, latest = (figure.part, figure.quantity), self.snapshots[-1][0]
        found = [(span, some[key]) for span, some in self.snapshots if key in some and not some[key].saturated]
        # Each window has one point: its final figure, or its latest while it runs.
        rolls = self.windows is not None and self.windows.slides
        points = {span.window_end if rolls else span.window_start: each for span, each in found}
        curve = {span.as_of: each for span, each in found if has_curve and span.window_start == latest.window_start}
        text, interval = _words(figure)
        return {
            "quantity": figure.quantity,
            "label": figure.group or self._label(figure),
            "value": figure.value,
            "text": text,
            "interval": interval,
            "confidence": f"{figure.confidence:.0%}",
            "caveat": _caveat(figure),
            "points": self._points(points),
            "curve": self._points(curve),
        }

    def _points(self, figures: dict[int, Figure]) -> list[list[object]]:
        return [[self._clock(time), f.value, f.low, f.high, f.is_final, *_words(f)] for time, f in figures.items()]


def _reached(latest: Figures, part: str) -> list[float]:
    """Of a match: the share of our ids that the release has, and its interval."""
    ours, both = latest.get((part, "distinct")), latest.get((part, "intersection"))
    if not (ours and both and ours.low) or ours.saturated or both.saturated:
        return []
    return [min(each / ours.value, 1) for each in (both.value, both.low, both.high)]


def _share(latest: Figures, part: str) -> str:
    shares = _reached(latest, part)
    return f"{shares[0]:.0%} of {rounded(latest[part, 'distinct'])[0]}" if shares else ""


def _bars(latest: Figures, whole: Figure) -> dict[str, object] | None:
    """How many of a group's ids, or of all, came at least so many times."""
    found = sorted((f for f in latest.values() if f.times and f.group == whole.group), key=lambda f: f.times or 0)
    if not found:
        return None
    title = f"{whole.group}: ids" if whole.group else "Ids"
    rows = [[f"{f.times}+", f.value, f.low, f.high, *_words(f)] for f in found]
    return {"label": f"{title} that came at least so many times", "rows": rows}


def _notes(first: Figure, has_groups: bool, hidden: int) -> list[str]:
    notes = [first.warning[:500]] if has_groups and first.warning else []
    if first.groups_per_id:
        most = "one group" if first.groups_per_id == 1 else f"{first.groups_per_id:,} groups"
        notes.append(
            f"An id counts in at most {most}. A group reads low by the ids that were in it and count elsewhere, and "
            "its interval does not cover that."
        )
    if hidden:
        notes.append(f"{hidden:,} more figures are in the CSV.")
    return notes


def _words(figure: Figure) -> tuple[str, str]:
    value, low, high = rounded(figure)
    return (f"over {low}", "no upper bound") if figure.saturated else (value, f"{low} to {high}")


def _caveat(figure: Figure) -> str:
    if figure.warning:
        return figure.warning[:500]
    if figure.saturated:
        return "The sketch is too full or too noisy to count."
    return "Cannot be told from zero." if figure.low == 0 else ""
