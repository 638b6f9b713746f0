"""The partners' releases that matches wait for. It keeps their offsets, and a release only once it is wanted."""

import logging
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import takewhile

from korsketch import KorsketchError, Release
from korsketch.internal import RawSketches, Scheme

from ...config.model import Config
from ...records.sketches import ReleaseRecord, Span, read_published
from ...windows.times import rfc3339

log = logging.getLogger(__name__)


class ReleaseShelf:
    """What one worker has read of the sketches topic, for its streams that have `match_stream`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        pairs = ((name, stream.matching) for name, stream in config.streams.items())
        self._partners = {name: matching.stream for name, matching in pairs if matching and matching.stream}
        self._offsets: dict[str, dict[bytes, deque[int]]] = {name: defaultdict(deque) for name in self._partners}
        self._found: dict[str, tuple[Span, Release]] = {}
        self.wanted: dict[str, Span] = {}
        self.read_by = 0  # all that the topic held at this time has been read

    def start_afresh(self) -> None:
        """The offsets now hold other records."""
        for offsets in self._offsets.values():
            offsets.clear()
        self.read_by = 0

    def note(self, offset: int, key: bytes | None) -> None:
        parts = (key or b"").split(b"/")
        if len(parts) == 4 and parts[2] == parts[3]:
            for name, partner in self._partners.items():
                if key and parts[0] == partner.encode():
                    self._offsets[name][key].append(offset)

    def candidates(self) -> Iterator[tuple[str, int]]:
        """For each stream that waits, the offsets to offer, in order, until one fits."""
        for name, span in list(self.wanted.items()):
            while name in self.wanted and (offsets := self._offsets[name].get(span.key(self._partners[name]))):
                yield name, offsets[0]

    def offer(self, name: str, value: bytes | None) -> None:
        """The record at the offset that `candidates` gave. Anyone may have written it."""
        span, partner = self.wanted[name], self._partners[name]
        offsets = self._offsets[name][span.key(partner)]
        try:
            record = read_published(value)
            if not (isinstance(record, ReleaseRecord) and (record.stream, record.span) == (partner, span)):
                raise KorsketchError(f'it is no release of that window; {partner} must set publish = "sketch"')
            scheme = self._config.streams[name].scheme
            assert isinstance(scheme, Scheme)
            RawSketches(scheme).check_release(record.release)
        except KorsketchError as error:
            offsets.popleft()
            log.warning("streams.%s passes over a record of %s as of %s: %s", name, partner, rfc3339(span.as_of), error)
        else:
            self._found[name] = self.wanted.pop(name), record.release

    def take(self, name: str, span: Span, deadline: int) -> tuple[bool, Release | None]:
        """Whether the wait is over, and the release. It is over without one only if none had come by the deadline."""
        offsets, key = self._offsets[name], span.key(self._partners[name])
        found_span, release = self._found.get(name, (None, None))
        if found_span != span and (offsets.get(key) or self.read_by < deadline):
            self.wanted[name] = span
            return False, None
        self.wanted.pop(name, None)
        for earlier in list(takewhile(lambda each: each < key, offsets)):
            del offsets[earlier]
        return True, release if found_span == span else None
