"""For each name that gets estimates: the records that it needs."""

from collections.abc import Hashable
from typing import NamedTuple

from korsketch import KorsketchError

from ...config.model import Config
from ...records.sketches import Published, ShareRecord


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
            ways = ("sketch",) if len(members) > 1 else ("sketch", "count", "exact", "frequency", "match")
            recipes.append(Recipe(name, {each: each for each in members}, ways))
    return recipes


def check_expected(config: Config, record: Published) -> None:
    """Refuses a record that is at odds with the file."""
    if isinstance(record, ShareRecord):
        terms, partner = record.share.terms, record.share.partner
        if terms not in config.alliances.values() and any(partner in ours.keys for ours in config.alliances.values()):
            raise KorsketchError(f"the share of {partner} is from another alliance, {terms.fingerprint}; compare files")
    elif stream := config.all_streams.get(record.stream):
        span, named = record.span, stream.output.mismatches(record)
        if not stream.windows.could_last(span.window_end - span.window_start):
            named.append("window")
        if differences := stream.scheme.differences(record.scheme) or ", ".join(named):
            raise KorsketchError(f"streams.{stream.name} and the record differ in {differences}")
