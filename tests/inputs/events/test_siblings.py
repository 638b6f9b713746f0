"""Values that have several spellings or types, and mean one thing."""

import json
import struct
import subprocess
import sys
import unicodedata
from decimal import Decimal
from uuid import UUID

import cramjam
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from hypothesis import given
from hypothesis import strategies as st
from xxhash import xxh3_64_intdigest

from stream_app.inputs.events.plain_reader import PlainReader
from stream_app.inputs.events.reader import KernelReader
from stream_app.inputs.events.schemas import Schemas
from stream_app.inputs.events.selection import Query
from tests.helpers import T0, sized, zigzag
from tests.inputs.events.reading import Reader, ids, outcome_of, read, read_batches, read_one, record, source_of
from tests.inputs.events.test_batches import batch_of, with_records
from tests.inputs.events.writing import bare, fields

ONE = UUID("0f8fad5b-d9cb-469f-a165-70867728950e")
KÖLN, APART = "Köln", unicodedata.normalize("NFD", "Köln")


def groups_of(values, **keys):
    reader = Reader(id="id", **keys)
    taken = [reader.take([value if hasattr(value, "offset") else record({"id": 1} | value)]) for value in values]
    return [next((t.names.get(n) or reader.source.groups[n] for n in t.rows.groups.tolist()), None) for t in taken]


@pytest.mark.parametrize("listed", [KÖLN, APART])
@pytest.mark.parametrize("ignore_case", [False, True])
def test_filters_and_groups_compare_in_nfc(listed, ignore_case):
    events = [{"id": 7, "city": city} for city in (KÖLN, APART, "Koln", "Москва")]
    assert read(*events, id="id", where={"city": listed}, ignore_case=ignore_case) == [ids(7), ids(7), [], []]
    assert groups_of(events, by="city", groups=[listed], ignore_case=ignore_case) == [listed, listed, None, None]
    assert groups_of(events[:2], by=["id", "city"], groups=[f"7|{listed}"]) == [f"7|{listed}"] * 2
    assert groups_of(events[:2], by="city", delta=1e-9) == [KÖLN] * 2
    headers = [record({"id": 7}, city=city.encode()) for city in (KÖLN, APART)]
    assert read(*headers, id="id", where_header={"city": listed}) == [ids(7)] * 2


@pytest.mark.parametrize("listed", [17, "17", "17.0"])
def test_a_whole_number_matches_in_any_spelling(listed):
    events = [{"id": 7, "os": os} for os in (17, 17.0, "17", "17.0", "17.00", "17.1", "017", "17.0.0")]
    assert read(*events, id="id", where={"os": listed}) == [ids(7)] * 5 + [[]] * 3
    assert groups_of(events, by="os", groups=[listed]) == [str(listed)] * 5 + [None] * 3
    assert groups_of(events, by=["os", "id"], groups=[f"{listed}|7"]) == [f"{listed}|7"] * 5 + [None] * 3


def test_a_group_that_lists_the_very_spelling_comes_first():
    names = ["17", "17.0", KÖLN, APART]
    assert groups_of([{"a": name} for name in names], by="a", groups=names) == names


@given(st.text("01-.,eE+o\u0308\u212a", max_size=6), st.booleans())
def test_both_readers_spell_any_word_alike(word, ignore_case):
    keys = {"by": "a", "groups": ["1", "0.0", "-1", "10", "ö", "K"], "other_group": "rest", "frequency_of": "a"}
    taken = Reader(id="id", ignore_case=ignore_case, **keys).take([record({"id": 7, "a": word})])
    assert taken.rejected == (not word)


@pytest.mark.parametrize("order", "<>")
def test_snappy_is_read_whichever_way_its_versions_are_written(order):
    data = batch_of([(1, T0, None, b'{"id":7}', [])])[0]
    block = bytes(cramjam.snappy.compress_raw(data[61:]))
    packed = b"\x82SNAPPY\0" + struct.pack(f"{order}ii", 1, 1) + len(block).to_bytes(4) + block
    query = Query(source_of(id="id"))
    for kind in (PlainReader, KernelReader):
        found = read_batches(reader := kind([query], Schemas()), with_records(data, packed, 2))[query]
        assert found.rows.hashes.tolist() == [xxh3_64_intdigest(b"7")]
    assert reader.handed_back == 0


