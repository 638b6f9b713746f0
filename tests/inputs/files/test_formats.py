"""JSON, Parquet, workbooks, packings and folders."""

import bz2
import gzip
import json
import lzma
import sys
from decimal import Decimal
from uuid import UUID

import pyarrow
import pytest
import zstandard

from korsketch import KorsketchError
from stream_app.inputs.files.folders import find_files
from stream_app.inputs.files.formats import workbook
from stream_app.inputs.files.ids import listed, read_ids
from stream_app.inputs.files.model import File
from tests.inputs.files.helpers import as_parquet, as_workbook, ids_of, repacked, rows_of

USERS = [{"email": "a", "emails": ["a", None, "b"], "cars": [{"vin": 7}]}, None, {"email": "c", "emails": []}]
ROWS = [{"user": user} for user in USERS]
NESTED = {
    "lines": "\n".join(map(json.dumps, ROWS)),
    "array": json.dumps(ROWS),
    "pasted array": f"```json\n// exported\n{json.dumps(ROWS)}\n```\n",
    "indented array": json.dumps(ROWS, indent=2).encode("utf-16"),
    "indented objects": "\n".join(json.dumps(row, indent=2) for row in ROWS),
    "JSON in text": "\n".join(json.dumps({"user": json.dumps(user)}) for user in USERS),
    "parquet": as_parquet(USERS),
}
ONE = UUID("123e4567-e89b-12d3-a456-426614174000")


@pytest.mark.parametrize("name", NESTED)
def test_paths_lead_to_ids_as_in_events(save, name):
    file = save(NESTED[name])
    found = [ids_of(file, path) for path in ("user.email", "user.emails[]", "user.cars[].vin")]
    assert found == [["a", "c"], ["a", "b"], [7]]
    for path, message in {"user.emial": "no line has a value", "user.emails": r"emails\[\]"}.items():
        with pytest.raises(KorsketchError, match=message):
            ids_of(file, path)


def test_a_path_goes_into_a_parquet_map(save):
    file = save(as_parquet([[("email", "a")], []], pyarrow.map_(pyarrow.string(), pyarrow.string())))
    assert ids_of(file, "user.email") == ["a"]


def test_an_array_may_be_longer_than_any_line_and_may_hold_bare_ids(save):
    ids = list(range(10**9, 10**9 + 100_000))
    assert ids_of(save(json.dumps(ids)), None) == ids
    assert ids_of(save('["a", null, "b"]'), None) == ["a", "b"] and ids_of(save("[]")) == []


def test_damage_beside_the_id_loses_no_row(save):
    lines = b'{"user":1,"x":"\\ud83d"}\n{"user":2,"x":"\xc8\xe2\xe0\xed"}\n{"user":3,"x":"\\q"}\n{"user":NaN}\n'
    assert ids_of(save(lines)) == [1, 2, 3]
    with pytest.raises(KorsketchError, match="line 1: the id is damaged"):
        ids_of(save(lines), "x")


@pytest.mark.parametrize(
    "data",
    [
        '{"user":-1}\n{"user":-1.0}\n{"user":"-1"}\n{"user":5}',
        *(as_parquet([kind(-1), kind(5)]) for kind in (int, float, Decimal)),
        as_workbook(a=[["user"], [-1], [5]]),
    ],
    ids=len,
)
def test_a_null_may_be_a_number(save, data):
    file = save(data, nulls=["-1"])
    assert list(map(int, ids_of(file))) == [5] and list(rows_of(file)[0].values()) == [None]


@pytest.mark.parametrize(
    ("id_type", "data", "id"),
    [
        ("uuid", f"user\n{str(ONE).upper()}\n{{{ONE}}}\n{ONE.hex}\n{'0' * 32}\n", str(ONE)),
        ("uuid", as_parquet([ONE.bytes, None, bytes(16)], pyarrow.binary(16)), str(ONE)),
        ("integer", as_parquet([(7).to_bytes(8)]), 7),
        ("integer", "user,x\n007,1\n,2\n", 7),
        ("decimal", '{"user": "MDk="}', 12345),
    ],
    ids=lambda value: str(value)[:8],
)
def test_an_id_type_gives_one_id_for_all_spellings(save, id_type, data, id):
    assert set(ids_of(save(data, id_type=id_type, nulls=[str(UUID(int=0))]))) == {id}


