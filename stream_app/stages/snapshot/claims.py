"""Decides which deployment may share in a round, from the sketches topic, where all that hold the key write.

Lemma: of the deployments that hold one key and claim on one topic, at most one shares in a round.
Precondition: the topic keeps the round's first claim until the last of them has claimed.
Proof. A deployment shares only once it has read the topic, in order, up to a claim that it has just written, and the
round's first claim is its own. All read the same first claim, and only the key's holders can sign one. Within a
deployment, only the first draft is ever published.

Where the precondition fails, a claim of a later round by another deployment still stops this one.

A worker of an earlier release claims nothing. Its share is noticed, but perhaps only after ours.
"""

import hashlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from korsketch import KorsketchError
from korsketch.internal import brief

from ...config.model import Config
from ...outputs.shares import Membership
from ...records.claims import KEY_START, Claim
from ...records.sketches import ShareRecord, Span, read_published
from ..agreements.life import Life

_KEPT_ROUNDS = 100  # that are done, as a rival's share may come after ours


class Verdict(NamedTuple):
    rival: str  # empty if the round is ours


@dataclass
class _Round:
    claims: dict[str, str] = field(default_factory=dict)  # each deployment's stream, the first first
    shares: dict[bytes, str] = field(default_factory=dict)  # each one's stream, by its digest


def _digest(share: ShareRecord) -> bytes:
    return hashlib.sha256(share.share.packed).digest()


class ClaimBoard:
    """What one worker has read of the sketches topic, for the keys of its streams."""

    def __init__(self, config: Config) -> None:
        self._members = {name: each for name, s in config.streams.items() if (each := s.membership)}
        self._rounds: dict[str, dict[Span, _Round]] = {name: defaultdict(_Round) for name in self._members}
        self._floors = dict.fromkeys(self._members, 0)
        self.unread: set[bytes] = set()  # the keys of our claims that are written, and not yet read back
        self._read: set[bytes] = set()
        self.is_blind = False  # the worker may not read the topic

    def start_afresh(self) -> None:
        """The topic has been made again, or has lost what was not read."""
        self.unread, self._read = set(), set()
        for rounds in self._rounds.values():
            rounds.clear()

    def is_written(self, key: bytes) -> bool:
        return key in self.unread or key in self._read

    def read(self, key: bytes | None, value: bytes | None) -> None:
        for name, member in self._members.items():
            if key and key.endswith(f"/{member.partner}".encode()):
                self._note(name, member, key, value)
        if key in self.unread and key:
            self.unread.remove(key)
            self._read.add(key)

    def _note(self, name: str, member: Membership, key: bytes, value: bytes | None) -> None:
        if key.startswith(KEY_START):
            if (claim := Claim.read(value, member.terms, member.partner)) and claim.span.as_of > self._floors[name]:
                self._rounds[name][claim.span].claims.setdefault(claim.deployment, claim.stream)
            return
        with suppress(KorsketchError):  # a forgery must not stop a stream
            record = read_published(value)
            is_ours = isinstance(record, ShareRecord) and (record.share.terms, record.share.partner) == (
                member.terms,
                member.partner,
            )
            if is_ours and isinstance(record, ShareRecord) and record.span.as_of > self._floors[name]:
                self._rounds[name][record.span].shares[_digest(record)] = record.stream

    def verdict(self, claim: Claim, key: bytes, draft: str, life: Life) -> Verdict | None:
        """None until our claim, under that key, has been read back."""
        if key not in self._read:
            return None
        rounds, ours = self._rounds[claim.stream], read_published(draft)
        assert isinstance(ours, ShareRecord)
        if not (claims := rounds[claim.span].claims):  # someone else wrote under that key
            self._read.remove(key)
            self.unread.add(key)
            return None
        deployment, stream = self._successor(claim, life) or next(iter(claims.items()))
        if deployment != claim.deployment:
            return Verdict(f"the stream {brief(stream)} of the deployment {brief(deployment)}")
        others = [stream for digest, stream in rounds[claim.span].shares.items() if digest != _digest(ours)]
        others += [
            stream
            for each in rounds.values()
            if claim.deployment in each.claims and len(each.shares) > 1
            for stream in each.shares.values()
        ]
        stream = next((each for each in others if each != claim.stream), claim.stream)
        return Verdict(f"the stream {brief(stream)} of another deployment" if others else "")

    def _successor(self, claim: Claim, life: Life) -> tuple[str, str] | None:
        """A deployment and its stream that have won a later round, and may have shared in this one long ago."""
        history, rounds = life.history, self._rounds[claim.stream]
        lengths = history.registration.windows
        winners = {
            span: next(iter(each.claims.items()))
            for span, each in sorted(rounds.items())
            if each.claims and lengths.could_last(span.window_end - span.window_start)
        }
        has_shared = any(span < claim.span and winner[0] == claim.deployment for span, winner in winners.items())
        for span, (deployment, stream) in winners.items():
            if span.as_of > claim.span.as_of and deployment != claim.deployment:
                # One that begins where we end is no rival: ours, or one whose first claims the topic must still hold.
                is_ours = stream in self._members and history.ends <= span.window_start
                return None if is_ours or (has_shared and life.last <= span.window_start) else (deployment, stream)
        return None

    def forget(self, name: str, key: bytes, done: int, pane: int) -> None:
        """Once the round that was claimed under that key is published."""
        self._read.discard(key)
        self.unread.discard(key)
        self._floors[name] = max(self._floors[name], done - _KEPT_ROUNDS * pane)
        for span in [span for span in self._rounds[name] if span.as_of <= self._floors[name]]:
            del self._rounds[name][span]
