"""When a reader of the private log may act, although more keeps coming.

Compaction moves what the stage needs toward the end of the log. So a reader must have been at the very end once, or
have begun at offset 0. If it has met every offset since, it knows all that the log held when it ended where the reader
is now. It is then no worse than a reader at the end that is slow to act.
"""


class Prefix:
    def __init__(self) -> None:
        self._next, self._is_whole = 0, True
        self._noted: int | None = None  # an end to reach first, so that it does not answer what is long past

    def meet(self, offset: int) -> None:
        self._is_whole, self._next = self._is_whole and offset == self._next, offset + 1

    def may_act(self, position: int, end: int) -> bool:
        """`end` must be from the same answer as the last records."""
        self._noted = end if self._noted is None else self._noted
        self._is_whole, self._next = position >= end or (self._is_whole and position == self._next), position
        if not (self._is_whole and position >= min(self._noted, end)):
            return False
        self._noted = None if position >= end else end
        return True
