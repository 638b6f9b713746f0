"""Events as people have them, each with the setting that reads it."""

import base64
import hashlib
import json
import uuid
import zlib

import pytest

from korsketch import KorsketchError
from stream_app.inputs.events.plain_reader import MAX_EVENTS
from tests.helpers import T0
from tests.inputs.events.reading import Reader, ids, read, read_one, record, source_of

UUID = uuid.UUID("0f8fad5b-d9cb-469f-a165-70867728950e")
TEN = 1_799_143_200_000  # 2027-01-05T10:00:00Z


@pytest.mark.parametrize(
    "damage",
    [b"NaN", b"-Infinity", b"1e999", b"9" * 5000, b"007", b"None", b"[" * 3000 + b"]" * 3000]
    + [b'"%s"' % text for text in (rb"hi \ud83d", "René".encode("latin-1"), b"a\tb\nc", rb"C:\users", b"\0")],
    ids=range(12),
)
def test_damage_in_a_field_that_is_not_read_loses_no_user(damage):
    values = b'{"id":7,"note":%s}' % damage, b'{"note":{"in":[%s]},"id":"7"}' % damage
    assert read(*values, id="id") == [ids(7)] * 2


@pytest.mark.parametrize("damaged", [b"NaN", b"1e999", b"007", rb'"a\ud83d"', b'"Ren\xe9"', rb'"a\q"', b"1.5", b"true"])
def test_a_damaged_id_is_rejected_and_the_next_field_does_not_stand_in(damaged):
    assert isinstance(read_one(b'{"id":%s,"guest":"a1"}' % damaged, id=["id", "guest"]), str)


def test_a_path_goes_on_into_json_held_in_text_up_to_a_limit():
    def wrapped(times):
        return {"id": 7} if times == 0 else json.dumps(wrapped(times - 1))

    *good, deep = read(*({"body": wrapped(times)} for times in range(6)), id="body.id")
    assert good == [ids(7)] * 5 and "more than 4 times over" in deep
    assert read_one({"body": '{"ids":"[7,8]"}'}, id="body.ids[]") == ids(7, 8)
    assert read_one({"body": '{"id":7}'}, id="body") == ids('{"id":7}')


def test_a_list_of_fields_gives_the_first_id_that_is_there():
    values = {"userId": None, "anonymousId": "a1"}, {"userId": 7, "anonymousId": "a1"}, {"userId": ""}
    guest, user, neither = read(*values, id=["userId", "anonymousId"])
    assert (guest, user) == (ids("a1"), ids(7)) and "missing" in neither
    changes = {"before": {"id": 7}, "after": None}, {"before": {"id": 7}, "after": {"id": 8}}
    assert read(*changes, id=["after.id", "before.id"]) == [ids(7), ids(8)]


@pytest.mark.parametrize(
    ("nobody", "keys"),
    [
        ("anonymous", {"null_ids": ["anonymous"]}),
        (" Anonymous", {"null_ids": ["anonymous"], "normalize": ("lower", "trim")}),
        ("0", {"null_ids": [0]}),
        (0.0, {"null_ids": [0]}),
        (str(uuid.UUID(int=0)), {"null_ids": [str(uuid.UUID(int=0))]}),
        ("0" * 32, {"null_ids": [str(uuid.UUID(int=0))], "id_type": "uuid"}),
        ("anonymous", {"null_ids": ["anonymous"], "id_type": "uuid"}),
    ],
)
def test_a_null_id_is_no_id_so_the_next_field_is_tried(nobody, keys):
    guest, none = read({"id": nobody, "guest": str(UUID)}, {"id": nobody}, id=["id", "guest"], **keys)
    assert guest == ids(UUID) and "one of null_ids" in none


def test_the_good_ids_of_an_array_count_and_the_bad_one_is_reported():
    reader = Reader(id="ids[]")
    (*good, reason), nulls, bad = reader.read({"ids": [7, True, 8]}, {"ids": [None, 9]}, {"ids": [True]})
    assert good == ids(7, 8) and "left out" in reason and "bool" in reason and nulls == ids(9) and "bool" in bad
    assert reader.take([record({"ids": [7, True, 8]})]).rejected == 0


