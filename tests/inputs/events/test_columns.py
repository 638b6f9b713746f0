"""Each fast path against the plain one, and the plain ones against known values."""

import json
import re
from datetime import timedelta, timezone
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xxhash import xxh3_64_intdigest

from korsketch import KorsketchError
from korsketch.ids.canonical import canonical
from stream_app.inputs.events.columns import column_of
from stream_app.inputs.events.formats import Avro, Json
from stream_app.inputs.events.ids import IdReader
from stream_app.inputs.events.schemas import Schemas
from stream_app.inputs.events.source import IdSource, TimeSource
from stream_app.inputs.events.time_columns import read_times
from stream_app.inputs.events.times import read_time
from stream_app.inputs.events.values import Values
from stream_app.inputs.paths import dig
from tests.helpers import T0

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


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except KorsketchError as error:
        return str(error)


@settings(max_examples=200)
@given(st.lists(GOOD | BAD | MUTATED, max_size=8) | st.lists(GOOD | MUTATED, max_size=4), PATHS)
def test_a_fetch_of_json_reads_as_each_value_does_alone(values, paths):
    check_as_alone(Values.of(values), paths)


# Each begins and ends like an object. Some hold two, and some become one with a neighbour, so the count can be right.
BRACED = [
    b'{"a":1}',
    b'{"a":1}{"a":2}',
    b'{"a":1}\n{"a":2}',
    b'{"z":{}',
    b'{"z":[{}',
    b"{}]}",
    b"{}}",
    b'{"z":"}',
    b'{"}',
]
BRACED += [b'{"a":"}', b'{"a":[{}', b'{"z":"\\}', b'{"}:1}', b'{"z":"\xff"}', b'{"z":1,"}', b'{":1}']


@pytest.mark.parametrize("paths", [[("a",)], [("a", "b")]])
def test_values_that_would_fuse_with_their_neighbours_read_as_each_does_alone(paths):
    for values in product(BRACED, repeat=3):
        check_as_alone(Values.of(values), paths)


@given(st.lists(st.tuples(st.integers(0, 60), BAD | st.sampled_from(BRACED)), max_size=3))
def test_a_few_bad_values_among_many_read_as_each_does_alone(bad):
    values = [b'{"a":%d}' % n for n in range(61)]
    for row, value in bad:
        values[row] = value and value[:6000]
    check_as_alone(Values.of(values), [("a",)])


@given(st.lists(st.tuples(st.binary(min_size=1, max_size=20), GOOD), min_size=2), PATHS)
def test_the_bytes_between_values_are_never_read(parts, paths):
    ends = np.cumsum([len(gap + value) for gap, value in parts])
    sizes = np.array([len(value) for _, value in parts])
    values = Values(b"".join(gap + value for gap, value in parts) + b"{", ends - sizes, sizes)
    check_as_alone(values, paths)
    if (lines := values.lines()) is not None:
        assert re.split(b"\n+", lines) == [value for _, value in parts]


def read_plainly(value, paths):
    document = Json(paths, Schemas()).read_plainly(value)
    return [column_of([document], path)[0] for path in paths]


def check_as_alone(together, paths):
    values = together.each
    columns, problems = Json(paths, Schemas()).columns(together, None)
    found = [problems.get(row) or [columns[path][row] for path in paths] for row in range(len(values))]
    assert repr(found) == repr([outcome(read_plainly, value, paths) for value in values])  # repr tells 1 from True


@given(GOOD, PATHS)
def test_the_plain_path_agrees_with_the_standard_library(value, paths):
    assert read_plainly(value, paths) == [dig(json.loads(value), path) for path in paths]


ANY_ID = SCALARS | st.binary() | st.just([1]) | st.just(42.0) | st.just(10**700)


@given(
    st.lists(ANY_ID) | st.lists(st.text() | st.none()) | st.lists(st.integers() | st.just(10**700) | st.booleans()),
    st.sampled_from([(), ("lower", "trim")]),
)
def test_a_column_of_ids_hashes_as_each_does_alone(values, steps):
    ids = IdReader(IdSource("field"), 5, steps).read(lambda *_: values, np.arange(len(values)))
    hashes = dict(zip(ids.owners.tolist(), ids.hashes.tolist(), strict=True))
    for row, value in enumerate(values):
        key = outcome(canonical, value, steps)
        if isinstance(key, bytes) and key:
            assert row not in ids.problems and hashes[row] == xxh3_64_intdigest(key, 5)
        else:
            assert ids.problems[row].startswith(key or "the id is missing")


ZONES = st.none() | st.integers(-1400, 1400).map(lambda minutes: timezone(timedelta(minutes=minutes)))
TEXT_TIMES = st.datetimes(timezones=ZONES).map(lambda moment: moment.isoformat().replace("+00:00", "Z"))
EPOCHS = st.sampled_from([1, 10**3, 10**6, 10**9]).flatmap(lambda k: st.lists(st.integers(10**9 * k, 9 * 10**9 * k)))


@given(
    EPOCHS | st.lists(st.integers()) | st.lists(TEXT_TIMES | SCALARS | st.just({"a": 1}) | st.just([1] * 12)),
    st.builds(TimeSource, unit=st.sampled_from([None, None, "s", "ms", "ns"]), zone=ZONES),
)
def test_a_column_of_times_reads_as_each_does_alone(values, source):
    times, problems = read_times(values, source)
    assert [problems.get(row, time) for row, time in enumerate(times)] == [
        outcome(read_time, v, source) for v in values
    ]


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
    schemas = Schemas()
    schemas.learn({1: [json.dumps({"type": "record", "name": "Node", "namespace": "x", "fields": fields})]})
    values = [b"\0\0\0\0\1" + b"\2\2" * depth + b"\2\0" for depth in (3, 400_000)] + [b"\0\xff\xff\xff\xff\2"]
    columns, problems = Avro([("next", "id")], schemas).columns(Values.of(values), lambda _: [None] * 3)
    assert columns["next", "id"] == [1, None, None]
    assert "too deeply" in problems[1] and "wire format" in problems[2]


SPOILT_UUIDS = st.builds(
    lambda text, at, c: text[:at] + c + text[at + 1 :], st.uuids().map(str), st.integers(0, 35), st.characters()
)


@given(
    st.lists(st.uuids().map(str) | st.uuids().map(lambda each: str(each).upper()) | SPOILT_UUIDS, max_size=3)
    | st.sampled_from([8, 16]).flatmap(lambda size: st.lists(st.binary(min_size=size, max_size=size))),
    st.sampled_from(["uuid", "integer"]),
)
def test_a_column_of_typed_ids_hashes_as_each_does_alone(values, id_type):
    reader = IdReader(IdSource("field", type=id_type), 0, ())
    ids = reader.read(lambda *_: values, np.arange(len(values)))
    found = dict(zip(ids.owners.tolist(), ids.hashes.tolist(), strict=True)) | ids.problems
    keys = [outcome(reader.key, value) for value in values]
    assert found == {row: xxh3_64_intdigest(key) if isinstance(key, bytes) else key for row, key in enumerate(keys)}