@pytest.mark.parametrize("keys", [{}, {"time_unit": "d", "timezone": "UTC"}])
def test_a_spreadsheets_serial_date_is_named(keys):
    assert all(
        "serial date" in why for why in read({"a": 1, "t": "46083.5"}, {"a": 1, "t": 46083}, id="a", time="t", **keys)
    )


@pytest.fixture
def avro(tmp_path):
    def keys(schema):
        (tmp_path / "a.avsc").write_text(json.dumps(schema))
        return {"format": "avro", "schema": str(tmp_path / "a.avsc")}

    return keys


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


@pytest.mark.parametrize(
    ("kind", "data", "expected"),
    [
        (logical("fixed", "uuid", name="U", size=16), ONE.bytes, ONE),
        (logical("fixed", "uuid", name="U", size=2), b"ab", "ab"),
        (logical("bytes", "big-decimal"), sized(sized((123450).to_bytes(3)) + zigzag(1)), 12345),
        (logical("long", "timestamp-nanos"), zigzag(10**9), "1970-01-01T00:00:01+00:00"),
        (logical("long", "timestamp-nanos"), zigzag(10**9 + 1), "1970-01-01T00:00:01.000000001+00:00"),
        ("float", struct.pack("<f", 2**24), 2**24),
    ],
)
def test_avros_newer_types_give_the_ids_of_their_siblings(avro, kind, data, expected):
    assert read_one(data, id="id", **avro(fields(id=kind))) == ids(expected)


def test_stored_settings_spell_avros_newer_types_as_they_did(avro):
    source = source_of(id="id", **avro(fields(id=logical("fixed", "uuid", name="U", size=16))))
    assert source.id_meanings == ("record:: 0 fixed::",)


def test_a_damaged_big_decimal_and_a_large_float_are_no_ids(avro):
    assert "logical type" in read_one(sized(b"\x10a"), id="id", **avro(fields(id=logical("bytes", "big-decimal"))))
    assert "2^24" in read_one(struct.pack("<f", 2**24 + 2), id="id", **avro(fields(id="float")))


@pytest.mark.parametrize(("name", "shift"), [("timestamp-nanos", 0), ("local-timestamp-nanos", -9 * 3_600_000)])
def test_avros_nanoseconds_are_times(avro, name, shift):
    keys = avro(fields(id="long", t=logical("long", name)))
    found = read_one(zigzag(7) + zigzag(T0 * 10**6 + 999_999), id="id", time="t", timezone="Asia/Tokyo", **keys)
    assert found == ids(7, at=T0 + shift)


def test_a_renamed_avro_field_answers_to_its_aliases(avro):
    schema = fields(user="long", kind="string", other="string")
    for field, aliases in zip(schema["fields"], (["uid"], ["type", "other"], []), strict=True):
        field["aliases"] = aliases
    records = [bare(schema, {"user": 7, "kind": kind, "other": "x"}) for kind in ("page", "bot")]
    reader = Reader(id="uid", where_not={"type": "bot"}, **avro(schema))
    assert reader.read(*records) == [ids(7), []] and reader.kernel.handed_back == 0
    assert read(*records, id="uid", where={"user": 7, "other": "x"}, **avro(schema)) == [ids(7)] * 2


PROTO = """
syntax = "proto2";
message Event {
  enum Kind { option allow_alias = true; PAGE = 1; VIEW = 1; CLICK = 2; }
  message Context { optional string app = 1 [default = "web"]; }
  optional int64 id = 1 [default = -1];
  optional string plan = 2 [default = "free"];
  optional Kind kind = 3 [default = CLICK];
  optional Context context = 4;
  oneof who { string member = 5; int64 guest = 6; Context robot = 7; }
  optional float score = 8;
  optional bool paid = 9 [default = true];
}
"""


