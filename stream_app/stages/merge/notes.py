"""What the merge stores with its committed offset."""

import msgspec

from ..ingest.progress import VERSION, Commit


class _Note(msgspec.Struct, kw_only=True):
    version: int = VERSION
    answered: int


def write_answered(offset: int) -> str:
    """The note on a commit: the estimates of every release before this offset have been delivered."""
    return msgspec.json.encode(_Note(answered=offset)).decode()


def read_answered(commit: Commit | None) -> int:
    try:
        note = msgspec.json.decode(commit.note if commit else "", type=_Note)
    except msgspec.MsgspecError:
        return 0
    return note.answered if note.version == VERSION else 0
