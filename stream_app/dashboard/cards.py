"""What the page shows of each stream and merge: its figures, rounded, with their history in the stream's zone."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..config.model import Config, Stream
from ..records.estimates import Figure, rounded
from ..records.sketches import Span
from ..windows.times import format_duration
from .clock import Clock
from .history import Figures, History, Snapshots
from .lines import Lines, words_of
from .notices import notice
from .retention import retention

_STATES = {
    "live": "",
    "loading": "Loading the history…",
    "no topic": "There is no estimates topic yet. Start a worker, which creates it.",
    "no database": "The database is away. These are the last figures read; the page will catch up by itself.",
    "away": "Kafka is away. These are the last figures received; the page will catch up by itself.",
}
_ORDER = ["distinct", "new", "returning", "union", "only_a", "intersection", "only_b", "symmetric_difference"]
_SUMS = ("union", "symmetric_difference")  # of other figures that are shown
_MAX_SHOWN = 24  # quantities
_FIRST_CHOSEN, _MAX_CHOSEN = 3, 6  # groups whose history is drawn
_MAX_FORMER = 2000


def page_data(config: Config, history: History, chosen: Mapping[str, Sequence[str]], now: int) -> dict[str, Any]:
    cards, cuts = [], history.cuts(finals_only=True)
    for name, snapshots in history.snapshots().items():
        members, ours = config.public_names.get(name, (name,)), config.streams_behind(name)
        words = notice(name, ours, snapshots[-1][0] if snapshots else None, history, now)
        is_summed, title = len(members) > 1 and name not in config.alliances, config.titles.get(name, "")
        if matching := config.streams[name].matching if name in config.streams else None:
            members = (name, matching.file.stem if matching.file else str(matching))
        elif len(members) == 1 and snapshots and _is_match(snapshots[-1][1]):
            members = (name, "the release")
        card = {"name": name, "title": title, "streams": members if len(members) > 1 else [], "notice": words}
        if snapshots:
            contents = _Card(title, members, snapshots, ours[0] if ours else None)
            card |= contents.data(chosen.get(name), is_summed, is_cut=name in cuts)
        cards.append(card)
    return {"state": history.state, "message": _STATES[history.state], "skipped": history.skipped, "cards": cards}


def _is_match(figures: Figures) -> bool:
    return {"distinct", "intersection"} <= {quantity for _, quantity in figures}


class _Card:
    def __init__(self, title: str, members: tuple[str, ...], snapshots: Snapshots, ours: Stream | None) -> None:
        self.title, self.members, self.snapshots = title, members, snapshots
        self.windows = ours.windows if ours else None
        self._clock, self._lines = Clock(self.windows), Lines(snapshots, self.windows)

    def data(self, chosen: Sequence[str] | None, is_summed: bool, is_cut: bool) -> dict[str, Any]:
        span, latest = self.snapshots[-1]
        figures = sorted(latest.values(), key=lambda f: (*_ORDER, f.quantity).index(f.quantity))
        figures = [figure for figure in figures if figure.parts.keys() <= {"group"}] or figures[:1]
        first, groups = figures[0], []
        if first.group:
            first = next(f for f in figures if f.quantity == "intersection") if _is_match(latest) else first
            ranked = sorted((f for f in figures if f.quantity == first.quantity), key=lambda f: -f.value)
            former = self._former(first.quantity)
            groups = [_ranked(figure, latest) for figure in ranked] + [self._absent(*each) for each in former]
            known = {figure.group: figure for figure in (*ranked, *(figure for _, figure in former))}
            figures = (
                ranked[:_FIRST_CHOSEN] if chosen is None else [known[g] for g in dict.fromkeys(chosen) if g in known]
            )
            figures = figures[:_MAX_CHOSEN]
        else:
            figures = [first, *(f for f in figures[1:] if f.quantity not in _SUMS)]
        hidden, figures = len(figures[_MAX_SHOWN:]), figures[:_MAX_SHOWN]
        taken = sum(each.window_start == span.window_start for each, _ in self.snapshots)
        has_curve = max(taken, self.windows.snapshots if self.windows else 0) > 2
        delta = f", δ = {first.delta:g}" if first.delta else ""
        epsilon = f"ε = {first.epsilon:g}{' in all' if is_summed else ''}{delta}".replace(" ", "\N{NO-BREAK SPACE}")
        cut = f"Its history is cut: the page and its downloads lack what came before {self._lines.extent[0]}."
        return {
            "facts": f"{self._period(span)} · {epsilon}",
            "reach": self._reach(latest),
            "retention": retention(self.snapshots, self._clock),
            "bars": [bars for figure in (figures if groups else [first]) if (bars := _bars(latest, figure))],
            "notes": ([cut.replace(" 00:00:00", "")] if is_cut else []) + _notes(first, latest, hidden),
            "final": first.is_final,
            "window": [self._clock(span.window_start), self._clock(span.window_end)] if has_curve else None,
            "extent": self._lines.extent,
            "groups": groups,
            "ranking": f"{self._label(first)} in each group, with its {first.confidence:.0%} interval",
            "figures": [self._figure(figure, has_curve) for figure in figures],
        }

    def _former(self, quantity: str) -> list[tuple[Span, Figure]]:
        """The last figure of each group that the latest snapshot lacks, the most recent first."""
        found, known = list[tuple[Span, Figure]](), set(self.snapshots[-1][1])
        for span, figures in reversed(self.snapshots):
            new = [figures[key] for key in figures.keys() - known if key == (figures[key].group, quantity)]
            found += [(span, figure) for figure in sorted(new, key=lambda f: (-f.value, f.part))]
            known.update(figures)
        return found[:_MAX_FORMER]

    def _absent(self, span: Span, figure: Figure) -> dict[str, object]:
        note = f"Not in the latest window. Its last figure is of {self._clock.period(span)}."
        return {"group": figure.group, "numbers": [0, 0, 0], "words": ["none", ""], "share": "", "note": note}

    def _reach(self, latest: Figures) -> str:
        if not (shares := _reached(latest, "")):
            return ""
        value, low, high = shares
        words = f"{value:.0%} of {self.members[0]} is also in {self.members[-1]} ({low:.0%} to {high:.0%})."
        return f"{words} {_zero(latest['', 'intersection'])}".strip()

    def _period(self, span: Span) -> str:
        length = self.windows.window if self.windows else format_duration(span.window_end - span.window_start)
        rolling = "rolling " if self.windows and self.windows.slides else ""
        return f"{length} {rolling}window · {self._clock.period(span)} {self._clock.zone}"

    def _label(self, figure: Figure) -> str:
        a, b = self.members if len(self.members) == 2 else ("the first", "the second")
        return {
            "distinct": f"In {a}" if len(self.members) == 2 else self.title or "Distinct ids",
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
        key, (text, interval) = (figure.part, figure.quantity), words_of(figure)
        return {
            "quantity": figure.quantity,
            "label": figure.group or self._label(figure),
            "value": figure.value,
            "text": text,
            "interval": interval,
            "confidence": f"{figure.confidence:.0%}",
            "caveat": _caveat(figure),
            "points": self._lines.history(key),
            "curve": self._lines.curve(key) if has_curve else [],
        }


def _ranked(figure: Figure, latest: Figures) -> dict[str, object]:
    numbers, share = [figure.value, figure.low, figure.high], _share(latest, figure.part)
    return {"group": figure.group, "numbers": numbers, "words": words_of(figure), "share": share, "note": _zero(figure)}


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
    rows = [[f"{f.times}+", f.value, f.low, f.high, *words_of(f)] for f in found]
    return {"label": f"{title} that came at least so many times", "rows": rows}


def _notes(first: Figure, latest: Figures, hidden: int) -> list[str]:
    notes = [first.warning[:500]] if first.group and first.warning else []
    if ("", "new") in latest:
        notes.append("An id is new if it was in none of the earlier windows that the cohorts look back over.")
    if first.delta:
        notes.append(
            "A group has a figure only while it is large enough. δ is the most chance, in a window, that a group is "
            "named because of one id alone."
        )
    if first.groups_per_id:
        most = "one group" if first.groups_per_id == 1 else f"{first.groups_per_id:,} groups"
        notes.append(
            f"An id counts in at most {most}. A group reads low by the ids that were in it and count elsewhere, and "
            "its interval does not cover that."
        )
    if hidden:
        notes.append(f"{hidden:,} more figures are in the CSV.")
    return notes


def _zero(figure: Figure) -> str:
    return "Cannot be told from zero." if rounded(figure)[1] == "0" and not figure.saturated else ""


def _caveat(figure: Figure) -> str:
    full = "The sketch is too full or too noisy to count." if figure.saturated else ""
    return f"{(figure.warning or full)[:500]} {_zero(figure)}".strip()
