"""Avro, Protobuf and framed JSON, as confluent-kafka's own serializers write them."""

import importlib
import json
import subprocess
import sys
import uuid
import zlib
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from msgspec.structs import replace

from korsketch import KorsketchError
from tests.helpers import T0
from tests.inputs.events.reading import Reader, ids, read, read_one, record, source_of
from tests.inputs.events.writing import avro, bare, client, fields, protobuf, written
from tests.registry import Confluent

UUID = uuid.UUID("0f8fad5b-d9cb-469f-a165-70867728950e")
LATER = T0 + 1500
IN_HEADER = {"schema.id.serializer": header_schema_id_serializer}
FRAMINGS = pytest.mark.parametrize("conf", [{}, IN_HEADER], ids=["five bytes", "header"])
USER = 'syntax = "proto3"; package shop; message User { int64 id = 1; optional string name = 2; }'
VISITS = """
syntax = "proto3";
package shop;
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
import "shop_user.proto";
message Ping { string id = 1; }
message Visits {
  message Visit {
    enum Kind { PAGE = 0; CLICK = 1; }
    User user = 1;
    google.protobuf.Timestamp at = 2;
    Kind kind = 3;
    repeated sint64 friends = 4;
    map<string, string> labels = 5;
    google.protobuf.StringValue guest = 6;
    bytes device = 7;
    string note = 8;
  }
  repeated Visit visits = 1;
}
"""


@pytest.fixture
def registry():
    with Confluent() as server:
        yield server


