"""Where registries and their serializers differ."""

import base64
import json
import random
from types import SimpleNamespace

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from stream_app.inputs.events.plain_reader import PlainReader
from stream_app.inputs.events.schemas import Schemas
from stream_app.inputs.events.selection import Query
from tests.inputs.events.reading import Reader, ids, read, read_one, record, source_of
from tests.inputs.events.writing import avro, bare, fields
from tests.registry import VENDORS, Apicurio, Confluent, Karapace

USER = 'syntax = "proto3"; package shop; message User { int64 id = 1; }'
ORDER = """
syntax = "proto3";
package shop;
import "user.proto";
import "confluent/meta.proto";
import "confluent/type/decimal.proto";
import "google/protobuf/duration.proto";
import "google/type/dayofweek.proto";
import "google/type/money.proto";
message Ping { string id = 1; }
message Visit {
  User user = 1;
  google.type.Money price = 2;
  string id = 3 [(confluent.field_meta) = { tags: ["PII"] }];
  google.type.DayOfWeek day = 4;
  confluent.type.Decimal tax = 5;
  google.protobuf.Duration stay = 6;
}
"""
VISIT = b"\n\2\x08\7" + b"\x12\5\n\3EUR" + b"\x1a\2a1" + b"\x20\1" + b"\x2a\2\x18\2" + b"\x32\2\x08\x09"
IN_EUROS = {"price.currency_code": "EUR", "day": "MONDAY", "tax.scale": 2, "stay.seconds": 9}
SECOND_MESSAGE = b"\2\2"
EVERY_VENDOR = pytest.mark.parametrize("registry", VENDORS, indirect=True, ids=lambda vendor: vendor.__name__)


@pytest.fixture
def registry(request):
    with getattr(request, "param", Confluent)() as server:
        yield server


def framed(registry, schema, data, subject="events-value", **more):
    text = schema if isinstance(schema, str) else json.dumps(schema)
    return b"\0" + registry.register(subject, {"schema": text} | more)["id"].to_bytes(4) + data


def order(registry, data=SECOND_MESSAGE + VISIT, **more):
    registry.register("user.proto", {"schema": USER, "schemaType": "PROTOBUF"})
    references = [{"name": "user.proto", "subject": "user.proto", "version": 1}]
    return framed(registry, ORDER, data, schemaType="PROTOBUF", references=references, **more)


@EVERY_VENDOR
def test_protobuf_is_read_with_the_imports_that_serializers_do_not_register(registry):
    event, keys = order(registry), {"registry": registry, "format": "protobuf", "id": "user.id"}
    assert read_one(event, where=IN_EUROS, **keys) == ids(7)
    assert read_one(event, where_not={"price.currency_code": "EUR"}, **keys) == []
    assert read_one(b"\0\0\0\0\1\0\x08\7", **keys | {"id": "id"}) == ids(7)


@pytest.mark.parametrize("registry", [Karapace], indirect=True)
def test_a_descriptor_may_import_a_text(registry):
    event = order(registry)
    registry.entries[1]["schema"] = base64.b64encode(registry.descriptor(registry.entries[1])).decode()
    assert read_one(event, registry=registry, format="protobuf", id="user.id", where=IN_EUROS) == ids(7)


@pytest.mark.parametrize("keys", [{"id": "user.id"}, {"where": {"user.id": 7}}, {"where_not": {"user": 7}}])
def test_a_path_into_a_type_that_the_schema_lacks_is_an_error_and_other_paths_are_read(registry, keys):
    file = FileDescriptorProto(syntax="proto3")
    message = file.message_type.add(name="Visit")
    message.field.add(name="user", number=1, type_name="shop.User")
    message.field.add(name="id", number=3, type=9)
    event = framed(registry, base64.b64encode(file.SerializeToString()).decode(), b"\0" + VISIT, schemaType="PROTOBUF")
    usual = {"registry": registry, "format": "protobuf", "id": "id"}
    assert "lacks the type 'shop.User'" in read_one(event, **usual | keys) and read_one(event, **usual) == ids("a1")


def test_a_path_into_a_group_is_an_error(registry):
    schema = 'syntax = "proto2"; message A { optional group Old = 1 { optional int32 n = 2; } optional int32 id = 3; }'
    event = framed(registry, schema, b"\0\x0b\x10\1\x0c\x18\7", schemaType="PROTOBUF")
    assert "Protobuf group" in read_one(event, registry=registry, format="protobuf", id="id", where_not={"old.n": 1})


