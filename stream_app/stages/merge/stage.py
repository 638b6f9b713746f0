"""The merge stage: published records in, estimates out. It sees nothing private."""

import logging
from collections import OrderedDict, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from korsketch import KorsketchError
from korsketch.internal import HashScheme, Scheme

from ...config.model import Config
from ...outputs.registry import figures_of
from ...records.claims import is_claim
from ...records.outgoing import Outgoing
from ...records.sketches import Published, Span, read_published
from ...windows.times import rfc3339
from .caveats import early_cohorts, with_caveats
from .recipes import Recipe, check_expected, recipes_of, sender_of

log = logging.getLogger(__name__)
_HORIZON = 150_000  # records of the sketches topic during which a release waits for its partners
_MAX_WAITING = 100_000


class ReadyMerge(NamedTuple):
    """A stream or a merge whose records are all there, at these offsets."""

    name: str
    offsets: tuple[int, ...]
    early: frozenset[str] = frozenset()  # the cohorts whose own `new` had a warning


class Absence(NamedTuple):
    """Partners whose shares an alliance's merge lacks."""

    name: str
    as_of: int
    partners: tuple[str, ...]


@dataclass(slots=True)
class _Waiting:
    since: int
    # Records that cannot merge are kept apart, so that a stranger's does not stand in for the real one.
    alike: dict[tuple[Span, Scheme | HashScheme, Hashable], dict[str, int]]


class Merge:
    """Remembers where each record is, not its bits, so that a late partner costs little memory."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._recipes: dict[Hashable, list[Recipe]] = defaultdict(list)
        for recipe in recipes_of(config):
            for sender in recipe.senders:
                self._recipes[sender].append(recipe)
        self._schemes: dict[Scheme | HashScheme, Scheme | HashScheme] = {}
        self._waiting: OrderedDict[tuple[str, int], _Waiting] = OrderedDict()
        self._answered: OrderedDict[int, None] = OrderedDict()
        self._latest: dict[str, int] = {}  # each name's latest snapshot that was matched
        self._early: dict[str, frozenset[str]] = {}
        self.ignored = 0

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def oldest_waiting(self) -> int | None:
        """The offset from which a later run must read again."""
        return next((waiting.since for waiting in self._waiting.values()), None)

    def absences(self) -> Iterator[Absence]:
        """Of the rounds after each alliance's latest whole one. An earlier one is of a partner that joined later."""
        if self._config.alliances:
            for (name, as_of), waiting in self._waiting.items():
                if name in self._config.alliances and as_of > self._latest.get(name, 0):
                    most = max(waiting.alike.values(), key=len)
                    yield Absence(name, as_of, tuple(each for each in self._config.merges[name] if each not in most))

    def read(self, offset: int, value: bytes | None) -> list[ReadyMerge]:
        self._expire(offset)
        if is_claim(value):
            return []
        try:
            record = read_published(value)
            check_expected(self._config, record)
        except KorsketchError as error:
            self._ignore(offset, error)
            return []
        found = (self._add(recipe, record, offset) for recipe in self._recipes.get(sender_of(record), ()))
        return [ready for ready in found if ready]

    def answer(self, ready: ReadyMerge, values: Sequence[bytes | None]) -> list[Outgoing]:
        """Given the records at those offsets."""
        try:
            records = [read_published(value) for value in values]
            found = figures_of(ready.name, records)
        except KorsketchError as error:
            self._ignore(max(ready.offsets), error)
            return []
        topic, span = self._config.topics.estimates, records[0].span
        found = with_caveats(found, span, self._config.streams_behind(ready.name), ready.early)
        return [Outgoing(topic, 0, figure.key(span), msgspec.json.encode(figure)) for figure in found]

    def _ignore(self, offset: int, error: KorsketchError | str) -> None:
        self.ignored += 1
        log.warning("Ignored the record at offset %d of %s: %s", offset, self._config.topics.sketches, error)

    def _add(self, recipe: Recipe, record: Published, offset: int) -> ReadyMerge | None:
        name, span = recipe.name, record.span
        if record.publish not in recipe.ways:
            cure = f'which merges.{name} cannot take; its owner must set publish = "{recipe.ways[0]}"'
            self._ignore(offset, f"{record.stream} is a {record.publish}, {cure}")
            return None
        ours = [self._config.streams[each].windows for each in recipe.senders if each in self._config.streams]
        is_taken = span.as_of == span.window_end or all(w.could_publish(span.as_of - span.window_start) for w in ours)
        if hash((name, span)) in self._answered or not is_taken:
            return None  # a repeat, or a snapshot that one of the streams never takes
        if len(self._schemes) > 1000:
            self._schemes.clear()
        scheme = self._schemes.setdefault(record.scheme, record.scheme)  # one object for all, to save memory
        alike = self._waiting.setdefault((name, span.as_of), _Waiting(offset, {})).alike
        sender, key = recipe.senders[sender_of(record)], (span, scheme, record.shape)
        if alike and key not in alike:
            differences = next(iter(alike))[1].differences(scheme) or "window or snapshot_every"
            log.warning(
                "%s cannot merge %s as of %s: they differ in %s", name, sender, rfc3339(span.as_of), differences
            )
        offsets = alike.setdefault(key, {})
        offsets.setdefault(sender, offset)
        if len(offsets) < len(recipe.senders):
            return None
        for each in [each for each in alike if each[0] == span]:  # another window may end at the same time
            del alike[each]
        if not alike:
            del self._waiting[name, span.as_of]
        self._answered[hash((name, span))] = None
        self._latest[name] = max(span.as_of, self._latest.get(name, 0))
        self._early[name] = early_cohorts(record, self._early.get(name, frozenset()))
        return ReadyMerge(name, tuple(offsets[sender] for sender in recipe.senders.values()), self._early[name])

    def _expire(self, offset: int) -> None:
        while len(self._answered) > _HORIZON:
            self._answered.popitem(last=False)
        while (since := self.oldest_waiting) is not None and (offset - since > _HORIZON or self.waiting > _MAX_WAITING):
            (name, as_of), _ = self._waiting.popitem(last=False)
            log.warning("%s gave up waiting for a release of %s", name, rfc3339(as_of))
