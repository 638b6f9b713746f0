"""A row gives the same id, time and group through `count` and `sketch`, `batch`, and `send`."""

import csv
import io
import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from uuid import UUID

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from korsketch import KorsketchError
from korsketch.internal import canonical, hash_keys
from stream_app.cli import send
from stream_app.inputs.events.plain_reader import PlainReader
from stream_app.inputs.events.reader import reader_of
from stream_app.inputs.events.record import Record
from stream_app.inputs.events.schemas import Schemas
from stream_app.inputs.events.selection import Query
from stream_app.inputs.file_events import needs_of, read_events
from stream_app.inputs.files.folders import find_files
from stream_app.inputs.files.model import File
from stream_app.inputs.text_rows import some_of
from tests.inputs.events.reading import source_of
from tests.inputs.files.helpers import as_workbook, ids_of, rows_of

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
MS = int(NOON.timestamp()) * 1000
ONE = UUID("123e4567-e89b-12d3-a456-426614174000")


def hashed(*ids):
    return hash_keys(map(canonical, ids), 0).tolist()


def table(options=None, **columns):
    data = io.BytesIO()
    parquet.write_table(pa.table(columns), data, **options or {})
    return data.getvalue()


def listed(selections):
    """The hash, time and group of each id, in the order of the rows."""
    rows = [row for each in selections for row in zip(*(column.tolist() for column in each.rows), strict=True)]
    return [(row[4], row[2], row[3]) for row in sorted(rows, key=lambda row: row[0])]


def by_send(file, source, knows_streams=True):
    needs = needs_of([source] if knows_streams else [], file.nulls, keeps_others=True)
    records = [Record(n, 0, value) for n, value in enumerate(send._events([replace(file, needs=needs)]))]
    return listed(PlainReader([Query(source)], Schemas()).select(records).values())


def by_batch(file, **keys):
    """It checks `send --config` too."""
    source = source_of(**{"id": "user"} | keys)
    reader = reader_of([Query(source)], Schemas())
    blocks = (reader.select_rows(np.arange(len(rows)), rows) for _, _, rows in read_events([file], [source]))
    found = [row for block in blocks for row in listed(block.values())]
    assert found == by_send(file, source)
    for _, _, rows in read_events([file], [source]):  # as the trial samples them
        assert some_of(rows, [len(rows) - 1, 0]) == [rows[len(rows) - 1], rows[0]]
    return found


WORDS = ["u1", "007", "17", "17.0", "1.2345678E7", "NA", "-1", "-1.0", "é", "x y", ""]
IDS = {
    "text": (None, st.sampled_from(WORDS), pa.string()),
    "large text": (None, st.text("aé ", max_size=3), pa.large_string()),
    "dictionary": (None, st.sampled_from(WORDS), pa.dictionary(pa.int32(), pa.string())),
    "integers": (None, st.integers(-2, 2**31 - 1), pa.int32()),
    "unsigned": (None, st.integers(0, 2**64 - 1), pa.uint64()),
    "floats": (None, st.integers(-2, 99).map(float), pa.float64()),
    "narrow floats": (None, st.integers(-2, 99).map(float), pa.float32()),
    "decimals": (None, st.integers(-2, 10**37).map(Decimal), pa.decimal128(38, 0)),
    "bytes": (None, st.binary(max_size=3), pa.binary()),
    "fixed bytes": (None, st.binary(min_size=2, max_size=2), pa.binary(2)),
    "UUIDs": (None, st.uuids().map(lambda each: each.bytes), pa.uuid()),
    "UUIDs in bytes": ("uuid", st.binary(min_size=16, max_size=16), pa.binary(16)),
    "integers in bytes": ("integer", st.integers(-2, 999).map(lambda n: n.to_bytes(8, signed=True)), pa.binary()),
    "integers in text": ("integer", st.sampled_from(["007", "7", "-01", "-1"]), pa.string()),
}
DAY = timedelta(days=1)
TIMES = [  # each of n days after NOON, for a stream in a zone that is 12 hours behind
    lambda n: NOON + n * DAY,
    lambda n: (NOON + n * DAY).astimezone(timezone(timedelta(hours=2))).isoformat(),
    lambda n: datetime(2026, 3, 2) + n * DAY,
    lambda n: date(2026, 3, 2) + n * DAY,
    lambda n: MS + n * 86_400_000,
    lambda n: MS / 1000 + n * 86_400,
]
GROUPS = ["17.0", "Köln", "NA"]
SPELLINGS = {"17": 0, "17.0": 0, "NA": 2, "Köln": 1, "Ko\u0308ln": 1, "DE": 3, None: 3}


