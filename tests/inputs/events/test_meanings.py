"""Filters, groups, dates, rows and digests, as people's events spell them."""

import base64
import hashlib

import pytest

from korsketch import KorsketchError
from tests.helpers import T0, sized, zigzag
from tests.inputs.events.reading import Reader, ids, read, read_one, record, source_of

HOUR = 3_600_000
TRUE, FALSE = [True, 1, "1", "True", "t", "TRUE", "true"], [False, 0, "0", "False", "f", "FALSE", "false"]


def passing(values, **keys):
    found = read(*({"user": 1, "a": value} for value in values), id="user", **keys)
    return [value for value, each in zip(values, found, strict=True) if each]


def groups_of(values, **keys):
    reader = Reader(id="user", by="a", **keys)
    rows = reader.take([record({"user": 1} | ({} if value is ... else {"a": value})) for value in values]).rows
    found = dict(zip(rows.offsets.tolist(), rows.groups.tolist(), strict=True))
    return [reader.source.groups[found[n]] if n in found else None for n in range(len(values))]


def test_a_boolean_in_a_filter_matches_each_spelling_of_it_and_a_word_only_itself():
    values = [*TRUE, *FALSE, None, 2, "truth"]
    assert repr(passing(values, where={"a": True})) == repr(TRUE)
    assert repr(passing(values, where={"a": False})) == repr(FALSE)
    assert repr(passing(values, where_not={"a": True})) == repr([*FALSE, None, 2, "truth"])
    assert repr(passing(values, where={"a": "true"})) == repr([True, "true"])
    assert repr(passing(values, where={"a": 1})) == repr([1, "1"])


def test_a_filter_on_an_array_asks_whether_any_element_matches_and_by_does_not():
    values = [["new", "bot"], ["new"], [], "bot", '["bot"]', [["bot"]], {"bot": 1}]
    assert passing(values, where_not={"a": "bot"}) == [["new"], [], [["bot"]], {"bot": 1}]
    assert groups_of([["bot"], "bot"], groups=["bot"]) == [None, "bot"]


def test_a_protobuf_enum_matches_by_its_name_or_its_number(tmp_path):
    text = 'syntax = "proto3"; enum Os { UNKNOWN = 0; IOS = 2; } message E { string user = 1; Os os = 2; }'
    (tmp_path / "e.proto").write_text(text)
    values, keys = (
        [b"\n\1a\x10\2", b"\n\1b", b"\n\1c\x10\7"],
        {"format": "protobuf", "schema": str(tmp_path / "e.proto")},
    )
    for wanted, user in [(2, "a"), ("IOS", "a"), (0, "b"), ("UNKNOWN", "b"), (7, "c")]:
        assert [each for each in read(*values, id="user", where={"os": wanted}, **keys) if each] == [ids(user)]


def test_case_is_ignored_only_on_request():
    values = ["iOS", "ios", "IOS", "Straße", "STRASSE", "android"]
    assert passing(values, where={"a": ["iOS", "straße"]}) == ["iOS"]
    assert passing(values, where={"a": ["iOS", "straße"]}, ignore_case=True) == values[:5]
    assert groups_of(values[:4], groups=["iOS"], ignore_case=True) == ["iOS"] * 3 + [None]
    with pytest.raises(KorsketchError, match="groups"):
        source_of(id="user", by="a", groups=["iOS", "ios"], ignore_case=True)


def test_the_other_group_takes_what_is_not_listed_null_or_missing():
    values = ["DE", "XX", None, ..., ["DE"], "other"]
    assert groups_of(values, groups=["DE"], other_group="other") == ["DE", *["other"] * 5]


def test_a_tombstone_counts_by_its_key_unless_it_is_skipped_and_is_filtered_where_the_value_is_read():
    records = record(None, b"ann"), record(b"", b"bob")
    assert read(*records, id_from="key") == [ids("ann"), ids("bob")]
    assert read(*records, id_from="key", tombstones="skip") == [[], ids("bob")]
    taken = Reader(id="after.id").take(records)
    assert (taken.filtered, taken.rejected, [each.offset for each, _ in taken.problems]) == (1, 1, [1])


@pytest.mark.parametrize(
    ("value", "keys", "time"),
    [
        (1799146800000000, {"wall_clock": True, "timezone": "Europe/Paris"}, 1799143200000),
        (1799146800000000, {"timezone": "Europe/Paris"}, 1799146800000),
        (20454, {"time_unit": "d", "timezone": "Europe/Paris"}, T0 - HOUR),
        (20454, {"time_unit": "d", "calendar": "America/New_York"}, T0 + 5 * HOUR),
        ("2026-01-01", {"timezone": "UTC", "calendar": "Asia/Tokyo"}, T0),
        ("2026-01-01", {"calendar": "Asia/Tokyo"}, T0 - 9 * HOUR),
        (20260101, {"time_format": "%Y%m%d", "calendar": "Asia/Tokyo"}, T0 - 9 * HOUR),
    ],
)
def test_local_clocks_and_dates(value, keys, time):
    assert read_one({"user": 1, "t": value}, id="user", time="t", **keys) == ids(1, at=time)


def test_a_date_with_no_zone_is_rejected():
    assert "set timezone" in read_one({"user": 1, "t": "2026-01-01"}, id="user", time="t")


def test_rows_are_read_by_position():
    rows = [b'app\t"open\t\tann\n', b'app\t"a\tb"\t"bob"', b"app\tshort", b"web\t\t\teve"]
    found = read(*rows, format="tsv", id="4", where={"1": "app"})
    assert found[:2] == [ids("ann"), ids('"bob"')] and "id is missing" in found[2] and found[3] == []
    found = read(b'1,"a,""b""",ann\r\n', b'1,"two\nlines","bob"', b'1,"open,eve', format="csv", id="3")
    assert found[:2] == [ids("ann"), ids("bob")] and "one row" in found[2]
    with pytest.raises(KorsketchError, match="counted from 1"):
        source_of(format="tsv", id="user")


def test_every_spelling_of_a_digest_is_the_id_that_the_step_gives_a_partner():
    digest = hashlib.sha256(b"ann@example.com").digest()
    texts = [base64.b64encode(digest).decode(), *(lead + digest.hex().upper() for lead in ("", "\\x", "0x"))]
    partners = read_one({"user": "ann@example.com"}, id="user", normalize=("sha256",))
    assert read(*({"user": text} for text in texts), id="user", id_type="sha256") == [partners] * 4
    assert read_one(record(key=digest), id_from="key", id_type="sha256") == partners
    assert "not a SHA-256" in read_one({"user": "ann@example.com"}, id="user", id_type="sha256")


def test_of_a_key_that_an_avro_map_repeats_the_last_value_holds(tmp_path):
    (tmp_path / "e.avsc").write_text(
        '{"type":"record","name":"E","fields":[{"name":"m","type":{"type":"map","values":"string"}}]}'
    )
    value = zigzag(2) + b"".join(map(sized, [b"u", b"first", b"u", b"last"])) + b"\0"
    assert read_one(value, format="avro", schema=str(tmp_path / "e.avsc"), id="m.u") == ids("last")
