"""Small files that stand for very much."""

import gzip
import io

import pyarrow as pa
import pytest
from pyarrow import parquet

from korsketch import KorsketchError
from tests.inputs.files.helpers import as_parquet, ids_of, rows_of


def refused(file, message):
    for read in (ids_of, rows_of):
        with pytest.raises(KorsketchError, match=message):
            read(file)


@pytest.mark.parametrize("header", ["", "user,x\n", "user,x\n" + "a,b\n" * 50_000], ids=len)
def test_rows_of_a_million_cells_are_refused(save, header):
    data = gzip.compress(header.encode()) + gzip.compress(b"user" + b"," * 10**6 + b"\n") * 1000
    refused(save(data), f"line {header.count(chr(10)) + 1} has over 32,768 cells")


@pytest.mark.parametrize("start", [b"user,x\na,1\n", b"[", b'{"user": 1}\n'])
def test_a_billion_blank_lines_are_refused(save, start, monkeypatch):
    monkeypatch.setattr("stream_app.inputs.files.text._MAX_BLANK_LINES", 1000)
    refused(save(gzip.compress(start) + gzip.compress(b" \n" * 10**6) * 1000), "blank lines")
    assert len(ids_of(save("user\n" + ("\n" * 20 + "someone\n") * 2000))) == 2000


def repeated(value, times, wrap=lambda array: array):
    array = wrap(pa.DictionaryArray.from_arrays([0] + [1] * times, ["a", value]))
    parquet.write_table(pa.table({"user": array}), data := io.BytesIO(), store_schema=False, compression="zstd")
    return data.getvalue()


def test_a_dictionary_may_repeat_a_long_value_only_so_often(save):
    assert ids_of(save(repeated("x" * 10**6, 5))) == ["a"] + ["x" * 10**6] * 5
    refused(save(repeated("x" * 10**6, 10**5)), "'user' repeats long values")
    refused(save(repeated("x" * 10**6, 999, lambda array: pa.ListArray.from_arrays([0, 1000], array))), "repeats")


def test_a_large_dictionary_is_refused_unread(save, monkeypatch):
    monkeypatch.setattr("stream_app.inputs.files.formats.parquet_batches._MAX_DICTIONARY", 2**21)
    refused(save(as_parquet([*map(str, range(99)), "x" * 2**22])), "a dictionary of over 2 MiB")
    assert len(ids_of(save(as_parquet([f"{n:020}" for n in range(200_000)])))) == 200_000


@pytest.mark.parametrize("others", [0, 5000])
def test_a_parquet_cell_has_the_limit_of_any_other(save, others):
    short = [str(n) for n in range(others)]
    assert len(ids_of(save(as_parquet([*short, "é" * 2**20])))) == others + 1
    for size in (2**20 + 1, 2**23):
        refused(save(as_parquet([*short, "x" * size])), "has over 1,048,576 characters")
