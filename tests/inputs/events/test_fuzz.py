"""Random and damaged events. None raises, each reads among others as it does alone, and a sound one reads right.

Both readers take each, and must agree.
"""

import io
import json
import os
import random
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from itertools import count

import fastavro
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from stream_app.inputs.events.formats import Avro, Protobuf
from stream_app.inputs.events.formats.proto_files import messages_of
from stream_app.inputs.events.schemas import Schema, SchemaName, Schemas
from stream_app.inputs.events.values import Micros, field_at
from stream_app.inputs.paths import dig, plain_value
from tests.helpers import T0, zigzag
from tests.inputs.events.reading import Reader, mutated, record

SEEDS = pytest.mark.parametrize("seed", range(int(os.environ.get("KORSKETCH_TEST_SEEDS", 12))))
NAMES = ["a", "b", "c"]
TEXTS = ["", "7", "secret", " Secret ", "é", "\x1f", "x" * 200, "MDk=", "0f8fad5b" * 4, '{"a":7,"b":[1]}', "[7]"]
TEXTS += ["2026-01-01T00:00:00Z", "0001-01-01 00:00+23:59", "9999-12-31T23:59:60", "1 Jan 2026 10:00 Asia/Tokyo"]
TEXTS += [
    "0F8FAD5B-D9CB-469F-A165-70867728950E",
    "aB" * 32,
    "-007",
    "+7",
    "TRUE",
    "t",
    "SECRET",
    "ß",
    "\t7\x0b",
    str(T0),
]
TEXTS += ["2026-03-29 02:30:00", "2026-10-25T02:30:00.123456789", "2026-01-01 00:00:00 UTC"]
NUMBERS = [T0 // 1000, T0 * 10**6 + 1, 0, 1, -1, 63, 64, 8192, T0, -(2**63), 2**63 - 1]
SCRAPS = [
    *(bytes([byte]) for byte in b'"\\{}[],:\n\0\xff'),
    b"NaN",
    rb"\ud800",
    b"9" * 4400,
    b"[" * 1100,
    b"}{",
    b"e999",
    rb"\u0061",
    b',"a":7',
    b',"a":{"b":null}',
    b"0" * 20,
    b".0",
]


def a_path(rng):
    return tuple(rng.choices(NAMES, k=rng.choice([1, 1, 1, 2, 2, 3])))


def a_json(rng, depth=0):
    if depth == 0 or (depth < 4 and rng.random() < 0.3):
        value = {name: a_json(rng, depth + 1) for name in NAMES if rng.random() < 0.8}
    elif depth < 4 and rng.random() < 0.3:
        value = [a_json(rng, depth + 1) for _ in range(rng.randrange(4))]
    else:
        return rng.choice(
            [
                *TEXTS,
                *NUMBERS,
                None,
                True,
                7.0,
                1.5,
                -0.0,
                T0 / 1000 + 0.0015,
                2**64,
                -(10**30),
                2.0**53,
                1e300,
                10**400,
                {"scale": 1, "value": "AA=="},
            ]
        )
    return json.dumps(value) if rng.random() < 0.1 else value


def some_keys(rng):
    def field():
        return ".".join(a_path(rng))

    def id_field():
        return field() + rng.choice(["", "", "[]", "[].a"])

    keys = rng.choice([{}, {}, {}, {"id_from": "key", "key_format": "json"}, {"id_from": "header", "id": NAMES}])
    keys = {"id_from": "key", "id": None} if rng.random() < 0.1 else keys
    if rng.random() < 0.3:
        keys |= {"by": field(), "groups": ["7", "true", "0", "é", "a"]} | rng.choice([{}, {"other_group": "rest"}])
    optional = {
        "id_type": rng.choice(["uuid", "integer", "decimal", "sha256"]),
        "ignore_case": True,
        "tombstones": "skip",
        "null_ids": [0, "secret"],
        "normalize": rng.choice([("lower", "trim"), ("nfkc", "sha256")]),
        "events": rng.choice(["[]", field() + "[]"]),
        "where": {field(): [7, "secret", True, 0, ""]},
        "where_not": {field(): [1, "é"]},
        "where_header": {"a": ["7", "secret", ""]},
    }
    if rng.random() < 0.4:
        times = [{}, {"time_unit": "s"}, {"timezone": "Europe/Berlin"}, {"time_format": "%Y-%m-%dT%H:%M:%S%z"}]
        times += [{"time_unit": "ns"}, {"timezone": "America/Sao_Paulo", "wall_clock": True}]
        keys |= {"time": field()} | rng.choice(times)
    keys |= {key: value for key, value in optional.items() if rng.random() < 0.2}
    keys = {"id": [id_field() for _ in range(rng.choice([1, 1, 3]))]} | keys
    return {key: value for key, value in keys.items() if value is not None}


def check_records(rng, reader, values):
    def header():
        return rng.choice([None, rng.randbytes(rng.choice([8, 16, 32])), *(text.encode() for text in TEXTS[:10])])

    records = [record(value, rng.choice([*values[:3], header()]), a=header(), b=header()) for value in [*values, None]]
    together = reader.together(records)
    assert together == [reader.together([each])[0] for each in records]
    assert "secret" not in str(together).lower()


@SEEDS
def test_json_under_any_settings(seed):
    rng = random.Random(seed)
    for _ in range(12):
        values = [json.dumps(a_json(rng, rng.random() < 0.05), ensure_ascii=False).encode() for _ in range(40)]
        damage, frame = rng.choice([0, 0.05, 0.5]), rng.choice([b"", b"", b"\0\0\0\0\1"])
        values = [mutated(rng, frame + value, SCRAPS) if rng.random() < damage else frame + value for value in values]
        check_records(rng, Reader(**some_keys(rng)), values)


def an_avro_type(rng, numbers, depth=0):
    """A schema, and what makes a value of it."""
    name = f"N{next(numbers)}"
    shape = "record" if depth == 0 else rng.choice(["record", "array", "map", "union", *[None] * 3 * depth])
    if shape == "record":
        fields = {field: an_avro_type(rng, numbers, depth + 1) for field in NAMES if depth == 0 or rng.random() < 0.7}
        schema = {"type": shape, "name": name, "fields": [{"name": f, "type": t} for f, (t, _) in fields.items()]}
        return schema, lambda: {field: make() for field, (_, make) in fields.items()}
    if shape:
        inner, make = an_avro_type(rng, numbers, depth + 1)
        if shape == "union" and (inner == "null" or isinstance(inner, list)):
            return inner, make
        return {
            "array": ({"type": shape, "items": inner}, lambda: [make() for _ in range(rng.randrange(5))]),
            "map": ({"type": shape, "values": inner}, lambda: {k: make() for k in NAMES[: rng.randrange(4)]}),
            "union": (["null", inner], lambda: make() if rng.random() < 0.8 else None),
        }[shape]
    schema, values = rng.choice(
        [
            *[("string", TEXTS), ("long", NUMBERS)] * 3,
            ("null", [None]),
            ("boolean", [True, False]),
            ("bytes", [b"", b"\xff\0", b"ab"]),
            ("float", [7.0, 1.5]),
            ("double", [7.0, 1e300]),
            ({"type": "enum", "name": name, "symbols": NAMES}, NAMES),
            ({"type": "fixed", "name": name, "size": 2}, [b"ab", b"\xff\0"]),
            ({"type": "int", "logicalType": "date"}, [date(2026, 1, 1)]),
            ({"type": "long", "logicalType": "timestamp-millis"}, [T0, T0 + 1]),
            ({"type": "long", "logicalType": "local-timestamp-micros"}, [T0 * 1000 + 1]),
            ({"type": "string", "logicalType": "uuid"}, ["0F8FAD5B" * 4]),
            ({"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 1}, [Decimal(7), Decimal("-1.5")]),
        ]
    )
    return schema, lambda: rng.choice(values)


def scalars(values):
    values = [value.text() if isinstance(value, Micros) else plain_value(value) for value in values]
    return ["nested" if isinstance(value, list | dict) else value for value in values]


def check_values(rng, reader, paths, file, sound, documents):
    expected = [scalars(dig(document, path) for path in paths) for document in documents]
    found = reader.documents(list(map(record, sound)))
    assert [scalars(field_at(document, path) for path in paths) for document in found] == expected
    values = [mutated(rng, value) if rng.random() < 0.4 else value for value in sound]
    first, second = rng.choices(NAMES, k=2)
    into_arrays = {"id": [f"{name}[]{inner}" for name in NAMES for inner in (f".{first}", "")][rng.randrange(4) :]}
    batches = {"events": f"{first}[]", "id": [f"{second}.a", f"{first}[]", second], "where_not": {"c": 7}}
    frame = b"\0\0\0\0\1" + b"\0" * (reader.name == "protobuf")
    values = [frame + value if rng.random() < 0.2 else value for value in values]
    for keys in (some_keys(rng), some_keys(rng), {"id": [".".join(path) for path in paths]}, into_arrays, batches):
        keys |= {"format": reader.name, "schema": str(file)} | ({"message": reader.message} if reader.message else {})
        check_records(rng, Reader(**keys), values[:30])


@SEEDS
def test_avro_of_any_schema(seed, tmp_path):
    rng = random.Random(seed)
    for _ in range(4):
        (schema, make), sound = an_avro_type(rng, count()), []
        (file := tmp_path / "event.avsc").write_text(json.dumps(schema))
        paths = [a_path(rng) for _ in range(3)]
        reader = Avro(paths, Schemas(), schema=Schema("avro", (file.read_text(),)))
        for _ in range(70):
            fastavro.schemaless_writer(data := io.BytesIO(), schema, make())
            sound.append(data.getvalue())
        documents = [fastavro.schemaless_reader(io.BytesIO(value), schema) for value in sound]
        check_values(rng, reader, paths, file, sound, documents)


@pytest.mark.parametrize("items", ["null", "long", {"type": "record", "name": "Empty", "fields": []}])
@pytest.mark.parametrize("size", [b"\xfe" + b"\xff" * 8 + b"\1", b"\xff" * 9 + b"\1\0"])
def test_an_avro_array_that_claims_endless_items_holds_nobody(items, size):
    fields = [{"name": "a", "type": {"type": "array", "items": items}}, {"name": "id", "type": "long"}]
    reader = Reader(format="avro", id="id")
    text = json.dumps({"type": "record", "name": "Event", "fields": fields})
    reader.schemas.learn({SchemaName("events-value", 1): Schema("avro", (text,))})
    (found,) = reader.read(b"\0\0\0\0\1" + size + b"\0\x0e")
    assert isinstance(found, str) == (items == "long")


PROTO = """
syntax = "proto3";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
message Event {
  message Inner { optional string a = 1; optional sint32 b = 2; Event c = 300; }
  Inner a = 1;
  repeated Inner b = 2;
  map<string, Inner> c = 3;
  repeated double rest = 4;
}
message Known { google.protobuf.Struct a = 1; google.protobuf.Timestamp b = 2; repeated int64 c = 3; }
"""


def an_event(rng, depth=0):
    def inner():
        fields = {"a": rng.choice(TEXTS), "b": rng.choice([0, 7, -300]), "c": an_event(rng, depth + 1)}
        return {name: value for name, value in fields.items() if rng.random() < 0.7}

    if depth > 1:
        return {}
    return {"a": inner(), "b": [inner()] * rng.randrange(3), "c": {rng.choice(NAMES): inner()}, "rest": [1.5]}


@pytest.fixture(scope="module")
def descriptors(tmp_path_factory):
    (file := tmp_path_factory.mktemp("proto") / "event.proto").write_text(PROTO)
    root, pool = messages_of(Protobuf.load_schema(file)).root, descriptor_pool.DescriptorPool()
    files = [*(descriptor_pb2.FileDescriptorProto() for _ in root.dependency), root]
    for name, each in zip(root.dependency, files, strict=False):
        __import__(name.removesuffix(".proto").replace("/", ".") + "_pb2")
        descriptor_pool.Default().FindFileByName(name).CopyToProto(each)
    root.name = file.name
    for each in files:
        pool.Add(each)
    file.with_suffix(".desc").write_bytes(descriptor_pb2.FileDescriptorSet(file=files).SerializeToString())
    return file.with_suffix(".desc"), lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


@SEEDS
def test_protobuf(seed, descriptors):
    rng, (file, message_class) = random.Random(seed), descriptors
    schema = Protobuf.load_schema(file)
    messages = [message_class("Event")(**an_event(rng)) for _ in range(100)]
    documents = [json_format.MessageToDict(m, always_print_fields_with_no_presence=True) for m in messages]
    paths = [a_path(rng) for _ in range(4)]
    reader = Protobuf(paths, Schemas(), schema=schema, message="Event")
    check_values(rng, reader, paths, file, [m.SerializeToString(deterministic=True) for m in messages], documents)
    known = message_class("Known")(a={"a": [7, "secret"], "b": {"c": 1.5}}, b={"seconds": 2**62}, c=NUMBERS)
    reader = Reader(format="protobuf", schema=str(file), message="Known", **some_keys(rng))
    check_records(rng, reader, [mutated(rng, known.SerializeToString(deterministic=True)) for _ in range(40)])


SCALARS = "double float int64 uint64 int32 fixed64 fixed32 bool string bytes uint32 sfixed32 sfixed64 sint32 sint64 Os"
KNOWN = "Timestamp StringValue Int64Value BoolValue"


def a_field(rng, depth=0):
    """On the wire, of any type."""
    number, wire = rng.choice([1, 1, 2, 3, 9]), rng.choice([0, 0, 1, 2, 2, 2, 5])
    if wire == 2:
        inner = b"".join(a_field(rng, depth + 1) for _ in range(rng.randrange(3))) if depth < 2 else b""
        data = rng.choice([inner, inner, rng.choice(TEXTS).encode()[:99], b"\n\1a\x12\0017", b"\7\0"])[:127]
        return bytes([number << 3 | 2, len(data)]) + data
    fixed = rng.choice([bytes(8), rng.randbytes(8), b"\0\0\xe0\x40\0\0\x1c\x40"])
    return bytes([number << 3 | wire]) + {0: zigzag(rng.choice(NUMBERS)), 1: fixed, 5: fixed[:4]}[wire]


@SEEDS
@pytest.mark.slow
def test_protobuf_of_any_types(seed, tmp_path):
    rng, types = random.Random(seed), [*SCALARS.split(), *(f"google.protobuf.{name}" for name in KNOWN.split())]

    def fields(*more):
        forms = ["{}", "{}", "optional {}", "repeated {}", "map<string, {}>"]
        kinds = (rng.choice(forms).format(rng.choice([*types, *more])) for _ in NAMES)
        return " ".join(f"{kind} {name} = {n};" for n, (kind, name) in enumerate(zip(kinds, NAMES, strict=True), 1))

    text = 'syntax = "proto3"; import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";\n'
    text += "enum Os { a = 0; true = 7; }\n".replace("true", "TRUE")
    (file := tmp_path / "e.proto").write_text(
        f"{text} message E {{ {fields(*'I' * 9)} }} message I {{ {fields('E')} }}"
    )
    values = [b"".join(a_field(rng) for _ in range(rng.randrange(1, 4))) for _ in range(150)]
    for keys in [
        *(some_keys(rng) for _ in range(4)),
        *({"id": name + rest} for name in NAMES for rest in ("", ".a", "[]")),
    ]:
        Reader(format="protobuf", schema=str(file), message="E", **keys).take(list(map(record, values)))


@SEEDS
def test_rows(seed):
    rng, scraps = random.Random(seed), [b'"', b'""', b",", b"\t", b" ", b"\r", b"\n", b"\0", b"\xff", b"\xef\xbb\xbf"]
    for name, separator in (("csv", ","), ("tsv", "\t")):
        rows = [
            separator.join(rng.choice(["{}", '"{}"']).format(t) for t in rng.choices(TEXTS, k=3)) for _ in range(99)
        ]
        values = [mutated(rng, row.encode(), scraps) if rng.random() < 0.5 else row.encode() for row in rows]
        for keys in ({"id": "1"}, {"id": ["3", "2.a"], "where_not": {"1": [7, True]}}, {"id": "3", "time": "2"}):
            Reader(format=name, **keys).take(list(map(record, values)))


@SEEDS
def test_times_of_one_layout(seed):
    rng = random.Random(seed)

    for _ in range(10):
        keys = rng.choice([{}, {"timezone": "Europe/Berlin"}, {"timezone": "Australia/Lord_Howe"}])
        zone = rng.choice([None, UTC, timezone(timedelta(minutes=rng.randrange(-1400, 1400)))])
        spelling = rng.choice("T "), rng.choice(["seconds", "milliseconds", "microseconds"])
        utc, texts = rng.choice(["Z", " UTC", "+00", "-0000"]), []
        for _ in range(60):
            moment = datetime(rng.choice([1975, 2024, 2026, 2199]), 1, 1, tzinfo=zone) + timedelta(rng.random() * 400)
            text = moment.isoformat(*spelling).replace("+00:00", utc)
            at = rng.randrange(2 * len(text))
            texts.append(text[:at] + rng.choice("01234569:-+Z.é") + text[at + 1 :] if at < len(text) else text)
        check_records(rng, Reader(id="a", time="t", **keys), [json.dumps({"a": 1, "t": t}).encode() for t in texts])
