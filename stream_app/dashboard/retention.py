"""The retention triangle: for each cohort, the share of it that came back in each later window."""

from collections.abc import Callable

from ..records.estimates import EARLY, rounded
from .history import Snapshots

_SHOWN = 14  # cohorts, and windows after each


def retention(snapshots: Snapshots, clock: Callable[[int], str]) -> list[dict[str, object]]:
    """The oldest cohort first. A share is None where the cohort cannot be told from zero."""
    windows = [(span, figures) for span, figures in snapshots if ("", "new") in figures][-_SHOWN:]
    starts = [clock(span.window_start) for span, _ in windows]
    are_days = all(start.endswith(" 00:00:00") for start in starts)
    rows = []
    for number, (_, figures) in enumerate(windows):
        new, cells = figures["", "new"], []
        for _, later in windows[number + 1 :]:
            if (retained := later.get((new.window_start or "", "retained"))) is None:
                break
            count, words = (
                form.format(*rounded(retained)) for form in ("{} ({} to {})", "{} ids came back ({} to {})")
            )
            share = min(retained.value / new.value, 1) if new.low else None
            cells.append({"share": share, "count": count, "words": words})
        start = starts[number][:10] if are_days else starts[number]
        rows.append({"start": start, "size": rounded(new)[0], "is_early": EARLY in (new.warning or ""), "cells": cells})
    return rows
