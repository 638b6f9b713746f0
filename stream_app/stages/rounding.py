"""Figures for people, with no more digits than their interval supports."""

import math

from .figures import Figure


def rounded(figure: Figure) -> tuple[str, str, str]:
    """The value and the ends of its interval, which are rounded outward."""
    reach = figure.low / 5 if figure.saturated else (figure.high - figure.low) / 2
    step = 10 ** max(math.floor(math.log10(max(reach, 1) / 2)), 0)
    steps = round(figure.value / step), math.floor(figure.low / step), math.ceil(figure.high / step)
    value, low, high = (f"{count * step:,}" for count in steps)
    return value, low, high
