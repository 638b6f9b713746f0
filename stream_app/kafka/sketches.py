"""Reads the sketches topic onto a worker's board of claims."""

import time

from ..records.commits import Partition
from ..stages.snapshot.claims import ClaimBoard
from .cluster import EARLIEST, LATEST, Cluster
from .errors import AccessRefused
from .reading import records_of

_SECONDS = 0.3  # at a time, so that a long topic holds up no other stream


class ClaimReader:
    def __init__(self, cluster: Cluster, topic: str, board: ClaimBoard) -> None:
        self._cluster, self._partition, self._board = cluster, Partition(topic, 0), board
        self._position, self._topic_id = 0, ""

    def read_on(self) -> None:
        """Toward our unread claims, which must have been delivered. It blocks."""
        try:
            self._read()
            self._board.is_blind = False
        except AccessRefused:
            self._board.is_blind = True

    def _read(self) -> None:
        where, board, deadline = self._partition, self._board, time.monotonic() + _SECONDS
        topics, ends = self._cluster.survey({where: LATEST})
        if where not in ends:
            return
        known, self._topic_id = self._topic_id, topics[where.topic].id
        if (known and known != self._topic_id) or self._position > ends[where]:
            self._position = 0
            board.start_afresh()
        while board.unread and self._position < ends[where] and time.monotonic() < deadline:
            for fetch in self._cluster.fetch({where: self._position}, committed=False):
                if fetch.batches is None:  # what has expired is older than our claims
                    self._position = self._cluster.offsets({where: EARLIEST})[where]
                    continue
                for record in records_of(fetch):
                    board.read(record.key, record.value)
                self._position = fetch.end
        if self._position >= ends[where]:
            board.unread.clear()  # any that is left has been lost, and is written again
