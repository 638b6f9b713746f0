"""The tags that a JSON Schema gives to the fields of a path."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from korsketch import KorsketchError

from ...forgiving_json import parse_json
from ...paths import Path
from ..encryption import Tagged, as_list
from ..schemas import Schema

_Place = tuple[Any, Any]  # a part of a schema, and the document that it is in


def tags_along(schema: Schema, path: Path) -> Iterator[Tagged]:
    """Raises KorsketchError where it cannot tell."""
    documents = {}
    for name, text in zip(schema.names, schema.texts, strict=True):
        with suppress(KorsketchError):
            documents[name] = parse_json(text)
    places = _alternatives([(documents.get(""),) * 2], documents)
    for depth, name in enumerate(path, 1):
        fields = ((node["properties"], root) for node, root in places if isinstance(node.get("properties"), dict))
        places = _alternatives([(some.get(name), root) for some, root in fields], documents)
        if places and (depth == len(path) or not any("properties" in node for node, _ in places)):
            yield (
                ".".join(("$", *path[:depth])),
                [tag for node, _ in places for tag in as_list(node.get("confluent:tags"))],
            )


def _alternatives(places: list[_Place], documents: dict[str, Any]) -> list[_Place]:
    """With all that they refer to, combine, or hold as items."""
    found: dict[int, _Place] = {}
    while places:
        node, root = places.pop()
        if isinstance(node, dict) and id(node) not in found:
            found[id(node)] = node, root
            keys = "allOf", "anyOf", "oneOf", "items", "prefixItems"
            places += [(inner, root) for key in keys for inner in as_list(node.get(key))]
            if isinstance(reference := node.get("$ref"), str):
                places.append(_referred(reference, root, documents))
    return list(found.values())


def _referred(reference: str, root: Any, documents: dict[str, Any]) -> _Place:
    name, _, pointer = reference.partition("#")
    first, *steps = (step.replace("~1", "/").replace("~0", "~") for step in unquote(pointer).split("/"))
    with suppress(LookupError, TypeError, ValueError):
        node = root = documents[name] if name else root
        for step in steps:
            node = node[int(step) if isinstance(node, list) else step]
        if not first:  # else it is an anchor
            return node, root
    raise KorsketchError(
        f"the schema's rules encrypt some fields, and its $ref {reference[:200]!a} cannot be followed to see which; "
        "write that as a JSON pointer"
    )