@pytest.fixture(scope="module")
def protos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protos")
    (folder / "shop_user.proto").write_text(USER)
    (folder / "shop_visits.proto").write_text(VISITS)
    options = ["-I.", "--python_out=.", "--include_imports", "--descriptor_set_out=visits.desc"]
    protoc = [sys.executable, "-m", "grpc_tools.protoc", *options, "shop_user.proto", "shop_visits.proto"]
    subprocess.run(protoc, cwd=folder, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        module = importlib.import_module("shop_visits_pb2")
    module.folder = folder
    return module


@FRAMINGS
def test_json_behind_a_registrys_frame_needs_no_registry(registry, conf):
    event = written(JSONSerializer('{"title":"Event","type":"object"}', client(registry), conf=conf), {"id": 7})
    assert event.value.startswith(b"{" if conf else b"\0") and read(event, {"id": 8}, id="id") == [ids(7), ids(8)]


@FRAMINGS
def test_each_avro_record_is_read_by_its_own_schema(registry, conf):
    old = avro(registry, fields(id="long"), {"id": 7}, conf)
    new = avro(registry, fields(note="string", id=["null", "string"]), {"note": "é", "id": "a1"}, conf)
    *good, cut = read(old, new, replace(new, value=new.value[:-1]), registry=registry, format="avro", id="id")
    assert good == [ids(7), ids("a1")] and "does not match its Avro schema" in cut


@pytest.mark.parametrize(
    ("kind", "value", "keys", "expected"),
    [
        ({"type": "fixed", "name": "Id", "size": 16}, UUID.bytes, {"id_type": "uuid"}, UUID),
        ({"type": "string", "logicalType": "uuid"}, str(UUID).upper(), {}, UUID),
        ({"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}, Decimal("12345.00"), {}, 12345),
        ({"type": "enum", "name": "Id", "symbols": ["a", "b"]}, "b", {}, "b"),
        ("bytes", b"a1", {}, "a1"),
        ("double", 7.0, {}, 7),
        ("string", '{"user":7}', {"id": "id.user"}, 7),
        ({"type": "map", "values": "long"}, {"other": 1, "user": 7}, {"id": "id.user"}, 7),
        ({"type": "array", "items": ["null", "long"]}, [None, 7], {"id": "id[]"}, 7),
    ],
)
def test_an_avro_id_is_the_id_that_json_would_give(registry, kind, value, keys, expected):
    schema = fields(id=kind, at={"type": "long", "logicalType": "timestamp-micros"})
    event = avro(registry, schema, {"id": value, "at": datetime.fromtimestamp(LATER / 1000, UTC)})
    assert read_one(event, registry=registry, format="avro", time="at", **{"id": "id"} | keys) == ids(
        expected, at=LATER
    )


@pytest.mark.parametrize("scale", [0, 2])
def test_a_huge_avro_decimal_is_rejected_as_an_id_and_passed_over_elsewhere(registry, scale):
    schema = fields(big={"type": "bytes", "logicalType": "decimal", "precision": 9000, "scale": scale}, id="long")
    event = avro(registry, schema, {"big": b"\x7f" * 3000, "id": 7})
    assert "1,024 bytes" in read_one(event, registry=registry, format="avro", id="big")
    assert read_one(event, registry=registry, format="avro", id="id") == ids(7)


@FRAMINGS
def test_a_key_in_avro_or_protobuf_gives_the_id_that_a_value_would(registry, protos, conf):
    keys = {"registry": registry, "id_from": "key"}
    assert read_one(avro(registry, "long", 7, conf, "key"), key_format="avro", **keys) == ids(7)
    assert read_one(
        avro(registry, fields(id="int"), {"id": 7}, conf, "key"), key_format="avro", id="id", **keys
    ) == ids(7)
    assert read_one(
        protobuf(registry, protos.Ping(id="a1"), conf, "key"), key_format="protobuf", id="id", **keys
    ) == ids("a1")


def test_a_schema_named_in_a_header_is_the_only_one_asked_for_though_the_value_looks_framed(registry):
    schema = fields(a="int", b="int", c="int", d="int", id="string")
    by_guid = avro(registry, schema, {"a": 0, "b": 0, "c": 0, "d": 1, "id": "secret"}, IN_HEADER)
    by_id = record(by_guid.value, __value_schema_id=b"\0\0\0\0\1")
    *good, bad = read(
        by_guid, by_id, record(by_id.value, __value_schema_id=b"secret"), registry=registry, format="avro", id="id"
    )
    assert by_guid.value.startswith(b"\0\0\0\2") and good == [ids("secret")] * 2 and "__value_schema_id" in bad
    assert sorted(registry.asked) == [
        f"/schemas/guids/{registry.entries[0]['guid']}",
        "/schemas/ids/1?subject=events-value",
    ]


def test_the_first_bytes_of_an_event_with_no_frame_do_not_reach_the_registry(registry):
    registry.next_id = 2**30
    framed = avro(registry, fields(id="long"), {"id": 7})
    unframed = bare(fields(none=["null", "int"], id="string"), {"none": None, "id": "secret"})
    good, bad = read(framed, unframed, registry=registry, format="avro", id="id")
    assert good == ids(7) and "the registry has no Avro schema" in bad
    assert {route.partition("?")[0] for route in registry.asked} == {"/schemas", f"/schemas/ids/{2**30}"}


def test_a_reference_that_was_soft_deleted_is_still_read(registry):
    user = registry.register("user", {"schema": json.dumps(fields(id="long") | {"name": "User"})})
    schema = Schema(json.dumps(fields(user="User")), "AVRO", [SchemaReference("User", "user", user["version"])])
    event = written(AvroSerializer(client(registry), schema), {"user": {"id": 7}})
    registry.deleted.add("user")
    assert read_one(event, registry=registry, format="avro", id="user.id") == ids(7)
    registry.entries.remove(user)  # and one that is gone for good holds up nothing
    assert "the registry has no Avro schema" in read_one(event, registry=registry, format="avro", id="user.id")


def test_avro_by_a_file_reads_in_every_frame_and_another_registrys_is_else_refused_by_name(registry, tmp_path):
    schema, event = fields(none=["null", "int"], id="string"), {"none": None, "id": "secret"}
    (file := tmp_path / "event.avsc").write_text(json.dumps(schema))
    data = bare(schema, event)
    glue, apicurio = b"\3\0" + UUID.bytes + data, b"\0" + (7).to_bytes(8) + data
    values = [data, avro(registry, schema, event), glue, b"\3\5" + UUID.bytes + zlib.compress(data), apicurio]
    *good, longer = read(*values, data + b"\0", format="avro", schema=str(file), id="id")
    assert good == [ids("secret")] * 5 and "the very one" in longer
    reasons = read(glue, apicurio, registry=registry, format="avro", id="id")
    assert "AWS Glue" in reasons[0] and "Apicurio" in reasons[1] and all("set schema" in why for why in reasons)
    assert not registry.asked


def a_visit(protos):
    return protos.Visits.Visit(
        user={"id": 7},
        at=datetime.fromtimestamp(LATER / 1000, UTC),
        kind="CLICK",
        friends=[-1, 8],
        labels={"a": "b", "user": "a1"},
        guest={"value": "g1"},
        device=UUID.bytes,
        note="note",
    )


@FRAMINGS
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"id": "user.id", "time": "at", "where": {"kind": "CLICK"}}, ids(7, at=LATER)),
        ({"id": "user.id", "where": {"kind": "PAGE"}}, []),
        ({"id": ["user.name", "guest"]}, ids("g1")),
        ({"id": "friends[]"}, ids(-1, 8)),
        ({"id": "labels.user", "message": "Visit"}, ids("a1")),
        ({"id": "device", "id_type": "uuid"}, ids(UUID)),
    ],
)
def test_protobuf_is_read_by_the_registry_with_its_indexes_and_imports(registry, protos, conf, keys, expected):
    event = protobuf(registry, a_visit(protos), conf)
    damaged = replace(event, value=event.value.replace(b"note", b"n\xffte"))
    *good, cut = read(
        event, damaged, replace(event, value=event.value[:-1]), registry=registry, format="protobuf", **keys
    )
    assert good == [expected] * 2 and "does not match its Protobuf schema" in cut


