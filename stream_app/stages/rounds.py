"""Refuses two streams that would use one key's masks for the same round. The XOR of their shares has no mask."""

from collections.abc import Iterable
from itertools import combinations

from korsketch import KorsketchError

from ..config.model import Config, Stream
from ..windows.times import LAST_TIME
from .private import Registration
from .public import ShareRecord


def _identity(stream: Stream) -> tuple[str, str] | None:
    if (membership := stream.publishing.membership) is None:
        return None
    try:
        return membership.terms.digest.hex(), membership.partner
    except KorsketchError as error:
        raise KorsketchError(f"streams.{stream.name}.key_file: {error}") from None


def _clash(stream: Stream, other: str, cure: str) -> KorsketchError:
    return KorsketchError(
        f"streams.{stream.name} and {other} would use one key's masks for the same rounds of an alliance, which "
        f"would reveal both; {cure}"
    )


def _ends_before(earlier: Stream, later: Stream) -> bool:
    """Without `start`, a stream may have begun at any time."""
    return later.start is not None and (earlier.end or LAST_TIME) <= later.start and _lines_up(earlier, later.start)


def _lines_up(stream: Stream, moment: int) -> bool:
    return stream.schedule(moment).step_start(moment) == moment


def check_keys(config: Config) -> None:
    """Reads every secret key that the file names."""
    identities = {name: _identity(stream) for name, stream in config.streams.items()}
    for a, b in combinations([config.streams[name] for name, identity in identities.items() if identity], 2):
        is_rival = identities[a.name] == identities[b.name] and a.windows.window == b.windows.window
        if is_rival and not (_ends_before(a, b) or _ends_before(b, a)):
            raise _clash(a, f"streams.{b.name}", "list both topics in one stream, or end one where the other starts")


def check_registered(stream: Stream, config: Config, registered: Iterable[Registration]) -> None:
    """A new stream, against those of its prefix that the file no longer has."""
    for other in registered:
        is_rival = (other.alliance, other.partner) == _identity(
            stream
        ) and other.windows.window == stream.windows.window
        if is_rival and other.stream not in config.streams:
            cure = f"keep {other.stream} in the file with an end, and give this one that start"
            raise _clash(stream, f"the earlier stream {other.stream}", cure)


def check_published(stream: Stream, origin: int, record: ShareRecord) -> None:
    """A new stream, against a share on the topic, whatever the prefix or stream that made it."""
    share, span = record.share, record.span
    is_rival = (share.terms.digest.hex(), share.partner) == _identity(stream)
    if is_rival and stream.windows.could_last(span.window_end - span.window_start) and span.window_start >= origin:
        raise _clash(stream, f"the published stream {record.stream}", "give it a start after that one's last window")
