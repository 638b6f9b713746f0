"""Reads the TOML file, and checks what spans its tables."""

import re
import tomllib
from collections import Counter
from dataclasses import astuple
from pathlib import Path

from korsketch import KorsketchError
from korsketch.internal import whole_number

from ..inputs.files.text import read_small_text
from ..windows.times import HOUR, SECOND
from .access import CONNECTION_KEYS, REGISTRY_KEYS, read_connection, read_registry
from .model import NAME, Config, Stream, Topics
from .streams import SKETCH_KEYS, STREAM_KEYS, TOPIC, SketchSettings, read_sketch, read_stream
from .table import Table

_MAX_BYTES = 2**20
_MAX_NAMES = 1000  # streams, and merges
_MAX_STREAMS_A_TOPIC = 250  # each takes room in the 4 kB that Kafka keeps with a committed offset
_MAX_STREAMS_A_MERGE = 100
_KAFKA_KEYS = (*CONNECTION_KEYS, "prefix", "sketches_topic", "replication", "session_timeout")


def load_config(name: str) -> Config:
    try:
        return parse_config(read_small_text(name, _MAX_BYTES), Path(name).parent)
    except KorsketchError as error:
        raise KorsketchError(f"{name}: {error}") from None


def parse_config(text: str, folder: Path = Path()) -> Config:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cure = "replace its curly quotes with straight ones" if re.search("[“”‘’]", text) else "correct it"
        raise KorsketchError(f"not valid TOML: {error}; {cure}") from None
    root = Table("", document, folder, ("kafka", "schema_registry", "sketch", "streams", "merges"))
    kafka = root.table("kafka", _KAFKA_KEYS)
    prefix = kafka.text("prefix", NAME, "up to 100 letters, digits, '.', '_' and '-'") or "korsketch"
    sketches = kafka.text("sketches_topic", *TOPIC) or f"{prefix}.sketches"
    topics = Topics(f"{prefix}.shards", f"{prefix}.rejected", sketches, f"{prefix}.estimates")
    if len(set(astuple(topics))) < 4:
        raise kafka.error("sketches_topic", "is one of the worker's other topics; choose another name")
    with kafka.about("replication"):
        copies = whole_number("it", kafka.values["replication"], 1, 100) if "replication" in kafka else None
    registry = read_registry(root.table("schema_registry", REGISTRY_KEYS)) if "schema_registry" in root else None
    streams = _streams(root, topics)
    merges = {name: _merge(table, streams) for name, table in _named(root, "merges", ("streams",)).items()}
    if clash := set(merges) & {*streams, *(name for names in merges.values() for name in names)}:
        raise KorsketchError(f"merges.{min(clash)}: a stream has this name, and merges take only streams; rename it")
    timeout = kafka.duration("session_timeout", 10 * SECOND, SECOND, HOUR // 2)
    return Config(read_connection(kafka), prefix, topics, copies, timeout, registry, streams, merges)


def _named(root: Table, key: str, known: tuple[str, ...]) -> dict[str, Table]:
    parent = root.table(key, None)
    if len(parent.values) > _MAX_NAMES:
        raise root.error(key, f"has over {_MAX_NAMES:,} entries; split them between prefixes")
    for name, value in parent.values.items():
        if not isinstance(value, dict):
            raise parent.error(name, f"stands outside any of the {key}; put it under [{key}.NAME]")
        if not re.fullmatch(NAME, name):
            raise parent.error(name, "a name must be up to 100 letters, digits, '.', '_' and '-'; rename it")
    return {name: parent.table(name, known) for name in parent.values}


def _streams(root: Table, topics: Topics) -> dict[str, Stream]:
    defaults = read_sketch(root.table("sketch", SKETCH_KEYS), SketchSettings())
    streams, formats, counts = {}, dict[str, str](), Counter[str]()
    for name, table in _named(root, "streams", STREAM_KEYS).items():
        stream = streams[name] = read_stream(name, table, defaults, "schema_registry" in root)
        counts[stream.topic] += 1
        if stream.topic in astuple(topics):
            raise table.error("topic", "is one of the worker's own topics; name the topic of your events")
        if counts[stream.topic] > _MAX_STREAMS_A_TOPIC:
            raise table.error("topic", f"has over {_MAX_STREAMS_A_TOPIC} streams; split them between prefixes")
        if formats.setdefault(stream.topic, stream.source.format) != stream.source.format:
            raise table.error("format", "differs from that of another stream on this topic; make them the same")
    return streams


def _merge(table: Table, streams: dict[str, Stream]) -> tuple[str, ...]:
    table.require("streams", '["web", "app"]')
    names = table.values["streams"]
    if not (
        isinstance(names, list)
        and all(isinstance(each, str) and re.fullmatch(NAME, each) for each in names)
        and 2 <= len(set(names)) == len(names) <= _MAX_STREAMS_A_MERGE
    ):
        raise table.error("streams", f'must list 2 to {_MAX_STREAMS_A_MERGE} different streams, such as ["web", "app"]')
    ours = [streams[each] for each in names if each in streams]
    for other in ours[1:]:
        first = ours[0]
        differences = first.scheme.differences(other.scheme)
        if first.window != other.window:
            differences = "window"
        elif ((first.start or 0) - (other.start or 0)) % first.window:
            differences = "start, so that their windows do not line up"
        if differences:
            raise table.error("streams", f"{first.name} and {other.name} differ in {differences}; make them the same")
    return tuple(names)
