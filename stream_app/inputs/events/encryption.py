"""Which fields a schema's rules have the producer encrypt, as Confluent's serializers read those rules.

A ciphertext differs in each event. As an id it would make every event a new user, and so ε would cover one event.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

_WILDCARDS = {"**.*": ".*", "**": ".*", "*": "[^.]*", "?": "[^.]"}
_MAX_WILDCARDS = 4  # in a pattern, whose matching takes longer with each

Tagged = tuple[str, object]  # a field's full name, and the tags that the schema's text gives it


@dataclass(frozen=True)
class Encryption:
    is_whole: bool = False
    rules: tuple[frozenset[str], ...] = ()  # each one's tags. One with none takes every field
    tags: tuple[tuple[str, frozenset[str]], ...] = ()  # from the metadata, by a pattern of full names

    @classmethod
    def of(cls, entry: Any) -> Self:
        """Of a registry's answer."""
        listed = (rule for rules in (entry.get("ruleSet") or {}).values() if isinstance(rules, list) for rule in rules)
        rules = [rule for rule in listed if not rule.get("disabled") and rule.get("mode") != "READ"]
        tags = (entry.get("metadata") or {}).get("tags") or {}
        return cls(
            any(rule.get("type") == "ENCRYPT_PAYLOAD" for rule in rules),
            tuple(_tags(rule.get("tags")) for rule in rules if rule.get("type") == "ENCRYPT"),
            tuple((pattern, _tags(some)) for pattern, some in tags.items()),
        )

    def refusal(self, fields: Iterable[Tagged]) -> str | None:
        if not self.rules:
            return None
        for name, own in fields:
            tags = _tags(own).union(*(some for pattern, some in self.tags if _fits(name, pattern)))
            if any(not rule or rule & tags for rule in self.rules):
                return f"the schema's rules encrypt the field {name[:200]!a}; read another field, or a decrypted copy"
        return None


def as_list(value: object) -> list[Any]:
    """Of what a schema may give as a list, as one value, or not at all."""
    return value if isinstance(value, list) else [] if value is None else [value]


def _tags(given: object) -> frozenset[str]:
    return frozenset(map(str, as_list(given)))


def _fits(name: str, pattern: str) -> bool:
    """A pattern that is too slow to try is taken to fit."""
    parts = re.split(r"(\*\*\.\*|\*\*|\*|\?)", pattern)
    expression = "".join(_WILDCARDS.get(part) or re.escape(part) for part in parts)
    return expression.count("*") > _MAX_WILDCARDS or bool(re.fullmatch(expression, name))