def test_each_protobuf_record_names_its_message(registry, protos):
    ping, visits = (
        protobuf(registry, protos.Ping(id="a1")),
        protobuf(registry, protos.Visits(visits=[a_visit(protos)] * 2)),
    )
    keys = {"registry": registry, "format": "protobuf", "id": ["id", "visits[].user.id"]}
    assert read(ping, visits, **keys) == [ids("a1"), ids(7, 7)]
    assert "another type" in read_one(visits, message="shop.Ping", **keys)
    assert read_one(visits, **keys | {"events": "visits[]", "id": "guest", "time": "at"}) == ids("g1", "g1", at=LATER)
    assert 'set format = "protobuf"' in read_one(ping, **keys | {"format": "avro"})


@pytest.mark.parametrize("name", ["shop_visits.proto", "visits.desc"])
def test_protobuf_is_read_by_a_file(registry, protos, name):
    visit, keys = (
        a_visit(protos),
        {"format": "protobuf", "schema": str(protos.folder / name), "id": ["user.id", "guest"]},
    )
    reader, data = Reader(message="Visit", **keys), visit.SerializeToString()
    guest = protos.Visits.Visit(user={}, guest={"value": "g1"}).SerializeToString()
    *good, glue = reader.read(data, protobuf(registry, visit), guest, b"\3\0" + UUID.bytes + b"\0" + data)
    assert good == [ids(7), ids(7), ids("g1")] and "AWS Glue" in glue
    with pytest.raises(KorsketchError, match=r"message: is missing; name one of its messages: .*shop\.Ping"):
        source_of(**keys)


def test_a_schema_file_changes_the_id_settings_only_where_it_changes_the_id(tmp_path):
    def settings(suffix, text):
        (file := tmp_path / f"event.{suffix}").write_text(text)
        return source_of(format="avro" if suffix == "avsc" else "protobuf", schema=str(file), id="id").id_settings()

    uuids = {"type": "string", "logicalType": "uuid"}
    schemas = fields(id="string"), fields(id="string", more="int"), fields(a="string", id="string"), fields(id=uuids)
    first, longer, *others = (settings("avsc", json.dumps(schema)) for schema in schemas)
    assert first == longer and first not in others
    bodies = "int64 id = 1;", "int64 id = 1; int64 more = 2;", "int64 id = 2;", "sint64 id = 1;"
    first, longer, *others = (settings("proto", f'syntax = "proto3"; message A {{ {body} }}') for body in bodies)
    assert first == longer and first not in others


def test_avro_arrays_and_maps_of_any_length_read_side_by_side(registry):
    item = fields(note="string", user=["null", fields(id="long") | {"name": "User"}], t="long") | {"name": "Item"}
    schema = fields(batch={"type": "array", "items": item}, ids={"type": "map", "values": ["null", "long"]})
    sizes, keys = [0, 1, 2, 3, 9], {"registry": registry, "format": "avro"}
    items = [{"note": "é" * n, "user": {"id": n} if n != 1 else None, "t": T0 + n} for n in range(9)]
    maps = [{f"k{n}": n for n in reversed(range(size))} for size in sizes]
    events = [avro(registry, schema, {"batch": items[: len(each)], "ids": each}) for each in maps]
    expected = [[found for n in range(size) if n != 1 for found in ids(n, at=T0 + n)] for size in sizes]
    assert read(*events, events="batch[]", id="user.id", time="t", where_not={"note": "é"}, **keys) == expected
    assert read(*events[1:], id=["ids.k2", "ids.k0"], **keys) == [ids(0), ids(0), ids(2), ids(2)]
