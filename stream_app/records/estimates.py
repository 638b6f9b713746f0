"""The records of the estimates topic, as docs/topics.md defines them."""

import math

import msgspec
from msgspec import UNSET, UnsetType

from korsketch import KorsketchError
from korsketch.internal import wire

from ..windows.times import rfc3339
from .sketches import Span, read_span

UNMATCHED = "No release fitted this window, so it is a plain count. The worker's log says why."
EARLY = "Too few earlier windows are known yet, so some returning ids count as new."
CUT_SHORT = "The stream's end lies inside this window, so nothing after that end is counted."
# The fields that say which part of a quantity a figure is of. A group may be any text, so it comes last.
PARTS = ("cohort", "times", "group")


class Figure(msgspec.Struct, frozen=True, kw_only=True):
    """A record of the estimates topic. The times are null only for figures from files."""

    version: int = 1
    name: str
    quantity: str
    window_start: str | None = None
    window_end: str | None = None
    as_of: str | None = None
    value: float
    low: float
    high: float
    confidence: float
    epsilon: float
    saturated: bool = False
    group: str | UnsetType = UNSET
    warning: str | UnsetType = UNSET
    cohort: str | UnsetType = UNSET  # of `retained`: the start of the window in which those ids were new
    delta: float | UnsetType = UNSET
    unclamped: float | UnsetType = UNSET  # of an exact count: the figure as drawn, if that is not its value
    times: int | UnsetType = UNSET  # of `at_least`: its ids came at least so often
    groups_per_id: int | UnsetType = UNSET  # an id counts in at most so many groups, so this one may lack some

    @property
    def parts(self) -> dict[str, str]:
        return {name: str(value) for name in PARTS if (value := getattr(self, name)) not in (UNSET, "")}

    @property
    def part(self) -> str:
        """What tells it from the other figures of its quantity and snapshot."""
        return "/".join(self.parts.values())

    def key(self, span: Span) -> bytes:
        return span.key(self.name, self.quantity, last=self.part)

    @property
    def as_drawn(self) -> float:
        return self.value if self.unclamped is UNSET else self.unclamped

    @property
    def is_final(self) -> bool:
        return self.as_of == self.window_end


def read_figure(value: bytes | None) -> tuple[Figure, Span]:
    try:
        figure = msgspec.json.decode(value or b"", type=Figure)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        raise KorsketchError("it is not an estimate") from None
    if figure.version not in wire.VERSIONS:
        raise KorsketchError("it has a newer format version; upgrade korsketch")
    if not (0 <= figure.low <= figure.value <= figure.high < 1e30 and 0 < figure.confidence < 1):
        raise KorsketchError("its figures are impossible")
    if not all(abs(each or 0) < 1e30 for each in (figure.unclamped, figure.times, figure.groups_per_id)):
        raise KorsketchError("its figures are impossible")
    if not (0 < len(figure.name) <= 200 and 0 < len(figure.quantity) <= 50 and len(figure.group or "") <= 200):
        raise KorsketchError("its name is empty or too long")
    span = read_span(msgspec.structs.asdict(figure))
    if figure.cohort is not UNSET:
        cohort = read_span(span.fields() | {"window_start": figure.cohort}).window_start
        figure = msgspec.structs.replace(figure, cohort=rfc3339(cohort))
    return msgspec.structs.replace(figure, **span.fields()), span


def rounded(figure: Figure) -> tuple[str, str, str]:
    """For people: the value and its interval, rounded outward, with no more digits than that supports."""
    reach = figure.low / 5 if figure.saturated else (figure.high - figure.low) / 2
    step = 10 ** max(math.floor(math.log10(max(reach, 1) / 2)), 0)
    steps = round(figure.value / step), math.floor(figure.low / step), math.ceil(figure.high / step)
    value, low, high = (f"{count * step:,}" for count in steps)
    return value, low, high