@pytest.mark.parametrize("kind", IDS)
@settings(max_examples=25, phases=[Phase.generate])
@given(data=st.data())
def test_a_row_is_the_same_by_every_way(save, kind, data):
    def one_of(choices):
        return data.draw(st.sampled_from(list(choices)))

    id_type, values, arrow_type = IDS[kind]
    row = st.tuples(st.none() | values, st.integers(0, 9), st.sampled_from(list(SPELLINGS)))
    ids, days, places = zip(*data.draw(st.lists(row, min_size=1, max_size=5)), strict=True)
    name, path = one_of([("user", "user"), ("USER", "user"), ("user.id", "user.id"), ("nested", "user.id")])
    is_plain = isinstance(data.draw(values), str | int | float) and name != "nested"
    columns = {name: ids, "TS": list(map(one_of(TIMES), days)), "place": places}
    rows = [dict(zip(columns, each, strict=True)) for each in zip(*columns.values(), strict=True)]
    match one_of(["parquet", "csv", "jsonl", "json"] if is_plain else ["parquet"]):
        case "parquet":
            array = pa.array(columns.pop(name), arrow_type)
            own = {"User": pa.StructArray.from_arrays([array], ["id"])} if name == "nested" else {name: array}
            content = table({"store_schema": data.draw(st.booleans())}, **own, **columns)
        case "csv":
            csv.writer(text := io.StringIO()).writerows([list(columns), *(each.values() for each in rows)])
            content = text.getvalue()
        case "jsonl":
            content = one_of(["\n", ""]).join(json.dumps(each, default=str) for each in rows)
        case _:
            content = json.dumps(rows, default=str)
    file = save(content, nulls=one_of([[], ["NA", "-1"]]))
    keys = {"id": path, "time": "ts", "timezone": "Etc/GMT+12", "by": "place", "groups": GROUPS, "other_group": "other"}
    found = by_batch(file, **keys | ({"id_type": id_type} if id_type else {}))
    try:
        counted = ids_of(replace(file, id_type=id_type), path)
    except KorsketchError as error:
        assert "no line has a value" in str(error)
        counted = []
    assert sorted(each[0] for each in found) == sorted(hashed(*counted))
    truths = iter((MS + day * 86_400_000, SPELLINGS[place]) for day, place in zip(days, places, strict=True))
    assert all(each[1:] in truths for each in found)  # in order, less the rows with no id
    if not file.nulls and not id_type and "" not in ids:
        assert len(found) == len(ids) - ids.count(None) - ids.count(b"") or kind == "large text"
    if name == "user" and not file.nulls:
        source = source_of(**keys | {"time": "TS"} | ({"id_type": id_type} if id_type else {}))
        assert by_send(file, source, knows_streams=False) == found


def test_only_ids_are_repaired_and_send_says_what_it_changed(save):
    file = save("user,version,country\n7.0,17.0,NA\n8,17.00,DE\n9,17,DE\n", nulls=["NA"])
    found = by_batch(file, by="version", groups=["17.00", "17.0", "17"])
    assert found == [(each, 0, group) for each, group in zip(hashed(7, 8, 9), (1, 2, 0), strict=True)]
    assert len(by_batch(file, where={"version": "17.0"})) == len(by_batch(file, where={"version": 17})) == 3
    assert rows_of(file)[0] == {"user": "7", "version": "17", "country": None}
    assert [(label, "17.0" in change) for label, change in file.needs.changes] == [
        ("'user'", True),
        ("column 2", True),
        ("'country'", False),
    ]


@pytest.mark.parametrize(
    "keys",
    [
        {"by": "in", "groups": ["NA"]},
        {"by": "in", "groups": ["na"], "ignore_case": True},
        {"by": ["in", "n"], "groups": ["NA|1"]},
        {"where": {"in": "NA"}},
        {"computed": {"it": "\"in\" == 'NA'"}, "where": {"it": True}},
    ],
)
@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet", "xlsx"])
def test_a_value_that_a_stream_names_is_not_null(save, form, keys):
    rows = [["user", "in", "n"], ["a", "NA", 1], ["NA", "NA", 1], ["b", "DE", 1]]
    content = {
        "csv": lambda: "\n".join(",".join(map(str, row)) for row in rows),
        "jsonl": lambda: "\n".join(json.dumps(dict(zip(rows[0], row, strict=True))) for row in rows[1:]),
        "parquet": lambda: table(**{name: values for name, *values in zip(*rows, strict=True)}),
        "xlsx": lambda: as_workbook(a=rows),
    }[form]()
    assert by_batch(save(content, nulls=["NA"]), **keys) == [(*hashed("a"), 0, 0)]


