"""Figures as lines for a terminal."""

from ..stages.public import Figure
from ..stages.rounding import rounded

TIME_HEADER = f"{'as of':<30}"


def header(name_width: int) -> str:
    return f"{'name':<{name_width}}  {'quantity':<20} {'estimate':>11}  95% interval"


def time_columns(figure: Figure) -> str:
    return f"{figure.as_of} {'final' if figure.is_final else 'running':<9}"


def figure_line(figure: Figure, name_width: int) -> str:
    value, low, high = rounded(figure)
    interval = f"at least {low}: the sketch is saturated" if figure.saturated else f"{low} to {high}"
    line = f"{figure.name:<{name_width}}  {figure.quantity:<20} {'?' if figure.saturated else value:>11}  {interval}"
    return "".join(c if c.isprintable() else "?" for c in line)  # names from a topic must not steer the terminal