@pytest.fixture(scope="module")
def proto(tmp_path_factory):
    """The keys of a stream, and Google's own class."""
    folder = tmp_path_factory.mktemp("proto")
    (folder / "a.proto").write_text(PROTO)
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-I.", "-oa.desc", "a.proto"], cwd=folder, check=True)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(descriptor_pb2.FileDescriptorSet.FromString((folder / "a.desc").read_bytes()).file[0])
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName("Event"))
    return {"format": "protobuf", "schema": str(folder / "a.desc")}, lambda **given: kind(**given).SerializeToString()


def test_protobufs_declared_defaults_reach_filters_and_groups_and_are_no_ids(proto):
    keys, event = proto
    where = {"plan": "free", "kind": "CLICK", "context": {"app": "web"}, "paid": True}
    others = [
        event(id=7, **one) for one in ({"plan": "pro"}, {"kind": 1}, {"context": {"app": "ios"}}, {"paid": False})
    ]
    assert read(event(id=7), event(id=7, context={}), *others, id="id", where=where, **keys) == [ids(7)] * 2 + [[]] * 4
    assert groups_of([record(event(id=7))], by="kind", groups=[2], **keys) == ["2"]
    assert "missing" in read_one(event(plan="pro"), id="id", **keys)
    assert "missing" in read_one(event(id=7), id="id", frequency_of="plan", **keys)


@pytest.mark.parametrize("name", ["PAGE", "VIEW"])
def test_a_protobuf_enum_answers_to_its_aliases(proto, name):
    keys, event = proto
    assert read(event(id=7, kind=1), event(id=7, kind=2), id="id", where={"kind": name}, **keys) == [ids(7), []]
    assert groups_of([record(event(id=7, kind=1))], by=["kind", "id"], groups=[f"{name}|7"], **keys) == [f"{name}|7"]


def test_of_two_members_of_a_oneof_the_last_holds(proto):
    keys, event = proto
    member, guest, robot = event(id=7, member="ann"), event(guest=8), event(robot={})
    assert read(member + guest, guest + member, id=["member", "guest"], **keys) == [ids(8), ids("ann")]
    assert read(member + robot, robot + member, id="id", where={"member": "ann"}, **keys) == [[], ids(7)]


def test_a_large_protobuf_float_is_no_id(proto):
    assert "2^24" in read_one(proto[1](score=2**25), id="score", **proto[0])


def tokens_of(*records, **keys):
    reader = Reader(frequency_of="order", **{"id": "id"} | keys)
    taken = reader.take([each if hasattr(each, "offset") else record({"id": 1, "order": each}) for each in records])
    return [row[-1] for row in outcome_of(taken)[0]], reader.kernel.handed_back


def test_equal_values_give_one_token_in_any_format(avro):
    seventeen = [xxh3_64_intdigest(b"17")]
    assert tokens_of(17, 17.0, "17", "17.0") == (seventeen * 4, 0)
    for kind, value in [("long", 17), ("bytes", b"17"), (logical("bytes", "decimal", precision=9), Decimal(17))]:
        schema = fields(id="long", order=kind)
        assert tokens_of(record(bare(schema, {"id": 1, "order": value})), **avro(schema))[0] == seventeen
    binary = tokens_of(record(zigzag(1) + sized(b"\xff\0")), **avro(fields(id="long", order="bytes")))
    assert binary == ([xxh3_64_intdigest(b"\xff\0")], 0) and tokens_of({"$binary": "/wA="})[0] == binary[0]
    assert len(set(tokens_of(KÖLN, APART)[0])) == 1 and len(set(tokens_of("a", "A", 1.5, True, 1)[0])) == 5


def test_each_id_of_an_event_has_its_token_and_a_stream_without_any_has_zeros():
    assert tokens_of(record({"ids": [1, 2], "order": "a"}), id="ids[]") == ([xxh3_64_intdigest(b"a")] * 2, 0)
    assert Reader(id="id").take([record({"id": 1})]).rows.tokens.tolist() == [0]


@pytest.mark.parametrize("value", [None, "", [1], {}, 2.0**60, "\ud83d"], ids=ascii)
def test_an_event_with_no_token_is_rejected(value):
    assert "frequency_of" in read_one({"id": 1, "order": value}, id="id", frequency_of="order")