@pytest.mark.parametrize(("events", "wrap"), [("batch[]", lambda array: {"batch": array}), ("[]", list)])
def test_each_element_of_a_batch_has_its_own_id_time_and_filters(events, wrap):
    reader = Reader(events=events, id="id", time="t", where={"ok": True})
    elements = [{"id": 7, "t": T0, "ok": True}, {"id": 8, "t": TEN, "ok": True}, {"id": 9, "t": T0}, {"ok": True}]
    good, (*rest, reason), empty, other = reader.read(wrap(elements[:3]), wrap(elements[::-1]), wrap([]), {"id": 7})
    assert good == ids(7) + ids(8, at=TEN) and rest == good[::-1] and "missing" in reason
    assert empty == [] and "events" in other
    taken = reader.take([record(wrap(elements)), record(b"bad")])
    assert (len(taken.rows.times), taken.filtered, taken.rejected) == (2, 1, 2)


def test_a_batch_past_the_limit_is_rejected_alone():
    records = [record([{"id": 7}] * count) for count in (MAX_EVENTS + 1, 1, MAX_EVENTS)]
    taken = Reader(events="[]", id="id").take(records)
    assert len(taken.rows.times) == MAX_EVENTS + 1 and [(r.offset, "100,000" in why) for r, why in taken.problems] == [
        (0, True)
    ]


def test_an_array_of_ids_past_the_limit_is_rejected_alone():
    many, one = Reader(id="[]").together([record([0] * 1_000_001), record([7])])
    assert "1,000,000 ids" in many and one == ids(7)


@pytest.mark.parametrize(
    ("key", "keys", "expected"),
    [
        ((7).to_bytes(8), {"id_type": "integer"}, 7),
        ((-7).to_bytes(8, signed=True), {"id_type": "integer"}, -7),
        ((65).to_bytes(4), {"id_type": "integer", "normalize": ("lower", "trim")}, 65),
        (b'{"id":7}', {"key_format": "json", "id": "id"}, 7),
        (b'"a1"', {"key_format": "json"}, "a1"),
        (b"7", {"key_format": "json"}, 7),
        (b'{"schema":{},"payload":"a1"}', {"key_format": "json", "id": "payload"}, "a1"),
        (UUID.bytes, {"id_type": "uuid"}, UUID),
        (b'"a1"', {}, '"a1"'),
        (b"\xff\0", {}, b"\xff\0"),
    ],
)
def test_a_key_gives_the_id_that_a_value_would(key, keys, expected):
    found, missing = read(record(key=key), record(), id_from="key", **keys)
    assert found == ids(expected) and isinstance(missing, str)


def test_normalising_folds_no_integer_keys():
    reader = Reader(id_from="key", id_type="integer", normalize=("lower", "trim"))
    assert reader.together([record(key=n.to_bytes(8)) for n in range(1000)]) == [ids(n) for n in range(1000)]


def test_every_spelling_of_a_uuid_is_one_id():
    spellings = [str(UUID), str(UUID).upper(), f"{{{UUID}}}", UUID.hex, UUID.urn, base64.b64encode(UUID.bytes).decode()]
    *same, other = read(*({"id": text} for text in [*spellings, "secret"]), id="id", id_type="uuid")
    assert same == [ids(UUID)] * 6 and "not a UUID" in other and "secret" not in other


def test_a_decimal_of_kafka_connect_is_its_integer():
    values = "MDk=", 12345, {"scale": 1, "value": "AeI6"}, "/w==", "not base64"
    *good, bad = read(*({"id": value} for value in values), id="id", id_type="decimal")
    assert good == [ids(12345)] * 3 + [ids(-1)] and "decimal" in bad


def test_an_address_and_its_digest_are_one_id():
    digest = hashlib.sha256(b"ann@example.com").hexdigest()
    values = ({"id": text} for text in (" Ann@Example.com", digest, digest.upper()))
    assert read(*values, id="id", normalize=("lower", "sha256", "trim")) == [ids(digest)] * 3
    assert read_one({"id": 7}, id="id", normalize=("sha256",)) == ids(hashlib.sha256(b"7").hexdigest())


@pytest.mark.parametrize(
    "value",
    [
        b"\0" + (7).to_bytes(8) + b'{"id":7}',
        b"\3\0" + UUID.bytes + b'{"id":7}',
        b"\3\5" + UUID.bytes + zlib.compress(b'{"id":7}'),
    ],
    ids=["Apicurio", "Glue", "Glue with zlib"],
)
def test_json_in_another_registrys_frame_reads(value):
    assert read_one(value, id="id") == ids(7)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("2027-01-05 10:00:00 UTC", {}),
        ("2027-01-05T11:00+01:00[Europe/Paris]", {}),
        ("2027-01-05T11:00[Europe/Paris]", {}),
        ("Tue, 05 Jan 2027 10:00:00 GMT", {}),
        ("Tue, 5 Jan 2027 05:00:00 -0500", {}),
        ("05/Jan/2027:10:00:00 +0000", {}),
        ("[05/Jan/2027:11:00:00 +0100]", {}),
        ("2027-01-05 11:00:00.000 +0100 CET", {}),
        ("2027-01-05 11:00:00+01", {}),
        ("2027-01-05 10:00:00 UTC", {"timezone": "Asia/Tokyo"}),
        ("05.01.2027 11:00", {"time_format": "%d.%m.%Y %H:%M", "timezone": "Europe/Berlin"}),
        ("Tue Jan 05 10:00:00 UTC 2027", {"time_format": "%a %b %d %H:%M:%S %Z %Y"}),
        (20270105100000, {"time_format": "%Y%m%d%H%M%S", "timezone": "UTC"}),
    ],
)
def test_a_time_is_one_instant_however_it_is_spelled(text, keys):
    assert read_one({"id": 7, "t": text}, id="id", time="t", **keys) == ids(7, at=TEN)


