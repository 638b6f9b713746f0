"""Reads the TOML file, and checks what spans its tables."""

import re
from collections import Counter
from dataclasses import astuple
from pathlib import Path

from korsketch import KorsketchError
from korsketch.internal import checks, vectors

from ..inputs.files.text import read_small_text
from ..outputs.releases import Releases
from ..records.names import NAME
from ..records.sketches import EXACT
from ..settings.sketches import SKETCH_KEYS, SketchSettings, read_sketch
from ..settings.table import MAX_BYTES, Table, parse_toml
from ..windows.times import HOUR, SECOND
from .access import CONNECTION_KEYS, REGISTRY_KEYS, read_connection, read_registry
from .merges import MERGE_KEYS, read_merge
from .model import Config, Stream, Topics
from .privacy import PRIVACY_KEYS, read_privacy
from .streams import STREAM_KEYS, TOPIC, read_stream

_MAX_NAMES = 1000  # streams, and merges
_MAX_STREAMS_A_TOPIC = 250  # each takes room in the 4 kB that Kafka keeps with a committed offset
_TABLES = ("kafka", "schema_registry", "privacy", "sketch", "defaults", "streams", "merges")
_KAFKA_KEYS = (*CONNECTION_KEYS, "prefix", "sketches_topic", "replication", "session_timeout")


def load_config(name: str, uses_kafka: bool = True) -> Config:
    try:
        return parse_config(read_small_text(name, MAX_BYTES), Path(name).parent, uses_kafka)
    except KorsketchError as error:
        raise KorsketchError(f"{name}: {error}") from None


def parse_config(text: str, folder: Path = Path(), uses_kafka: bool = True) -> Config:
    values = parse_toml(text) | ({} if uses_kafka else {"kafka": {"bootstrap": "127.0.0.1:9092"}})
    root = Table("", values, folder, _TABLES)
    kafka = root.table("kafka", _KAFKA_KEYS)
    prefix = kafka.text("prefix", NAME, "up to 100 letters, digits, '.', '_' and '-'") or "korsketch"
    sketches = kafka.text("sketches_topic", *TOPIC) or f"{prefix}.sketches"
    topics = Topics(f"{prefix}.shards", f"{prefix}.rejected", sketches, f"{prefix}.estimates")
    if len(set(astuple(topics))) < 4:
        raise kafka.error("sketches_topic", "is one of the worker's other topics; choose another name")
    with kafka.about("replication"):
        copies = checks.whole_number("it", kafka.values["replication"], 1, 100) if "replication" in kafka else None
    registry = read_registry(root.table("schema_registry", REGISTRY_KEYS)) if "schema_registry" in root else None
    streams = _streams(root, topics)
    merges = {name: read_merge(name, table, streams) for name, table in _named(root, "merges", MERGE_KEYS).items()}
    merged = {name for merge in merges.values() if not merge.alliance for name in merge.members}
    if clash := set(merges) & {*streams, *merged}:
        raise KorsketchError(f"merges.{min(clash)}: a stream has this name, and merges take only streams; rename it")
    hidden = {name: merge.hidden for name, merge in merges.items() if merge.hidden}
    for topic, count in Counter(t for stream in (streams | hidden).values() for t in stream.topics).items():
        if count > _MAX_STREAMS_A_TOPIC:
            raise KorsketchError(
                f"the topic {topic} has over {_MAX_STREAMS_A_TOPIC} streams and merges of counts; split them between "
                "prefixes"
            )
    discovering = (name for name, stream in streams.items() if stream.source.discovers)
    return Config(
        read_connection(kafka),
        prefix,
        topics,
        copies,
        kafka.duration("session_timeout", 10 * SECOND, SECOND, HOUR // 2),
        registry,
        folder,
        streams,
        {name: merge.members for name, merge in merges.items()},
        hidden,
        {name: merge.alliance for name, merge in merges.items() if merge.alliance},
        read_privacy(root.table("privacy", PRIVACY_KEYS), discovering) if "privacy" in root else None,
        _titles(root),
    )


def _titles(root: Table) -> dict[str, str]:
    shared = root.table("defaults", STREAM_KEYS)
    tables = {name: own.with_defaults(shared) for name, own in _named(root, "streams", STREAM_KEYS).items()}
    tables |= _named(root, "merges", MERGE_KEYS)
    found = {
        name: table.text("title", ".{1,200}", "one line of up to 200 characters") for name, table in tables.items()
    }
    return {name: title for name, title in found.items() if title}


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
    sketch = root.table("sketch", SKETCH_KEYS)
    if (kind := sketch.values.get("kind")) in (EXACT, vectors.KIND):
        raise sketch.error("kind", f"the {kind} kind is no sketch of bits; set it in a stream, or in [defaults]")
    defaults = read_sketch(sketch, SketchSettings())
    streams, formats = {}, dict[str, str]()
    shared = root.table("defaults", STREAM_KEYS)
    for name, own in _named(root, "streams", STREAM_KEYS).items():
        table = own.with_defaults(shared)
        stream = streams[name] = read_stream(name, table, defaults, "schema_registry" in root)
        for topic in stream.topics:
            if topic in astuple(topics):
                raise table.error("topic", "is one of the worker's own topics; name the topic of your events")
            if formats.setdefault(topic, stream.source.format) != stream.source.format:
                raise table.error("format", "differs from that of another stream on this topic; make them the same")
    for name, stream in streams.items():
        other = streams.get(stream.matching.stream or "") if stream.matching else None
        if other and not isinstance(other.output, Releases):
            raise KorsketchError(
                f"streams.{name}.match_stream: {other.name} publishes no sketch of bits; name a partner's stream"
            )
    return streams
