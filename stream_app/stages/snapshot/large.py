"""Drafts of large windows. One takes seconds, so it is made elsewhere while the stage serves its other streams.

Lemma: that changes nothing of what may be published.
Proof. The work reads only the records that the snapshot was made with, and writes to nothing. Its result is used only
if the stage, acting later, would draft the same snapshot from the same records and draws. Any other result is dropped
unseen, and one that is used is given out once.
"""

from collections.abc import Callable, Hashable
from concurrent.futures import Future

from .due import Drafted, DueSnapshot

Work = Callable[[], Drafted]
_LEAST_HASHES = 2**22  # fewer take a fifth of a second, or with groups about a second


class LargeDrafts:
    def __init__(self, submit: Callable[[Work], Future[Drafted]], least: int = _LEAST_HASHES) -> None:
        self._submit, self._least = submit, least
        self._jobs: dict[str, tuple[Hashable, Future[Drafted]]] = {}  # by stream

    def result(self, due: DueSnapshot, work: Work) -> Drafted | None:
        """None while the work is under way. That of a small window is done at once."""
        if due.size < self._least:
            self.drop(due.stream)
            return work()
        inputs = due.inputs()
        if due.stream not in self._jobs or self._jobs[due.stream][0] != inputs:
            self.drop(due.stream)
            self._jobs[due.stream] = inputs, self._submit(work)
        if not self._jobs[due.stream][1].done():
            return None
        return self._jobs.pop(due.stream)[1].result()

    def drop(self, stream: str) -> None:
        if stream in self._jobs:
            self._jobs.pop(stream)[1].cancel()

    def clear(self) -> None:
        for stream in list(self._jobs):
            self.drop(stream)
