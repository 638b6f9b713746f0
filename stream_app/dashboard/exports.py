"""The figures as JSON, CSV and Prometheus metrics."""

import csv
import io
from collections.abc import Callable, Iterator

import msgspec
from prometheus_client import generate_latest
from prometheus_client.metrics_core import GaugeMetricFamily, Metric

from ..records.estimates import Figure
from ..records.sketches import Span
from ..windows.times import SECOND
from .history import History

_OPTIONAL = {field.name for field in msgspec.structs.fields(Figure) if field.default is msgspec.UNSET}
_GAUGES: dict[str, tuple[str, Callable[[Span, Figure], float]]] = {
    "estimate": ("The latest estimate", lambda _, figure: figure.value),
    "estimate_low": ("The low end of its interval", lambda _, figure: figure.low),
    "estimate_high": ("The high end of its interval", lambda _, figure: figure.high),
    "estimate_epsilon": ("Its privacy cost", lambda _, figure: figure.epsilon),
    "estimate_as_of_seconds": ("The time that it counts up to", lambda span, _: span.as_of / SECOND),
}


def select(history: History, name: str | None, quantity: str | None, group: str | None) -> list[Figure]:
    return [
        figure
        for each, snapshots in history.snapshots().items()
        if name in (None, each)
        for _, figures in snapshots
        for figure in figures.values()
        if quantity in (None, figure.quantity) and group in (None, figure.group)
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
        yield GaugeMetricFamily("korsketch_kafka_up", "Whether Kafka answers", self._history.state != "away")


def to_metrics(history: History) -> bytes:
    return generate_latest(_Latest(history))
