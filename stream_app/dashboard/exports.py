"""The figures as JSON, CSV and Prometheus metrics."""

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime

import msgspec
from prometheus_client import generate_latest
from prometheus_client.metrics_core import GaugeMetricFamily, Metric

from korsketch import KorsketchError
from korsketch.internal import brief

from ..records.estimates import Figure
from ..records.sketches import Span
from ..windows.times import SECOND, rfc3339
from .history import History

_OPTIONAL = {field.name for field in msgspec.structs.fields(Figure) if field.default is msgspec.UNSET}
_GAUGES: dict[str, tuple[str, Callable[[Span, Figure], float]]] = {
    "estimate": ("The latest estimate", lambda _, figure: figure.value),
    "estimate_low": ("The low end of its interval", lambda _, figure: figure.low),
    "estimate_high": ("The high end of its interval", lambda _, figure: figure.high),
    "estimate_epsilon": ("Its privacy cost", lambda _, figure: figure.epsilon),
    "estimate_as_of_seconds": ("The time that it counts up to", lambda span, _: span.as_of / SECOND),
}


def _cohort(text: str) -> str:
    """A date is its midnight in UTC."""
    moment = datetime.fromisoformat(text)
    return rfc3339(int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) * SECOND)


_FILTERS: dict[str, Callable[[str], object]] = {
    "name": str,
    "quantity": str,
    "group": str,
    "cohort": _cohort,
    "times": int,
}


def read_filters(query: Iterable[tuple[str, str]]) -> dict[str, set[object]]:
    found = defaultdict(set)
    for key, text in query:
        if key not in _FILTERS:
            raise KorsketchError(f"{brief(key)} is no filter; use {', '.join(_FILTERS)}")
        try:
            found[key].add(_FILTERS[key](text))
        except (ValueError, OverflowError, OSError):
            raise KorsketchError(
                f"{key} must be {'a whole number' if key == 'times' else 'a time such as 2026-03-02T00:00:00Z'}"
            ) from None
    return dict(found)


def select(history: History, filters: dict[str, set[object]]) -> list[Figure]:
    return [
        figure
        for name, snapshots in history.snapshots().items()
        if name in filters.get("name", [name])
        for _, figures in snapshots
        for figure in figures.values()
        if all(getattr(figure, key) in wanted for key, wanted in filters.items())
    ]


def to_csv(figures: list[Figure]) -> str:
    """A field that only some records have is a column only where one does."""
    used = {name for name in _OPTIONAL if any(getattr(figure, name) is not msgspec.UNSET for figure in figures)}
    columns = [name for name in Figure.__struct_fields__ if name not in _OPTIONAL - used]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_cell(getattr(figure, column)) for column in columns] for figure in figures)
    return text.getvalue()


def _cell(value: object) -> object:
    """A spreadsheet would run text that begins like a formula."""
    if value is msgspec.UNSET:
        return ""
    is_formula = isinstance(value, str) and (value[:1] in "\t\r\n" or value.lstrip()[:1] in "=+-@")
    return f"'{value}" if is_formula else str(value).lower() if isinstance(value, bool) else value


class _Latest:
    def __init__(self, history: History) -> None:
        self._history = history

    def collect(self) -> Iterator[Metric]:
        latest = {}
        for snapshots in self._history.snapshots().values():
            # The one before the last, as the last may not be whole yet. No older, as groups and cohorts come and go.
            finals = [each for each in snapshots if each[0].as_of == each[0].window_end][-2:]
            for span, figures in (*finals, *snapshots[-1:]):
                for figure in figures.values():
                    state = "final" if figure.is_final else "running"
                    latest[figure.name, figure.quantity, state, figure.part] = span, figure
        for name, (meaning, value_of) in _GAUGES.items():
            family = GaugeMetricFamily(f"korsketch_{name}", meaning)
            for key, (span, figure) in latest.items():
                labels = dict(zip(("name", "quantity", "state"), key, strict=False)) | figure.parts
                family.add_sample(family.name, labels, value_of(span, figure))
            yield family
        yield GaugeMetricFamily(
            "korsketch_kafka_up",
            "Whether Kafka, or the database, answers",
            self._history.state not in ("away", "no database"),
        )


def to_metrics(history: History) -> bytes:
    return generate_latest(_Latest(history))
