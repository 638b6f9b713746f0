"""JSON against the standard library, and times against known values."""

import json
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from korsketch import KorsketchError
from stream_app.inputs.events.formats import Json
from stream_app.inputs.events.schemas import Schema, SchemaName, Schemas
from stream_app.inputs.events.source import TimeSource
from stream_app.inputs.events.times import read_time
from stream_app.inputs.events.values import field_at
from stream_app.inputs.paths import dig
from tests.helpers import T0
from tests.inputs.events.reading import Reader, ids, record

SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()
NAMES = st.sampled_from(["a", "b", "é", 'q"'])
OBJECTS = st.dictionaries(NAMES, st.recursive(SCALARS, lambda x: st.lists(x) | st.dictionaries(NAMES, x), max_leaves=4))
GOOD = st.builds(lambda value, ascii: json.dumps(value, ensure_ascii=ascii).encode(), OBJECTS, st.booleans())
BAD = st.sampled_from(
    [
        None,
        b"",
        b"null",
        b"[1]",
        b'{"a":1}{"a":2}',
        b'{"a":1},{"a":2}',
        b'{"a":1}\n{"a":2}',
        b'{"a":"open',
        b'closed"}',
        b'{"a":1,"z":"\xff"}',
        b'{"a":"\xc3',
        b'{"a":"\\ud800"}',
        b'{"z":"\\ud800","a":1}',
        b'{"\\ud800":1,"a":1}',
        b'{"a":1e999}',
        b'{"z":1e999,"a":1}',
        b'{"a":NaN}',
        b'{"a":{"b":1},"a":{"c":2}}',
        b'{"a":1,"a":2}',
        b'{"\\u0061":3}',
        b'\xef\xbb\xbf {"a" : {"b" : 5}} ',
        b'{"a":' + b"9" * 5000 + b"}",
        b'{"a":1,"z":' + b"[" * 100_000 + b"]" * 100_000 + b"}",
    ]
)
MUTATED = st.builds(
    lambda value, at, junk: value[:at] + junk + value[at + 1 :], GOOD, st.integers(0, 30), st.binary(max_size=2)
)
PATHS = st.lists(st.lists(NAMES, min_size=1, max_size=3).map(tuple), min_size=1, max_size=3, unique=True).map(sorted)


@given(GOOD, PATHS)
def test_the_wanted_fields_are_those_that_the_standard_library_finds(value, paths):
    (document,) = Json(paths, Schemas()).documents([record(value)])
    assert [field_at(document, path) for path in paths] == [dig(json.loads(value), path) for path in paths]


@settings(max_examples=200)
@given(st.lists(GOOD | BAD | MUTATED, max_size=8), PATHS)
@pytest.mark.slow
def test_damaged_json_reads_among_others_as_it_does_alone(values, paths):
    reader, records = Reader(id=[".".join(path) for path in paths]), list(map(record, values))
    assert reader.together(records) == [reader.together([each])[0] for each in records]


@pytest.mark.parametrize(
    "value",
    [
        "2026-01-01T00:00:00Z",
        "2026-01-01t05:30:00+05:30",
        "2025-12-31 16:00:00.000999999-08:00",
        "2026-01-01T00:00:00-00:00",
        T0 // 1000,
        T0 / 1000,
        T0,
        str(T0),
        T0 * 1000,
        T0 * 10**6,
    ],
)
def test_every_spelling_of_a_time_is_the_same_time(value):
    assert read_time(value, TimeSource()) == T0


def test_a_leap_second_stays_in_its_day():
    assert read_time("2025-12-31T23:59:60Z", TimeSource()) == T0 - 1000


@pytest.mark.parametrize(
    ("value", "setting", "cure", "expected"),
    [
        ("2026-01-01 01:00:00", "timezone", TimeSource(zone=ZoneInfo("Europe/Berlin")), T0),
        (86_400, "time_unit", TimeSource(unit="s"), 86_400_000),
        (500_000_000_000, "time_unit", TimeSource(unit="ms"), 500_000_000_000),
    ],
)
def test_an_ambiguous_time_is_rejected_with_the_setting_that_cures_it(value, setting, cure, expected):
    with pytest.raises(KorsketchError, match=f"set {setting}"):
        read_time(value, TimeSource())
    assert read_time(value, cure) == expected


def test_avro_that_nests_without_end_or_has_an_impossible_schema_id_is_rejected():
    fields = [{"name": "id", "type": "long"}, {"name": "next", "type": ["null", "Node"]}]
    reader = Reader(format="avro", id="next.id")
    text = json.dumps({"type": "record", "name": "Node", "namespace": "x", "fields": fields})
    reader.schemas.learn({SchemaName("events-value", 1): Schema("avro", (text,))})
    values = [b"\0\0\0\0\1" + b"\2\2" * depth + b"\2\0" for depth in (3, 400_000)] + [b"\0\xff\xff\xff\xff\2"]
    sound, deep, impossible = reader.read(*values)
    assert sound == ids(1) and "too deeply" in deep and "wire format" in impossible
