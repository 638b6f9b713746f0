"""The fast paths equal the plain ones, and no bytes give a traceback. FUZZ=50 runs fifty times as many cases."""

import bz2
import csv
import gzip
import io
import json
import lzma
import os
import random
from contextlib import suppress
from datetime import date

import pytest
import zstandard

from korsketch import Alliance, KorsketchError, Layout, PartnerKey, PresampledSketch, Release, SetSketch, Share, union
from stream_app.cli import estimate, send
from stream_app.inputs.files import cells, tables, text
from stream_app.inputs.files.formats import delimited
from stream_app.records.sketches import read_published
from tests.inputs.files.helpers import as_parquet, as_workbook, ids_of, repacked, rows_of, zipped

CASES = 200 * int(os.environ.get("FUZZ", 1))
CELLS = [
    *["a", "b7", "é", "\udce9", "\ufffd", "", " ", " x ", "\xa0y", "NA", "-1", "-1.0", "7.00", "1.5", "007", "1e5"],
    *["1.2345678E7", "1.23E+15", "1E+5", "1e+0", '"1,00"', '"1,234"', "#N/A", '="01"', '"q"', '"x,y"', '"x\ny"', '"'],
    *['5"', r'"a\"b"', r'"c\""', "\\", "user", "(2 rows)", "Total", "---", "\ufeff"],
]
PIECES = [b'"', b",", b"\n", b"\r", b"\0", b"\xff", b"[", b"]", b"{", b"}", b"\\", b"1e999", b"\\ud800", b"9" * 5000]
PIECES += [b"[" * 2000, b"null", b"NaN", b"-", b"sep=", b"\xff\xfe", b"true"]
CSV = b'user,x\na,"1\n2"\n7.0,3\n(2 rows)\n'
ROWS = [{"user": "a", "x": [{"y": 1}]}, {"user": "b", "x": []}]
BOOK = as_workbook(a=[["user", "x"], [1, date(2027, 1, 5)], ["b", "=A2"]])
SAMPLES = {
    "csv": CSV,
    "utf-16": CSV.decode().encode("utf-16"),
    "list": b'"a"\nb\n',
    "jsonl": "\n".join(map(json.dumps, ROWS)).encode(),
    "json": json.dumps(ROWS, indent=1).encode(),
    "parquet": as_parquet(["a", "b"], x=[row["x"] for row in ROWS], day=[date(2027, 1, 5)] * 2),
    "xlsx": BOOK,
    "zip": zipped(a=CSV),
    "gz": gzip.compress(CSV, mtime=0),
    "bz2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zst": zstandard.compress(CSV),
}


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except KorsketchError:
        return "refused"


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        if rng.random() < 0.6:
            data[at : at + 1] = rng.randbytes(1)
        else:
            data[at : at + rng.choice([0, 0, 1, 9, 10**6])] = rng.choice([b"", *PIECES])
    return bytes(data)


@pytest.mark.slow
def test_whole_blocks_give_what_single_rows_and_cells_give(save, monkeypatch):
    rng, read = random.Random(1), 0
    for _ in range(4 * CASES):
        some = rng.sample(CELLS, 4)
        header = rng.choice([["user"], ["user", "x"], ["x", "user"]])
        rows = [
            ",".join(rng.choices(some, k=rng.choice([len(header)] * 20 + [0, 1, 3]))) for _ in range(rng.randrange(12))
        ]
        data = "\n".join([",".join(header), *[",".join("a" * len(header))] * rng.choice([0, 0, 100]), *rows]).encode(
            errors="surrogateescape"
        )
        file = save(data, nulls=rng.choice([[], ["NA", "-1"]]), verbatim=rng.random() < 0.1)
        fast = outcome(ids_of, file), outcome(rows_of, file)
        with monkeypatch.context() as plain:
            plain.setattr(text, "PIECE", rng.randint(1, 20))
            plain.setattr(delimited._Splitter, "_at_once", lambda *_: None)
            plain.setattr(delimited.KernelGrid, "split", lambda *_: None)
            plain.setattr(tables, "are_regular", lambda *_: False)
            plain.setattr(cells, "_are_sound", lambda *_: False)
            assert (outcome(ids_of, file), outcome(rows_of, file)) == fast, data
        read += fast[0] != "refused"
    assert read > CASES


