"""Notices a stream that loses most of its events, for the operator's log."""

from collections import Counter
from collections.abc import Iterator

from .counting import STRAY, Outcomes

_ENOUGH = 20  # events
_CURES = {
    "rejected": "rejected; the rejected topic and `korsketch check` say why",
    STRAY: "outside its windows; check time, time_unit and start",
    "late": "late; raise grace, or check time and timezone",
    "future": "in the future; check time_unit, timezone and the producers' clocks",
}


class LossWatch:
    def __init__(self, outcomes: Outcomes) -> None:
        self._outcomes, self._judged = outcomes, Counter[tuple[str, str]]()

    def warnings(self) -> Iterator[str]:
        """Of each stream's events since it was last judged."""
        recent = self._outcomes - self._judged
        for name in sorted({name for name, _ in recent}):
            lost = {outcome: recent[name, outcome] for outcome in _CURES}
            if sum(lost.values()) + recent[name, "counted"] >= _ENOUGH:
                self._judged.update({(name, outcome): recent[name, outcome] for outcome in (*_CURES, "counted")})
                if sum(lost.values()) > recent[name, "counted"]:
                    cure = _CURES[max(lost, key=lost.__getitem__)]
                    yield f"streams.{name}: most of its recent events were not counted, being {cure}"