def test_narrow_floats_are_ids_only_while_they_are_exact(save):
    narrow = pyarrow.float32()
    assert ids_of(save(as_parquet([2**24 - 1.0, float("nan")], narrow))) == [2**24 - 1]
    for ids, kind, path in [
        ([1.0, 2.0**25], narrow, "user"),
        ([[1.0], [2.0**25]], pyarrow.list_(narrow), "user[]"),
        ([None, {"id": 2.0**25}], pyarrow.struct({"id": narrow}), "user.id"),
    ]:
        with pytest.raises(KorsketchError, match=r"line 2: the id is damaged.*2\^24"):
            ids_of(save(as_parquet(ids, kind)), path)


@pytest.mark.parametrize("kind", [pyarrow.date32(), pyarrow.timestamp("ms")], ids=str)
def test_a_date_past_9999_matters_only_where_it_is_read(save, kind):
    file = save(as_parquet(["a"], until=pyarrow.array([2**31 - 1 if kind.bit_width == 32 else 2**60], kind)))
    assert ids_of(file) == ["a"]
    for read in (rows_of, lambda file: ids_of(file, "until")):
        with pytest.raises(KorsketchError, match=r"'until' holds .* years 1 to 9999"):
            read(file)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstandard.compress])
def test_packed_files_read_to_their_end_or_not_at_all(save, pack):
    ids = [str(n * n) for n in range(20_000)]
    data = pack(b"user\n") + pack("\n".join(ids).encode())
    assert ids_of(save(data)) == ids
    for damaged in (data[:-5], data[: len(data) // 2]):
        with pytest.raises(KorsketchError, match="truncated or damaged"):
            ids_of(save(damaged))


def test_a_workbook_reads_as_its_csv_would(save):
    rows = [["Customers"], [], ["User", "n"], [7, 1], [12345678901.0, 1], ["007", 2, None], [" é ", 3], ["Total", 7]]
    data = repacked(as_workbook(a=rows), "xl/worksheets/sheet2.xml", lambda xml: xml.replace(b"A1:C8", b"A1:A1"))
    assert ids_of(save(data)) == ["7", "12345678901", "007", "é"]
    assert ids_of(save(as_workbook("00000", a=[[42], [123456]]), has_header=False), "1") == ["00042", "123456"]


def test_a_formula_gives_its_saved_value(save):
    data = as_workbook(a=[["user"], [1], ["=A2+1"]])
    with pytest.raises(KorsketchError, match=r"line 3: .* formula that was saved without its value"):
        ids_of(save(data))
    data = repacked(data, "xl/worksheets/sheet2.xml", lambda xml: xml.replace(b"</f>", b"</f><v>2</v>"))
    assert ids_of(save(data)) == ["1", "2"]


def test_a_workbooks_sheet_is_never_guessed(save, caplog):
    data = as_workbook(notes=[["read me"]], may=[["user", "n"], ["a", 1]], june=[["user"], ["b"]])
    with pytest.raises(KorsketchError, match="'may, june'; name one with --sheet"):
        ids_of(save(data))
    assert ids_of(save(data, sheet="June")) == ["b"]
    assert ids_of(save(data), "n") == ["1"] and "read the sheet 'may'" in caplog.text


def test_a_workbook_is_refused_for_lost_digits_for_its_size_and_without_its_extra(save, monkeypatch):
    file = save(as_workbook(a=[["user"], [1234567890123450000]]))
    with pytest.raises(KorsketchError, match="line 2: the id is damaged"):
        ids_of(file)
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 1000)
    with pytest.raises(KorsketchError, match="unpacks to over"):
        ids_of(file)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(KorsketchError, match=r"\.\[xlsx\]"):
        ids_of(file)


def test_a_folder_is_read_as_spark_and_hive_write_it(tmp_path):
    files = {
        "day=1/part-0.csv.gz": gzip.compress(b"user,x\na,1\n"),
        "day=1/.part-0.csv.gz.crc": b"crc\0",
        "day=1/part-1.csv": b"",
        "_day=2/part-0.parquet": as_parquet(["b"]),
        "day=3/000000_0": b'{"user": "c"}',
        "day=3/000001_0": b'{"other": 1}',
        "_temporary/0/part-0.csv": b"user\nz\n",
        "_SUCCESS": b'{"committer": "magic"}',
    }
    for name, data in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(data)
    for names in ([tmp_path], [tmp_path, *tmp_path.iterdir()]):
        found = [File(name) for name in find_files(list(map(str, names)))]
        assert sorted(value for ids in read_ids(found, "user") for value in listed(ids.values, slice(None))) == [
            "a",
            "b",
            "c",
        ]
    (tmp_path / "empty").mkdir()
    with pytest.raises(KorsketchError, match="no file of data"):
        find_files([str(tmp_path / "empty")])