def test_a_parquet_map_is_read_as_a_struct_is(save):
    kind = pa.map_(pa.string(), pa.string())
    props = [[("plan", "pro"), ("id", "a")], None, [("plan", "free"), ("id", "c")], []]
    inner = pa.array([[{"m": each}] for each in props], pa.list_(pa.struct({"m": kind})))
    file = save(table(user=list("abcd"), props=pa.array(props, kind), inner=inner))
    assert [each[0] for each in by_batch(file, where_not={"props.plan": "pro"})] == hashed(*"bcd")
    assert [each[0] for each in by_batch(file, id="inner[].m.id")] == hashed(*"ac")
    assert [row["props"] for row in rows_of(file)] == [each and dict(each) for each in props[:3]] + [{}]


def test_parquets_uuids_are_text_also_where_pyarrow_gives_bytes(save, monkeypatch):
    file = save(table({"store_schema": False}, user=pa.array([ONE.bytes], pa.uuid())))
    opened = parquet.ParquetFile
    monkeypatch.setattr(parquet, "ParquetFile", lambda *a, **k: opened(*a, **k, arrow_extensions_enabled=False))
    assert ids_of(file) == [str(ONE)] and by_batch(file)[0][0] == hashed(ONE)[0]


@pytest.mark.parametrize("store_schema", [True, False])
def test_sparks_times_are_utc_unless_the_stream_says_otherwise(save, store_schema):
    times = pa.array([NOON.replace(tzinfo=None), datetime(9000, 1, 1)], pa.timestamp("us"))
    options = {"use_deprecated_int96_timestamps": True, "store_schema": store_schema}
    file = save(table(options, user=["a", "b"], ts=times, at=pa.StructArray.from_arrays([times], ["ts"])))
    for field in ("ts", "at.ts"):
        keys = {"time": field, "timezone": "Asia/Tokyo"}
        assert [time for _, time, _ in by_batch(file, **keys)] == [MS, 221_845_392_000_000]
        assert by_batch(file, **keys, wall_clock=True)[0][1] == MS - 9 * 3_600_000
    sources = [source_of(id="user", time="ts", timezone="UTC", wall_clock=each) for each in (True, False)]
    with pytest.raises(KorsketchError, match="set it in all"):
        [list(rows) for _, _, rows in read_events([file], sources)]


def test_nanoseconds_are_read_with_no_pandas(tmp_path):
    nanos = pa.array([MS * 10**6 + 1, None])
    times = {"t": nanos.view(pa.timestamp("ns", "+01:00")), "of_day": pa.array([1001, None], pa.time64("ns"))}
    times["all"] = pa.ListArray.from_arrays([0, 2, 2], nanos.view(pa.timestamp("ns")))
    (tmp_path / "a").write_bytes(table(**times))
    (tmp_path / "pandas.py").write_text("raise ImportError")
    program = (
        "import sys; sys.path.insert(0, sys.argv[2])\n"
        "from stream_app.cli.send import File, _events\n"
        "print(next(_events([File(sys.argv[1])])).decode())"
    )
    said = subprocess.run([sys.executable, "-c", program, tmp_path / "a", tmp_path], capture_output=True, text=True)
    assert not said.stderr
    assert json.loads(said.stdout) == {
        "t": "2026-03-02T13:00:00.000000001+01:00",
        "of_day": "00:00:00.000001",
        "all": ["2026-03-02T12:00:00.000000001", None],
    }


