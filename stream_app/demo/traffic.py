"""Two overlapping streams of made-up visits, the few of them that buy, and the truth about them."""

import math
from collections import defaultdict

import numpy as np

from ..records.estimates import Figure
from ..records.sketches import Span
from ..windows.times import SECOND, rfc3339

WINDOW = 20 * SECOND
EPSILON = 3
TOPICS = {"web": "web-events", "app": "app-events"}
COUNT = "paid"
_VISITS_A_SECOND = 600  # to each stream
_KEPT_WINDOWS = 30
_BUYERS = 10  # one user in so many


def configuration(start: int | None = None, bootstrap: str = "127.0.0.1:9092") -> str:
    usual = 'id = "user.id"\ntime = "ts"\nwindow = "20s"\ngrace = "2s"\n'
    usual += "" if start is None else f"start = {rfc3339(start)}\n"
    sketches = "".join(
        f'[streams.{name}]\ntopic = "{topic}"\nsnapshot_every = "10s"\nepsilon = {EPSILON}\n{usual}\n'
        for name, topic in TOPICS.items()
    )
    return f"""
[kafka]
bootstrap = "{bootstrap}"

{sketches}
[streams.{COUNT}]
topic = "{TOPICS["web"]}"
where = {{ buys = true }}
publish = "count"
snapshot_every = "2s"
epsilon = 1
{usual}
[merges.reach]
streams = ["web", "app"]
"""


class Traffic:
    def __init__(self, start: int) -> None:
        self.until = start
        self._rng = np.random.default_rng()
        self._visits: dict[int, dict[str, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))

    def advance(self, until: int) -> dict[str, list[bytes]]:
        """The events since the last call, by topic."""
        events = {}
        for (name, topic), (first, phase) in zip(TOPICS.items(), [(0, 0), (5000, 2)], strict=True):
            length = max(until - self.until, 0)
            times = self.until + self._rng.integers(0, length + 1, length * _VISITS_A_SECOND // SECOND)
            # Each audience swells and shrinks over a few minutes, so that there is something to watch.
            audience = 12_000 + 5000 * np.sin(times / (240 * SECOND) * math.tau + phase)
            users = first + self._rng.integers(0, audience.astype(int))
            visits = list(zip(times.tolist(), users.tolist(), strict=True))
            events[topic] = [
                b'{"ts":%d,"user":{"id":"user-%d"},"buys":%s}' % (time, user, b"false" if user % _BUYERS else b"true")
                for time, user in visits
            ]
            for visit in visits:
                self._visits[visit[0] - visit[0] % WINDOW][name].append(visit)
        self.until = until
        while len(self._visits) > _KEPT_WINDOWS:
            del self._visits[min(self._visits)]
        return events

    def truth(self, figure: Figure, span: Span) -> int:
        visits = self._visits[span.window_start]
        web, app = ({user for time, user in visits[name] if time < span.as_of} for name in TOPICS)
        if figure.name == COUNT:
            return sum(user % _BUYERS == 0 for user in web)
        sets = {
            "distinct": web if figure.name == "web" else app,
            "union": web | app,
            "intersection": web & app,
            "only_a": web - app,
            "only_b": app - web,
            "symmetric_difference": web ^ app,
        }
        return len(sets[figure.quantity])