@pytest.mark.parametrize("text", ["05.01.2027 10:00", "2027-01-05 04:00:00 CST", "2027-02-30T10:00:00Z"])
def test_a_time_that_could_mean_several_instants_or_none_is_rejected(text):
    assert "set time_format" in read_one({"id": 7, "t": text}, id="id", time="t", timezone="UTC")


def test_where_not_leaves_out_an_event_that_matches_any_of_it():
    values = {"id": 7, "bot": False}, {"id": 7}, {"id": 7, "bot": True}, {"env": {"name": "test"}}
    assert read(*values, id="id", where_not={"bot": True, "env": {"name": ["test", "dev"]}}) == [ids(7), ids(7), [], []]


def test_where_header_leaves_out_a_record_whatever_its_value():
    records = record({"id": 7}, type=b"page"), record(b"\xff", type=b"click"), record({"id": 7})
    reader = Reader(id="id", where_header={"type": "page"})
    assert reader.read(*records) == [ids(7), [], []] and reader.take(records).filtered == 2


def test_the_settings_of_the_first_release_are_stored_as_it_stored_them():
    assert source_of(id="items[].buyer", time="t", where={"a": 1}).settings() == {
        "format": "json",
        "id": ["field", ("items",), ("buyer",)],
        "time": [("t",), None, None],
        "where": [[("a",), ["1"]]],
    }
    assert source_of(id_from="key").id_settings() == {"format": "json", "id": ["key", (), None]}


def test_each_key_that_changes_an_id_changes_the_id_settings_and_no_other_does():
    changes = [{}, {"id": "b"}, {"id": ["a", "b"]}, {"id": ["b", "a"]}, {"id": "a[]"}, {"id_from": "header"}]
    changes += [{"id_type": "uuid"}, {"null_ids": [0]}, {"events": "[]"}, {"events": "a[]"}, {"format": "avro"}]
    changes += [{"id_from": "key", "key_format": name} for name in ("json", "avro")]
    changes += [{"format": "protobuf"}, {"format": "protobuf", "message": "A"}]
    assert len({str(source_of(**{"id": "a"} | keys).id_settings()) for keys in changes}) == len(changes)
    plain = source_of(id="a", time="t")
    for keys in ({"where_not": {"b": 1}}, {"where_header": {"b": 1}}, {"time_format": "%d.%m.%Y %z"}):
        source = source_of(id="a", time="t", **keys)
        assert source.id_settings() == plain.id_settings() and source.settings() != plain.settings()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"events": "batch"}, 'events: must be an array, such as "batch'),
        ({"id": []}, "id: must be text in quotes, or a list"),
        ({"key_format": "json"}, 'key_format: describes the key; set id_from = "key"'),
        ({"id_from": "key"}, "id: has no use when the whole key is the id; set key_format"),
        ({"null_ids": [True]}, "null_ids: must list"),
        ({"message": "A"}, 'message: names a Protobuf message; set format = "protobuf"'),
        ({"schema": __file__}, 'schema: describes Avro or Protobuf; set format = "avro"'),
        ({"schema": __file__, "format": "avro"}, "schema: the schema is not valid Avro"),
        ({"schema": __file__, "format": "protobuf"}, "schema: the file holds no message"),
        ({"time": "t", "time_format": "yyyy-MM-dd"}, "time_format: must give the year, month and day"),
        ({"time": "t", "time_format": "%Y-%m-%d"}, "time_format: has no UTC offset"),
        ({"time": "t", "time_format": "%Y-%m-%d %I:%M %z"}, "time_format: has %I with no %p"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_with_its_cure(keys, message):
    with pytest.raises(KorsketchError, match=f"streams.web.{message}"):
        source_of(**{"id": "id"} | keys)