def test_what_the_standard_writers_wrote_reads_back_however_it_is_cut(save, monkeypatch):
    rng = random.Random(2)
    for _ in range(CASES // 4):
        monkeypatch.setattr(text, "PIECE", rng.randint(4, 99))
        rows = [{"user": f"u{n}", "x": "".join(rng.choices('ab ,"\n', k=rng.randrange(6)))} for n in range(150)]
        writer = csv.DictWriter(table := io.StringIO(), ["user", "x"])
        writer.writeheader()
        writer.writerows(rows)
        for data in (table.getvalue(), json.dumps(rows, indent=rng.choice([None, 1]))):
            assert ids_of(save(data)) == [row["user"] for row in rows]


@pytest.mark.parametrize("name", [*SAMPLES, "sheet"])
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused(save, name):
    rng, refused = random.Random(name), 0
    for _ in range(CASES // 4 if name in ("xlsx", "sheet") else CASES):
        if name == "sheet":
            data = repacked(BOOK, "xl/worksheets/sheet2.xml", lambda xml: mutated(xml, rng))
        else:
            data = mutated(SAMPLES[name], rng)
        options = {
            "has_header": rng.random() < 0.8,
            "nulls": rng.choice([[], ["1"]]),
            "id_type": rng.choice([None] * 6 + ["uuid", "integer", "decimal"]),
            "encoding": rng.choice([None] * 9 + ["utf-7", "cp1251", "idna"]),
        }
        file = save(data, **options)
        refused += outcome(ids_of, file, rng.choice(["user", "user", "x[].y", "1", None])) == "refused"
        outcome(list, send._events([file]))
    assert refused


def changed(value, rng):
    """With one value, at any depth, replaced or removed."""
    if isinstance(value, dict) and value and rng.random() < 0.95:
        name = rng.choice(sorted(value))
        rest = {key: each for key, each in value.items() if key != name}
        return rest if rng.random() < 0.1 else rest | {name: changed(value[name], rng)}
    odd = [None, True, -1, 0, 2, 10**400, 1e308, 1e-320, float("nan"), "", "é", "\ud800", "9" * 99, [], [[]], {}]
    return rng.choice([*odd, {"a": {}}, "share", "set", "column", ["sha256"], "0001-01-01T00:00:00+23:59"])


def test_a_damaged_release_or_share_is_read_or_refused(save, seeded):
    rng, layout = random.Random(3), Layout(16, 2)
    keys = [PartnerKey.generate() for _ in range(3)]
    alliance = Alliance({f"p{n}": key.public for n, key in enumerate(keys)}, 1.0, layout)
    made = [kind(layout).release(1) for kind in (PresampledSketch, SetSketch)]
    documents = [
        json.loads(each.to_json()) for each in (*made, PresampledSketch(layout).share(alliance, keys[0], round="r"))
    ]
    times = {
        "window_start": "2027-01-01T00:00:00Z",
        "window_end": "2027-01-02T00:00:00Z",
        "as_of": "2027-01-02T00:00:00Z",
    }
    documents.append(documents[0] | times | {"stream": "web"})
    refused = 0
    for _ in range(10 * CASES):
        document = rng.choice(documents)
        data = json.dumps(changed(document, rng)).encode()
        data = data if rng.random() < 0.7 else mutated(json.dumps(document).encode(), rng)
        for read in (Release.from_json, Share.from_json):
            with suppress(KorsketchError):
                assert union([read(data)]).value >= 0
        outcome(read_published, data)
        refused += outcome(estimate._read, save(data).name) == "refused"
    assert refused > 5 * CASES