@pytest.mark.parametrize("registry", [Apicurio], indirect=True)
def test_apicurios_protobuf_names_its_message(registry, tmp_path):
    """What follows the id is as its serializer 3.1.7 wrote it, by default and with send-indexes."""
    bodies = "060a0450696e670a026131", "070a0556697369741a026131", "060a0450696e6702000a026131"
    events = [order(registry, bytes.fromhex(body)) for body in (*bodies, "070a05566973697402021a026131")]
    reader = Reader(registry, format="protobuf", id="id")
    assert reader.read(*events[:2]) == [ids("a1")] * 2 and reader.kernel.handed_back == 0
    assert reader.read(*events[2:]) == [ids("a1")] * 2
    assert "names no message" in reader.read(order(registry, b"\7\n\5Other\n\1a"))[0]
    assert "another type" in read_one(events[0], registry=registry, format="protobuf", id="id", message="Visit")

    (file := tmp_path / "visit.proto").write_text('syntax = "proto3"; message Visit { string id = 3; }')
    in_header = record(bytes.fromhex(bodies[1]), **{"apicurio.value.contentId": (4).to_bytes(8)})
    *good, other = read(events[1], in_header, events[0], format="protobuf", schema=str(file), id="id")
    assert good == [ids("a1")] * 2 and "names no message" in other


def test_indexes_after_apicurios_name_tell_a_nested_message_from_its_namesake(registry):
    schema = 'syntax = "proto3"; message Event { string id = 1; } message V2 { message Event { string id = 2; } }'
    event = framed(registry, schema, b"\7\n\5Event\4\2\0" + b"\n\1x\x12\1y", schemaType="PROTOBUF")
    assert read_one(event, registry=registry, format="protobuf", id="id") == ids("y")


def test_one_id_means_the_schema_of_each_topics_own_subject(registry):
    first, second = fields(id="string", site="string"), fields(site="string", id="string")
    event, cache = {"id": "ann", "site": "shop"}, Schemas(True)
    for topic, subject, schema in [("web", "web-value", first), ("app", ":.mobile:app-value", second)]:
        data = framed(registry, schema, bare(schema, event), subject)
        assert data[:5] == b"\0\0\0\0\1"
        assert read_one(data, registry=registry, schemas=cache.of(topic), format="avro", id="id") == ids("ann")
    key = record(key=framed(registry, '"string"', b"\2k", ":.keys:web-key"))
    assert read_one(key, registry=registry, schemas=cache.of("web"), id_from="key", key_format="avro") == ids("k")
    in_context = SimpleNamespace(url=f"{registry.url}/contexts/.mobile")
    assert read_one(data, registry=in_context, format="avro", id="id") == ids("ann")


@EVERY_VENDOR
def test_a_subject_of_another_name_is_found_and_an_unframed_event_holds_nothing_up(registry):
    event = framed(registry, fields(id="long"), b"\x0e", "shop.Event")
    guid = record(b"\x0e", __value_schema_id=b"\1" * 17)
    good, *others = read(event, b"\0\x0csecret", guid, registry=registry, format="avro", id="id")
    assert good == ids(7) and all("the registry has no Avro schema" in reason for reason in others)
    assert not any(str(int.from_bytes(b"\x0csec")) in route for route in registry.asked)


@pytest.mark.parametrize("registry", [Karapace], indirect=True)
def test_a_schema_that_is_hidden_or_unknown_is_said_to_be_either(registry):
    event, registry.may_read = framed(registry, fields(id="long"), b"\x0e"), False
    reader = Reader(registry, format="avro", id="id")
    assert "no Avro schema with the value's schema id, or hides it from this login" in reader.read(event)[0]


