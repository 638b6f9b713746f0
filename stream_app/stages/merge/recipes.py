"""For each name that gets estimates: the records that it needs, and the figures that they give."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from korsketch import KorsketchError, Share

from ...config.model import Config
from ...records.estimates import Figure
from ...records.sketches import CountRecord, ExactRecord, Published, ShareRecord, Snapshot
from .figures import of_counts, of_exact, of_match, of_releases, of_shares


class Recipe(NamedTuple):
    name: str
    senders: dict[Hashable, str]  # of the records, in order, each with its name for people
    ways: tuple[str, ...]


def sender_of(record: Published) -> Hashable:
    """A share is known by its signed partner, since partners name their streams as they like."""
    return (record.share.terms.digest, record.share.partner) if isinstance(record, ShareRecord) else record.stream


def recipes_of(config: Config) -> list[Recipe]:
    """Single streams first."""
    recipes = []
    for name, members in sorted(config.public_names.items(), key=lambda item: len(item[1])):
        if terms := config.alliances.get(name):
            recipes.append(Recipe(name, {(terms.digest, partner): partner for partner in members}, ("share",)))
        elif name in config.hidden:
            recipes.append(Recipe(name, {each: each for each in (*members, name)}, ("count", "exact")))
        else:
            ways = ("sketch",) if len(members) > 1 else ("sketch", "count", "exact", "match")
            recipes.append(Recipe(name, {each: each for each in members}, ways))
    return recipes


def check_expected(config: Config, record: Published) -> None:
    """Refuses a record that is at odds with the file."""
    if isinstance(record, ShareRecord):
        terms, partner = record.share.terms, record.share.partner
        if terms not in config.alliances.values() and any(partner in ours.keys for ours in config.alliances.values()):
            raise KorsketchError(f"the share of {partner} is from another alliance, {terms.fingerprint}; compare files")
    elif stream := config.all_streams.get(record.stream):
        span, exact = record.span, stream.publishing.exact
        differences = {
            "publish": record.publish
            not in ("exact" if exact else stream.publishing.publish, stream.publishing.matching and "match"),
            "window": not stream.windows.could_last(span.window_end - span.window_start),
            "groups": isinstance(record, CountRecord | ExactRecord)
            and not stream.source.discovers
            and record.groups != stream.source.groups,
            "delta": isinstance(record, ExactRecord) and record.delta != (exact and exact.delta),
            "cohorts": isinstance(record, ExactRecord) and bool(record.cohorts) != bool(exact and exact.cohorts),
        }
        if named := stream.scheme.differences(record.scheme) or ", ".join(filter(differences.get, differences)):
            raise KorsketchError(f"streams.{stream.name} and the record differ in {named}")


def _of_snapshots(name: str, records: Sequence[Snapshot]) -> list[Figure]:
    return of_releases(name, [r.release for r in records], records[0].span, max(r.version for r in records))


def _of_share_records(name: str, records: Sequence[ShareRecord]) -> list[Figure]:
    return of_shares(name, [Share(record.share) for record in records], records[0].span)


_FIGURES: dict[str, Callable[[str, Any], list[Figure]]] = {
    "sketch": _of_snapshots,
    "count": of_counts,
    "exact": of_exact,
    "match": lambda name, records: of_match(name, records[0].match, records[0].span),
    "share": _of_share_records,
}


def figures_of(name: str, records: Sequence[Published]) -> list[Figure]:
    if len({record.publish for record in records}) > 1:
        raise KorsketchError("counts, sketches and shares do not merge with each other")
    return _FIGURES[records[0].publish](name, records)
