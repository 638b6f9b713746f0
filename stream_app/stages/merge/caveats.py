"""What a figure says of itself that follows from the settings, and not from its own records."""

from collections.abc import Collection, Sequence

from msgspec import UNSET
from msgspec.structs import replace

from ...config.model import Stream
from ...outputs.cohorts import CohortCounts
from ...records.estimates import CUT_SHORT, EARLY, Figure
from ...records.sketches import ExactRecord, Published, Span
from ...windows.times import rfc3339


def with_caveats(figures: list[Figure], span: Span, ours: Sequence[Stream], early: Collection[str]) -> list[Figure]:
    """`ours` are the file's streams that the figures come from. `early` are cohorts that were seen to be so."""
    early = {*early, *(start for stream in ours for start in _first_cohorts(stream))}
    figures = [replace(figure, warning=EARLY) if figure.cohort in early else figure for figure in figures]
    bounds = [stream.output.groups_per_id for stream in ours if stream.output.has_bound and not stream.members]
    if bounds:
        figures = [replace(figure, groups_per_id=min(bounds)) for figure in figures]
    if any(stream.end is not None and stream.end < span.as_of for stream in ours):
        figures = [replace(f, warning=CUT_SHORT if f.warning is UNSET else f"{f.warning} {CUT_SHORT}") for f in figures]
    return figures


def _first_cohorts(stream: Stream) -> list[str]:
    """Those with too few windows before them to tell the new ids from the old."""
    if not (isinstance(stream.output, CohortCounts) and stream.start is not None):
        return []
    schedule = stream.schedule(stream.start)
    return [rfc3339(schedule.window(number)[0]) for number in range(stream.output.cohorts)]


def early_cohorts(record: Published, known: frozenset[str]) -> frozenset[str]:
    """Given those of its stream's earlier records, the ones that it and later records may tell of."""
    if not (isinstance(record, ExactRecord) and record.cohorts):
        return known
    starts = {rfc3339(start) for start in (*record.cohorts.starts, record.span.window_start)}
    return frozenset(starts if len(record.cohorts.starts) < record.cohorts.wanted else known & starts)
