import json
import subprocess
import sys
from collections import Counter

from kafka.record.legacy_records import LegacyRecordBatchBuilder
from kafka.record.util import encode_varint
from msgspec.structs import replace

from korsketch import PartnerKey
from stream_app.config.load import parse_config
from stream_app.inputs.events.record import Record
from stream_app.inputs.events.schemas import Schemas
from stream_app.records.commits import Partition
from stream_app.stages.agreements.history import StreamHistory
from stream_app.stages.agreements.registration import register
from stream_app.stages.ingest.progress import Probe
from stream_app.stages.ingest.stage import Ingest

T0 = 1_767_225_600_000  # 2026-01-01T00:00:00Z
MINUTE = 60_000
EVENTS = Partition("events", 0)
KORSKETCH = [sys.executable, "-m", "stream_app"]


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml_value(v)}" for k, v in value.items()) + "}"
    return json.dumps(value)


def toml(tables):
    """Tables by dotted name. A key whose value is None is left out."""
    return "\n".join(
        f"[{name}]\n" + "".join(f"{key} = {toml_value(value)}\n" for key, value in keys.items() if value is not None)
        for name, keys in tables.items()
    )


def merge_keys(merge):
    """A list of streams, or the whole table."""
    return merge if isinstance(merge, dict) else {"streams": merge}


def share_keys(folder, partners=("ann", "bob", "eve"), **terms):
    """Writes an alliance's file and its partners' keys. Gives each partner the keys of its stream."""
    keys = {name: PartnerKey.generate() for name in partners}
    for name, key in keys.items():
        key.save(folder / f"{name}.key")
    settings = "".join(f"{key} = {toml_value(value)}\n" for key, value in ({"epsilon": 1} | terms).items())
    (folder / "alliance.toml").write_text(settings + toml({"partners": {n: key.public for n, key in keys.items()}}))
    usual = {"publish": "share", "alliance": str(folder / "alliance.toml")}
    usual |= dict.fromkeys(["epsilon", "kind", "buckets", "levels"])
    return {name: usual | {"key_file": str(folder / f"{name}.key")} for name in partners}


def config_text(streams=None, merges=None, privacy=None, **stream_keys):
    """By default one stream, `web`, whose releases have no noise."""
    usual = {"topic": "events", "id": "user", "window": "1h", "grace": "30s", "epsilon": 1e4, "kind": "occupancy"}
    return toml(
        {"kafka": {"bootstrap": "127.0.0.1:9092"}}
        | ({"privacy": privacy} if privacy else {})
        | {f"streams.{name}": usual | stream_keys | keys for name, keys in (streams or {"web": {}}).items()}
        | {f"merges.{name}": merge_keys(merge) for name, merge in (merges or {}).items()}
    )


def make_config(*args, **kwargs):
    return parse_config(config_text(*args, **kwargs))


def make_ingest(config, token="first"):
    outcomes = Counter()
    histories = {
        name: StreamHistory(replace(register(stream, T0), token=token)) for name, stream in config.all_streams.items()
    }
    ingest = Ingest(config, histories, outcomes, Schemas())
    ingest.assign(EVENTS, 0, None)
    return ingest, outcomes


def zigzag(number):
    encode_varint(number, (data := bytearray()).append)
    return bytes(data)


def sized(data):
    return zigzag(-1) if data is None else zigzag(len(data)) + data


def headers_of(*pairs):
    return zigzag(len(pairs)) + b"".join(sized(name.encode()) + sized(value) for name, value in pairs)


def old_messages_of(values, base, magic, codec=0):
    """As a broker from before Kafka 0.11 stored them."""
    builder = LegacyRecordBatchBuilder(magic, codec, 2**30)
    for number, value in enumerate(values):
        builder.append(number if codec and magic else base + number, T0, b"k", value)
    data = bytes(builder.build())
    return (base + len(values) - 1).to_bytes(8) + data[8:] if codec else data


def events(values, timestamp=T0, first=0):
    encoded = [v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values]
    return [Record(offset, timestamp, value) for offset, value in enumerate(encoded, first)]


def consume(ingest, batch, now=T0):
    """Unless a probe already covers the batch, one at `now` does."""
    end = batch[-1].offset + 1
    if ingest.covered(EVENTS) < end:
        ingest.observe(EVENTS, Probe(now, end, 1))
    ingest.consume(EVENTS, batch, end)


def command(*arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": 240} | options
    return subprocess.run([*KORSKETCH, *map(str, arguments)], check=False, **options)


def refusal(*arguments, **options):
    """The one line with which a command fails."""
    result = command(*arguments, **options)
    assert result.returncode == 1 and len(result.stderr.splitlines()) == 1, result.stderr
    return result.stderr
