"""Computed fields, [defaults], and the events of null ids."""

import json
import subprocess
import sys

import pytest

from korsketch import KorsketchError
from stream_app.config.load import parse_config
from stream_app.inputs.events.ids import NO_ID, NULL_ID
from stream_app.inputs.events.reader import reader_of
from stream_app.inputs.events.record import Record
from stream_app.inputs.events.schemas import Schemas
from stream_app.inputs.events.selection import Query
from tests.helpers import T0, consume, events, make_ingest
from tests.inputs.events.reading import as_batch, read_batches, record, source_of
from tests.inputs.events.writing import bare, fields

CAMPAIGN = "(event_params[?key == 'campaign'].value.string_value)[0]"
PARAMS = [{"key": "page", "value": {"string_value": "x"}}, {"key": "campaign", "value": {"string_value": "spring"}}]


def selected(events, /, **keys):
    query = Query(source_of(**{"id": "id"} | keys))
    values = [each if isinstance(each, bytes) else record({"id": 1} | each).value for each in events]
    records = [Record(n, T0, value) for n, value in enumerate(values)]
    return read_batches(reader_of([query], Schemas().of("events")), as_batch(records))[query]


def kept(expression, events, **keys):
    return selected(events, computed={"it": expression}, where={"it": True}, **keys).rows.offsets.tolist()


def test_an_expression_filters_and_one_that_fails_gives_null():
    urls = [{"url": "http://localhost/a"}, {"url": "https://x.org"}, {"url": 5}, {}]
    assert kept("contains(url, 'localhost')", urls) == [0]
    local = selected(urls, computed={"url": "contains(url, 'localhost')"}, where_not={"url": True})
    assert (local.rows.offsets.tolist(), local.rejected) == ([1, 2, 3], 0)
    amounts = [{"amount": amount} for amount in (120, "100.5", 100, "many", None, [200], 10**400)]
    assert kept("to_number(amount) > `100`", amounts) == [0, 1, 6] and kept("amount > `100`", amounts) == [0, 6]
    assert kept("max_by(a, &n).tags[0] == 'x'", [{"a": [{"n": 1}, {"n": 2, "tags": '["x"]'}]}, {"a": []}]) == [0]


def test_an_expression_gives_a_group_also_from_json_in_text_and_in_each_of_a_records_events():
    keys = {"computed": {"campaign": CAMPAIGN}, "by": "campaign", "groups": ["fall", "spring"]}
    events = [{"event_params": each} for each in (PARAMS, json.dumps(PARAMS), PARAMS[:1], None)]
    for found in (
        selected(events, **keys),
        selected([{"all": [each | {"id": 1} for each in events]}], events="all[]", **keys),
    ):
        assert (found.rows.groups.tolist(), found.filtered) == ([1, 1], 2)


def test_an_expression_reads_deep_into_avro_and_protobuf(tmp_path):
    param = fields(key="string", value=fields(string_value="string") | {"name": "V"}) | {"name": "P"}
    schema = fields(id="long", event_params={"type": "array", "items": param})
    (tmp_path / "a.avsc").write_text(json.dumps(schema))
    events = [bare(schema, {"id": 1, "event_params": each}) for each in (PARAMS[:1], PARAMS)]
    assert kept(f"{CAMPAIGN} == 'spring'", events, format="avro", schema=str(tmp_path / "a.avsc")) == [1]
    proto = "enum K { A = 0; B = 1; } message E { int64 id = 1; repeated E more = 2; K kind = 3; int32 n = 4; }"
    (tmp_path / "a.proto").write_text(f'syntax = "proto3"; {proto}')
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-I.", "-oa.desc", "a.proto"], cwd=tmp_path, check=True)
    inner = b"\x18\1"
    for _ in range(5):
        inner = b"\x12" + bytes([len(inner)]) + inner
    deep = "more[0]." * 5 + "kind"
    keys = {"format": "protobuf", "schema": str(tmp_path / "a.desc")}
    assert kept(f"starts_with({deep}, 'B') && abs(n) < `1`", [b"\x08\1", b"\x08\1" + inner], **keys) == [1]


