"""Figures as lines for a terminal."""

from ...records.estimates import UNMATCHED, Figure, rounded

TIME_HEADER = f"{'as of':<35}"


def header(name_width: int) -> str:
    return f"{'name':<{max(name_width, 4)}}  {'quantity':<20} {'estimate':>11}  95% interval"


def time_columns(figure: Figure, as_of: str) -> str:
    return f"{as_of:<25} {'final' if figure.is_final else 'running':<9}"


def label(figure: Figure) -> str:
    return f"{figure.name}[{figure.group}]" if figure.group else figure.name


def figure_line(figure: Figure, name_width: int) -> str:
    value, low, high = rounded(figure)
    interval = f"{low} to {high}"
    if figure.warning:
        interval += ": no release fitted" if figure.warning == UNMATCHED else ": noise has drowned it"
    elif figure.saturated:
        value, interval = "?", f"at least {low}: the sketch is saturated"
    line = f"{label(figure):<{max(name_width, 4)}}  {figure.quantity:<20} {value:>11}  {interval}"
    return "".join(c if c.isprintable() else "?" for c in line)  # names from a topic must not steer the terminal