@pytest.mark.parametrize(
    ("flawed", "data"),
    [
        ({"type": "string", "default": None}, b"\2x"),
        ({"type": {"type": "double"}, "default": 0}, bytes(8)),
        ({"type": ["null", "string"], "default": "x"}, b"\0"),
        ({"type": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": -2}}, b"\2\1"),
        ({"type": {"type": "bytes", "logicalType": "decimal", "precision": 2, "scale": 9}}, b"\2\1"),
        ({"type": {"type": "fixed", "name": "F", "size": 1, "logicalType": "decimal", "scale": "two"}}, b"\1"),
        ({"type": {"type": "enum", "name": "a-b", "symbols": ["not valid", "1"], "default": "other"}}, b"\2"),
    ],
)
def test_a_flaw_that_java_accepts_in_another_field_spoils_nothing(registry, flawed, data):
    schema = fields(other=None, id="long")
    schema["fields"][0] |= flawed
    assert read_one(framed(registry, schema, data + b"\x0e"), registry=registry, format="avro", id="id") == ids(7)


def test_avro_names_are_found_in_their_namespaces(registry):
    def named(name, **more):
        return {"type": "fixed", "name": name, "size": len(name)} | more

    inner = fields(own=named("Ab", namespace=None), again="b.Ab", alike=named("b.a.Ab"), outer="a.Ab")
    inner["name"] = "b.Inner"
    schema = fields(x=named("a.Ab"), top=named("Top", namespace=""), inner=inner, y="Ab", z="Top", id="long")
    event = framed(registry, schema | {"namespace": "a"}, b"." * (4 + 3 + 2 + 2 + 6 + 4 + 4 + 3) + b"\x0e")
    unknown = framed(registry, fields(id="Missing"), b"\x0e")
    good, bad = read(event, unknown, registry=registry, format="avro", id="id")
    assert good == ids(7) and "not valid Avro" in bad


@pytest.mark.parametrize("schema", ["bytes", {"type": "bytes"}])
def test_a_key_of_bytes_is_read_whole(registry, schema):
    keys = [b"\2a", b"\0", *(random.Random(n).randbytes(16) for n in range(20))]
    events = [avro(registry, schema, key, part="key") for key in keys]
    assert read(*events, registry=registry, id_from="key", key_format="avro") == list(map(ids, keys))


def encrypting(*tags, **more):
    return {"ruleSet": {"domainRules": [{"type": "ENCRYPT", "mode": "WRITEREAD", "tags": list(tags)} | more]}}


def tagged_event(registry, form, **rules):
    """Its `id` has the tag PII, and `user.id` has none."""
    if form == "protobuf":
        return order(registry, **rules)
    if form == "avro":
        schema = fields(user=fields(id="string") | {"name": "User"}, id=["null", "string"]) | {"name": "shop.Visit"}
        schema["fields"][1]["confluent:tags"] = ["PII"]
        return framed(registry, schema, bare(schema, {"user": {"id": "7"}, "id": "a1"}), **rules)
    properties = {"user": {"properties": {"id": {}}}, "id": {"oneOf": [{"$ref": "#/definitions/secret"}]}}
    schema = {"properties": properties, "definitions": {"secret": {"confluent:tags": ["PII"]}}}
    return framed(registry, schema, b'{"user":{"id":7},"id":"a1"}', schemaType="JSON", **rules)


@pytest.mark.parametrize("form", ["avro", "protobuf", "json"])
@pytest.mark.parametrize(
    ("rules", "refused"),
    [
        (encrypting("PII"), ["id"]),
        (encrypting("PII", disabled=True), []),
        (encrypting("PII", type="CEL_FIELD"), []),
        (encrypting("OTHER") | {"metadata": {"tags": {"**": None}}}, []),
        (encrypting(), ["id", "user.id"]),
        (encrypting("OTHER") | {"metadata": {"tags": {"**.?ser.id": ["OTHER"], "*": ["OTHER"]}}}, ["user.id"]),
        ({"ruleSet": {"encodingRules": [{"type": "ENCRYPT_PAYLOAD"}]}}, ["id", "user.id"]),
    ],
)
def test_an_encrypted_field_is_refused_and_others_are_read(registry, form, rules, refused):
    registry.serialized = lambda entry, _: (200, entry)
    event = tagged_event(registry, form, **rules)
    for path, value in {"id": "a1", "user.id": 7}.items():
        reader = Reader(registry, format=form, id=path)
        (found,) = reader.read(event)
        assert "rules encrypt" in found if path in refused else (found, reader.kernel.handed_back) == (ids(value), 0)


@pytest.mark.parametrize("form", ["avro", "protobuf", "json"])
def test_a_filter_on_an_encrypted_field_is_refused_by_name_for_its_own_stream_alone(registry, form):
    event, keys = record(tagged_event(registry, form, **encrypting("PII"))), {"format": form, "id": "user.id"}
    reader = Reader(registry, where_not={"id": "x"}, **keys)
    assert f"encrypt the field '{'$' if form == 'json' else 'shop.Visit'}.id'" in reader.read(event)[0]
    both = Query(reader.source), Query(source_of(**keys))
    found = PlainReader(both, reader.schemas).select([event])
    assert [(len(found[each].rows.hashes), found[each].rejected) for each in both] == [(0, 1), (1, 0)]


@pytest.mark.parametrize("reference", ["#/a/Box%3CU%3E", "#/a/b~1c", "#/a/list/1", "urn:user", "#anchor", "gone.json"])
def test_json_is_refused_behind_any_reference_that_may_lead_to_an_encrypted_field(registry, reference):
    user = {"properties": {"id": {"confluent:tags": ["PII"]}}}
    schema = {"properties": {"user": {"$ref": reference}}, "a": {"Box<U>": user, "b/c": user, "list": [{}, user]}}
    more = encrypting("PII") | {"references": [{"name": "gone.json", "subject": "gone", "version": 1}]}
    event = framed(registry, schema, b'{"user":{"id":1},"id":2}', schemaType="JSON", **more)
    assert "rules encrypt" in read_one(event, registry=registry, id="user.id")
    assert read_one(event, registry=registry, id="id") == ids(2)


def test_json_whose_schema_comes_later_is_refused_from_then_on(registry):
    reader = Reader(registry, id="id")
    assert reader.read(b'\0\0\0\0\1{"id":7}') == [ids(7)]
    event = tagged_event(registry, "json", **encrypting("PII"))
    reader.schemas.forget_unknown()
    assert "rules encrypt" in reader.read(event)[0]


def test_an_encrypted_field_of_a_key_spoils_no_other_stream(registry):
    event = record(key=tagged_event(registry, "avro", **encrypting("PII")))
    reader = Reader(registry, id_from="key", key_format="avro", id="id")
    assert "rules encrypt" in reader.read(event)[0]
    both = Query(reader.source), Query(source_of(id_from="key", key_format="avro", id="user.id"))
    found = PlainReader(both, reader.schemas).select([event])
    assert [(len(found[each].rows.hashes), found[each].rejected) for each in both] == [(0, 1), (1, 0)]