@pytest.mark.parametrize("content", [table(user=["a"]), b"user\na\n", b'{"user": "a"}'], ids=len)
def test_a_partitions_name_is_a_column(tmp_path, either_reader, content):
    for env in ("test", "a%2Fb", "__HIVE_DEFAULT_PARTITION__"):
        (folder := tmp_path / "t" / "DT=2026-03-02" / f"env={env}" / "user=x").mkdir(parents=True)
        (folder / "part.csv").write_bytes(content)
    files = [File(name) for name in find_files([str(tmp_path / "t")])]
    keys = {"time": "dt", "timezone": "Etc/GMT+12", "where_not": {"env": "test"}, "other_group": "none"}
    found = [by_batch(file, **keys, by="env", groups=["a/b"]) for file in files]
    assert found == [[(*hashed("a"), MS, 1)], [(*hashed("a"), MS, 0)], []]
    assert [ids_of(file, "env") for file in files] == [[], ["a/b"], ["test"]] and ids_of(files[0]) == ["a"]


@pytest.mark.parametrize("log", ["_delta_log/0.json", "metadata/v1.metadata.json", ".hoodie/x"])
def test_what_lies_in_a_table_is_refused_as_its_root_is(tmp_path, log):
    for name in (f"t/{log}", "t/data/day=1/part.parquet"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).touch()
    (tmp_path / "link").symlink_to(tmp_path / "t/data")
    for name in ("t", "t/data", "t/data/day=1/part.parquet", "link"):
        with pytest.raises(KorsketchError, match="keep deleted rows"):
            find_files([str(tmp_path / name)])


EVENTS = [json.dumps({"user": n, "note": "}{" * 9}) for n in range(1, 30_001)]


@pytest.mark.parametrize(
    "write",
    [
        "".join,
        lambda events: "\n".join([events[0], " ".join(events[1:3]), *events[3:]]),
        lambda events: "\n".join(map(json.dumps, events)),
        json.dumps,
    ],
)
def test_objects_with_no_line_ends_or_in_strings_are_read(save, write):
    file = save(write(events := EVENTS if write == "".join else EVENTS[:5]))
    assert sorted(ids_of(file)) == list(range(1, len(events) + 1))
    assert [each[0] for each in by_batch(file)] == hashed(*range(1, len(events) + 1))


@pytest.mark.parametrize(
    "content",
    ["user,x\n1.234567890123456e+18,1\n", "user,x\n#N/A,1\n", table(user=pa.array([2.0**25], pa.float32()))],
    ids=len,
)
def test_a_damaged_id_stops_batch_as_it_stops_count(save, content):
    for read in (ids_of, by_batch):
        with pytest.raises(KorsketchError, match=r"id .*is damaged"):
            read(save(content))


def test_a_measurement_that_looks_damaged_stops_nothing(save, caplog):
    assert len(by_batch(save("user,x\na,1.234567890123456e+18\n"), where_not={"x": 1})) == 1 and not caplog.text


@pytest.mark.parametrize("sign", "|;")
def test_with_no_header_a_sign_in_only_some_ids_splits_nothing(save, sign):
    ids = [f"auth0{sign}{n}" if n % 2 else f"u{n}" for n in range(300)]
    assert ids_of(save("\n".join(ids), "ids.csv", has_header=False), "1") == ids
    assert (
        ids_of(save("".join(f"{each},{sign * 2}x\n" for each in ids).replace(";;", ""), has_header=False), "1") == ids
    )
    for name, some, line in (("ids", ids, 1), ("ids.csv", sorted(ids), 151)):
        with pytest.raises(KorsketchError, match=f"line {line} has no .*--format list"):
            ids_of(save("\n".join(some), name, has_header=False), "1")


@pytest.mark.parametrize("last", ['3"', '"3" nails', "3"])
def test_a_stray_quote_loses_no_row_of_a_tsv_and_stops_a_csv(save, last):
    items = ["tea"] * 999 + ['"12 pizza'] + ["soup"] * 2999 + [last] + ["tea"] * 1000
    text = "user\titem\tn\n" + "".join(f"u{n}\t{item}\t1\n" for n, item in enumerate(items))
    assert ids_of(save(text)) == [f"u{n}" for n in range(5000)]
    with pytest.raises(KorsketchError, match="line 1001 opens a quote"):
        ids_of(save(text.replace("\t", ",")))


def test_orc_is_named(save):
    from pyarrow import orc

    for ids in (["a"], list(range(5000))):
        orc.write_table(pa.table({"user": ids}), data := io.BytesIO())
        with pytest.raises(KorsketchError, match="an ORC file; export it as Parquet"):
            ids_of(save(data.getvalue()))
    assert ids_of(save("ORCID\x01user\n1\x01a\n")) == ["a"]
