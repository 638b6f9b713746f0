"""Keeps two streams from using one key's masks for the same round. The XOR of their shares would have no mask.

Of two rivals, the earlier must end where the later begins. That end goes into the private log before the later one
counts anything, so that no worker with an older file can pass it.
"""

from collections.abc import Mapping
from itertools import combinations

from korsketch import KorsketchError

from ...config.model import Config, Stream
from ...records.claims import Claim
from ...records.shards import Ending, Registration, unique_name
from ...records.sketches import ShareRecord
from ...windows.times import rfc3339
from .history import StreamHistory
from .registration import register


def _identity(stream: Stream) -> tuple[str, str] | None:
    if (membership := stream.membership) is None:
        return None
    try:
        return membership.terms.digest.hex(), membership.partner
    except KorsketchError as error:
        raise KorsketchError(f"streams.{stream.name}.key_file: {error}") from None


def _clash(first: str, second: str, cure: str) -> KorsketchError:
    return KorsketchError(
        f"the streams {first} and {second} could use one key's masks for the same round of an alliance, which would "
        f"reveal both; {cure}"
    )


def _are_rivals(a: Registration, b: Registration) -> bool:
    (low_a, high_a), (low_b, high_b) = a.windows.lengths, b.windows.lengths
    return (a.alliance, a.partner) == (b.alliance, b.partner) and low_a <= high_b and low_b <= high_a


def check_keys(config: Config) -> None:
    """Reads every secret key that the file names, and refuses rivals that cannot be deployed together."""
    sharing = {name: stream for name, stream in config.streams.items() if _identity(stream)}
    # Without `start`, a stream may have begun at any time.
    endings(config, {name: StreamHistory(register(stream, 0)) for name, stream in sharing.items()}, 0)


def endings(config: Config, logged: Mapping[str, StreamHistory], now: int) -> list[Ending]:
    """What the log lacks to keep the file's share streams apart from each other, and from those that it has dropped."""
    new = {n: StreamHistory(register(s, now)) for n, s in config.streams.items() if n not in logged and _identity(s)}
    sharing = sorted(
        (h for h in (*new.values(), *logged.values()) if h.registration.alliance), key=lambda h: h.schedule.origin
    )
    found = []
    for earlier, later in combinations(sharing, 2):
        names = {earlier.registration.stream, later.registration.stream}
        if _are_rivals(earlier.registration, later.registration) and names & config.streams.keys():
            _check_apart(config, earlier, later)
            if earlier.ends > (at := later.schedule.origin):
                found.append(Ending(version=2, stream=earlier.registration.stream, token=unique_name(), at=at))
    return found


def _check_apart(config: Config, earlier: StreamHistory, later: StreamHistory) -> None:
    first, second, at = earlier.registration.stream, later.registration.stream, later.schedule.origin
    schedule, stream = earlier.schedule, config.streams.get(first)
    if earlier.drafted > schedule.origin and (used := schedule.window_of(earlier.drafted)[1]) > at:
        raise _clash(first, second, f"{first} has shared up to {rfc3339(used)}, so give a new stream a start from then")
    if stream and stream.last_snapshot(schedule) > at:
        raise _clash(first, second, f"list both topics in one stream, or end {first} at a start that you give {second}")
    if not stream and earlier.has_counted and earlier.ends > at:
        raise _clash(first, second, f"keep {first} in the file with an end, and give {second} that start")


def check_published(stream: Stream, record: ShareRecord | Claim) -> None:
    """A new stream, against a share or a claim on the topic, whatever the prefix. Without `start`, that may go on."""
    signed, span = record if isinstance(record, Claim) else record.share, record.span
    is_rival = (signed.terms.digest.hex(), signed.partner) == _identity(stream)
    is_after = stream.start is not None and span.window_end <= stream.start
    if is_rival and stream.windows.could_last(span.window_end - span.window_start) and not is_after:
        cure = f"stop the one that has published, and give the new one a start from {rfc3339(span.window_end)}"
        raise _clash(record.stream, stream.name, cure)


def stopped(history: StreamHistory) -> str:
    """For a stream that has a rival."""
    return (
        f"streams.{history.registration.stream} has stopped at {rfc3339(history.ends)}, as {history.rival} has the "
        "same key and came first, and two shares in one round would reveal both; give the key to one deployment, and "
        "to go on here, add a stream with a new name and a later start"
    )
