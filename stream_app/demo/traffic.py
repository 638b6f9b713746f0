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
COUNT, CAMPAIGN = "paid", "campaign"
EXACT = ("visitors", "countries")
_VISITS_A_SECOND = 600  # to each stream
_KEPT_WINDOWS, _COHORTS = 30, 4
_NEWCOMERS_A_SECOND = 100  # who take the place of the oldest users
_COUNTRIES = b"US IN BR DE GB FR JP MX ES IT CA NL SE PL AT".split()
_BUYERS = 10  # one user in so many


def configuration(start: int | None = None, bootstrap: str = "127.0.0.1:9092") -> str:
    usual = 'id = "user.id"\ntime = "ts"\nwindow = "20s"\ngrace = "2s"\n'
    usual += "" if start is None else f"start = {rfc3339(start)}\n"
    exact = 'publish = "count"\nkind = "exact"\nepsilon = 1\n'
    sketches = "".join(
        f'[streams.{name}]\ntopic = "{topic}"\nsnapshot_every = "10s"\nepsilon = {EPSILON}\n{usual}\n'
        for name, topic in TOPICS.items()
    )
    vector = f'kind = "vector"\nbuckets = 4096\nsnapshot_every = "4s"\nepsilon = {EPSILON}\n{usual}'
    vectors = "".join(f'[streams.{name}-ads]\ntopic = "{topic}"\n{vector}\n' for name, topic in TOPICS.items())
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
[streams.visitors]
topic = "{TOPICS["web"]}"
{exact}cohorts = {_COHORTS}
{usual}
[streams.countries]
topic = "{TOPICS["app"]}"
{exact}by = "country"
groups_per_id = 1
delta = 1e-9
{usual}
{vectors}
[merges.reach]
streams = ["web", "app"]

[merges.{CAMPAIGN}]
streams = ["web-ads", "app-ads"]
"""


def _country(user: int) -> bytes:
    """Each has fewer users than the one before."""
    return _COUNTRIES[int((len(_COUNTRIES) + 1) ** (user * 7919 % 1000 / 1000)) - 1]


class Traffic:
    def __init__(self, start: int) -> None:
        self.until = self._start = start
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
            users = (
                first
                + (times - self._start) * _NEWCOMERS_A_SECOND // SECOND
                + self._rng.integers(0, audience.astype(int))
            )
            visits = list(zip(times.tolist(), users.tolist(), strict=True))
            events[topic] = [
                b'{"ts":%d,"user":{"id":"user-%d"},"buys":%s,"country":"%s"}'
                % (time, user, b"false" if user % _BUYERS else b"true", _country(user))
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
        if figure.name == "countries":
            return sum(_country(user).decode() == figure.group for user in app)
        if figure.name == "visitors":
            starts = (span.window_start - n * WINDOW for n in range(1, _COHORTS + 1))
            known = {user for start in starts if start in self._visits for _, user in self._visits[start]["web"]}
            return len(web - known if figure.quantity == "new" else web & known)
        sets = {
            "distinct": web if figure.name == "web" else app,
            "union": web | app,
            "intersection": web & app,
            "only_a": web - app,
            "only_b": app - web,
            "symmetric_difference": web ^ app,
        }
        return len(sets[figure.quantity])
