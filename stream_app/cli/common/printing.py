"""Figures as lines for a terminal."""

from msgspec import UNSET

from ...records.estimates import CUT_SHORT, EARLY, UNMATCHED, Figure, rounded
from ...records.sketches import Span
from ...windows.calendar import local_time
from ...windows.times import rfc3339

_WARNINGS = {UNMATCHED: "no release fitted", EARLY: "few earlier windows are known", CUT_SHORT: "cut short by end"}
TIME_HEADER = f"{'as of':<35}"


def header(name_width: int) -> str:
    return f"{'name':<{max(name_width, 4)}}  {'quantity':<20} {'estimate':>11}  95% interval"


def time_columns(figure: Figure, span: Span, zone: str | None) -> str:
    as_of = local_time(span.as_of, zone).isoformat() if zone else rfc3339(span.as_of)
    return f"{as_of:<25} {'final' if figure.is_final else 'running':<9}"


def label(figure: Figure) -> str:
    part = figure.part.removesuffix("T00:00:00Z") if figure.cohort else figure.part
    return f"{figure.name}[{part}]" if part else figure.name


def _briefly(warning: str) -> str:
    """It may be several, one after another. Those that the service does not know are the library's."""
    found = []
    for sentence, words in _WARNINGS.items():
        if sentence in warning:
            warning = warning.replace(sentence, "")
            found.append(words)
    return "; ".join(["noise has drowned it", *found] if warning.strip() else found)


def figure_line(figure: Figure, name_width: int) -> str:
    value, low, high = rounded(figure)
    interval = f"{low} to {high}"
    if figure.warning:
        interval += f": {_briefly(figure.warning)}"
    if figure.saturated and figure.warning in (UNSET, CUT_SHORT):
        value, interval = "?", f"at least {low}: the sketch is saturated"
    if figure.as_drawn != figure.value:
        interval += f" (drawn as {figure.as_drawn:,.0f})"
    line = f"{label(figure):<{max(name_width, 4)}}  {figure.quantity:<20} {value:>11}  {interval}"
    return "".join(c if c.isprintable() else "?" for c in line)  # names from a topic must not steer the terminal