@pytest.mark.parametrize(
    ("computed", "message"),
    [
        ({"it": "amount > 100"}, "computed.it: is not JMESPath at character 10.*backticks"),
        ({"it": "lower(url)"}, "no function lower"),
        ({"it": "contains(url)"}, "takes 2 arguments, not 1"),
        ({"it": "keys(@)"}, "must name the fields"),
        ({"it": "'x'"}, "must name the fields"),
        ({"it": "(" * 499 + "a" + ")" * 499}, "computed.it"),
        ({"it": "a" + "|[a,b]" * 100}, "too many fields"),
        ({"it": 5}, "expression in quotes"),
        ({"id": "a"}, "id and time cannot be computed"),
        ({"a.b": "a"}, "rename it"),
        ("a > `1`", "must name its expressions"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_expression_is_refused_with_the_file(computed, message):
    with pytest.raises(KorsketchError, match=message):
        source_of(id="id", computed=computed)


def test_only_an_expression_that_is_used_is_a_setting():
    assert source_of(id="id", computed={"it": "a"}) == source_of(id="id")
    source = source_of(id="id", computed={"it": "a", "spare": "b"}, by="it.x", groups=["1"])
    assert source.settings()["computed"] == (("it", "a"),) and source.id_settings() == source_of(id="id").id_settings()
    assert (source.expression(source.by), source.expression(("id",)), source.expression(None)) == ("a", None, None)


SHARED = 'topic = "events"\nid = "id"\nwindow = "1d"\nepsilon = 1.0\nbudget = 9\nwhere = { a = 1 }\n'


def streams_of(text):
    return parse_config(text, uses_kafka=False).streams


def test_a_stream_takes_the_defaults_that_it_does_not_set_and_a_table_is_replaced_whole():
    short = streams_of(f"[defaults]\n{SHARED}computed.x = 'y'\n[streams.a]\n[streams.b]\nwhere = {{ b = 2 }}")
    long = streams_of(f"[streams.a]\n{SHARED}[streams.b]\n{SHARED.replace('a = 1', 'b = 2')}")
    for name, stream in long.items():
        assert (short[name].inputs, short[name].windows, short[name].epsilon) == (stream.inputs, stream.windows, 1)
        assert short[name].inputs[0].settings == stream.inputs[0].settings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[defaults]\nepsilom = 1", "defaults.epsilom: unknown key; did you mean epsilon"),
        (f"[defaults]\n{SHARED}groups = [1]\n[streams.a]", r"streams.a.groups, from \[defaults\]: needs the field"),
        (f'[defaults]\n{SHARED}[streams.a]\nepsilon = "1.0"', "streams.a.epsilon: .*with no quotes"),
        (f'[streams.a]\n{SHARED}buckets = "1024"', "with no quotes"),
        ("\n" + "a." * 30_000 + "a = 1", "line 2 has a key of over 40 dotted parts"),
        ("[" + '"a" . ' * 30_000 + "a]", "line 1 has a key"),
        ("x = '''\n'''\ny = { " + "'=,'." * 30_000 + "a = 1 }", "line 3 has a key"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_fault_in_the_file_is_named_with_its_cure(text, message):
    with pytest.raises(KorsketchError, match=message):
        streams_of(text)


def test_dots_in_text_comments_and_numbers_are_no_parts_of_a_key():
    dots = "." * 99
    assert streams_of(f'[streams.a] # {dots}\n{SHARED}where_not.a = ["{dots}", """"{dots}"""", {"1.5," * 99}]')


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ('id = "id"', {"id": 123}),
        ('id = "id"', {"id": ["123"]}),
        ('id = "id"\nid_type = "integer"', {"id": "0123"}),
        ('id = "id"', b'{"id": 123, "t": '),
        ('id = "id"\nwhere = { a = 1 }', {"id": 123}),
        ('id = ["id", "guest"]', {"id": 123, "guest": 5}),
        ('id = ["guest", "id"]', {"id": 123, "guest": 5}),
        ('id = "ids[]"', {"ids": [5, 123, 1.5], "t": T0}),
        ('id = "id"\nevents = "all[]"', {"all": [{"id": 123, "t": T0}, {"id": 5}]}),
    ],
)
def test_no_stream_copies_an_event_of_a_null_id(either_reader, keys, value):
    shared = '[defaults]\ntopic = "events"\ntime = "t"\nwindow = "1d"\nepsilon = 1.0\nbudget = 9\n'
    text = f'{shared}[streams.a]\nid = "other"\n[streams.b]\nnull_ids = ["123"]\n{keys}'
    ingest, outcomes = make_ingest(parse_config(text, uses_kafka=False))
    for event, copies in ((value, 0), ({"id": 124}, 1)):
        consume(ingest, events([record(event).value], first=copies))
        rejected = [each for each in ingest.checkpoint(T0).steps[0] if each.topic.endswith(".rejected")]
        assert len(rejected) == copies and outcomes["a", "rejected"] == copies + 1


def test_a_null_id_has_a_reason_of_its_own():
    assert [why for _, why in selected([{"id": 0}, {"id": None}], null_ids=[0]).problems] == [NULL_ID, NO_ID]
