"""Reads the sketches topic for the snapshot role: claims onto its board, and partners' releases onto its shelf."""

import time

from ..records.commits import Partition
from ..stages.logs import EARLIEST, LATEST
from ..stages.snapshot.claims import ClaimBoard
from ..stages.snapshot.shelf import ReleaseShelf
from ..windows.times import now
from .cluster import Cluster
from .errors import AccessRefused
from .reading import records_of

_SECONDS = 0.3  # at a time, so that a long topic holds up no other stream


class SketchesReader:
    def __init__(self, cluster: Cluster, topic: str, board: ClaimBoard, shelf: ReleaseShelf) -> None:
        self._cluster, self._partition, self._board, self._shelf = cluster, Partition(topic, 0), board, shelf
        self._position, self._topic_id = 0, ""

    @property
    def is_needed(self) -> bool:
        return bool(self._board.unread or self._shelf.wanted)

    def read_on(self) -> bool:
        """Whether there is more to do at once. Our unread claims must have been delivered. It blocks."""
        try:
            has_more, self._board.is_blind = self._read(time.monotonic() + _SECONDS), False
        except AccessRefused:
            has_more, self._board.is_blind = False, True
        return has_more

    def _read(self, deadline: float) -> bool:
        where, board, shelf, began = self._partition, self._board, self._shelf, now()
        topics, ends = self._cluster.survey({where: LATEST})
        if where not in ends:
            return False
        known, self._topic_id = self._topic_id, topics[where.topic].id
        if (known and known != self._topic_id) or self._position > ends[where]:
            self._position = 0
            board.start_afresh()
            shelf.start_afresh()
        had_claims, wanted = bool(board.unread), len(shelf.wanted)
        while self._position < ends[where] and time.monotonic() < deadline:
            self._read_a_fetch()
        if is_at_end := self._position >= ends[where]:
            board.unread.clear()  # any that is left has been lost, and is written again
            shelf.read_by = began
        for name, offset in shelf.candidates():
            for fetch in self._cluster.fetch({where: offset}, committed=False):
                shelf.offer(name, next((each.value for each in records_of(fetch) if each.offset == offset), None))
            if time.monotonic() > deadline:
                return True
        return had_claims or len(shelf.wanted) < wanted or not is_at_end

    def _read_a_fetch(self) -> None:
        for fetch in self._cluster.fetch({self._partition: self._position}, committed=False):
            for record in records_of(fetch):
                self._board.read(record.key, record.value)
                self._shelf.note(record.offset, record.key)
            # What has expired is older than our claims.
            self._position = (
                fetch.end if fetch.batches else self._cluster.offsets({self._partition: EARLIEST})[self._partition]
            )
