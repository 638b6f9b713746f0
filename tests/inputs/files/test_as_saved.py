import gzip
import json
import tracemalloc
from decimal import Decimal

import pytest

from korsketch import KorsketchError
from stream_app.inputs.files.ids import read_ids
from tests.inputs.files.helpers import as_parquet, ids_of, rows_of, zipped

IDS = ["josé@x.org", "007", "NA", "12e34"]
CSV = "name,user,city\n" + "".join(f'"Doe, J",{id},Köln\n' for id in IDS)
SEMICOLONS = "name;user;price\n" + "".join(f"Doe, J;{id};1,5\n" for id in IDS)


TABLES = {
    "clean": CSV,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "semicolons": SEMICOLONS,
    "tabs": SEMICOLONS.replace(";", "\t"),
    "sep line": "sep=:\n" + SEMICOLONS.replace(";", ":"),
    "title": "Customers, as of May\n\n" + SEMICOLONS,
    "padded title": "user,,\n,,\n" + CSV,
    "empty rows": "\n" + CSV.replace("\n", "\n\n,,\n"),
    "header in another case": CSV.replace("user", " USER "),
    "spaces": SEMICOLONS.replace(";", " ; "),
    "joined files": "\ufeff" + CSV + "\ufeff" + CSV.splitlines()[0] + "\n",
    "formula quoting": CSV.replace("007", '="007"'),
    "line end in a cell": CSV.replace("Doe, J", "Doe,\nJ"),
    "one column under a title": "Export\nuser\n" + "\n".join(IDS),
    "row of totals": CSV + "Total,4,\n",
    "pasted from Markdown": f"```csv\n{CSV}```\n",
    "json lines with NaN": "\n".join(json.dumps({"user": id, "x": float("nan")}) for id in IDS),
    "gzip": gzip.compress(CSV.encode("utf-16"), mtime=0),
    "zip": zipped(**{"a.csv": CSV, "__MACOSX/._a.csv": "x"}),
    "json lines": "\ufeff" + "\r\n\r\n".join(json.dumps({"User": id}) for id in [*IDS, None]),
    "parquet with binary text": as_parquet([id.encode() for id in IDS]),
    "parquet": as_parquet([*IDS, None]),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_file_as_people_save_it_gives_the_ids_of_a_clean_one(save, name):
    assert ids_of(save(TABLES[name])) == IDS
    rows = [{key.lower(): value for key, value in row.items()} for row in rows_of(save(TABLES[name], "x.csv"))]
    if name != "one column under a title":  # without a column's name, nothing tells the title from the header
        assert [row["user"] for row in rows if row["user"]] == IDS


def test_a_plain_list_has_no_header(save):
    assert ids_of(save("\r\n".join(["", *IDS, " "]).encode("utf-16")), None) == IDS
    assert ids_of(save("a,b\nc,d\n", format="list"), None) == ["a,b", "c,d"]


def test_only_a_named_marker_is_null(save):
    assert ids_of(save(CSV, nulls=["NA"])) == ["josé@x.org", "007", "12e34"]


def test_integers_that_were_saved_as_floats_or_decimals_are_integers(save):
    assert ids_of(save("user,x\n42.0,1\n,2\n1.05,3\n")) == ["42", "1.05"]
    assert ids_of(save(as_parquet([Decimal(42)]))) == [42]


def test_a_guessed_code_page_is_announced_and_an_unclear_one_must_be_named(save, caplog):
    assert ids_of(save("Größe,user\n1,é\n".encode("cp1252")), "größe") == ["1"] and not caplog.text
    assert ids_of(save(TABLES["cp1252"])) == IDS and "Windows-1252" in caplog.text
    assert ids_of(save("user\nИван\n".encode("cp1251"), encoding="cp1251")) == ["Иван"]


def test_verbatim_takes_cells_as_they_are(save):
    assert ids_of(save("user,x\n1.23E+15,1\n4.0 ,2\n", verbatim=True)) == ["1.23E+15", "4.0 "]


@pytest.mark.parametrize(
    ("data", "column", "message"),
    [
        ("user,x\n1,1\n1.23E+15,2\n", "user", r"line 3: the id is damaged: a spreadsheet rounded it.*as text"),
        ("user;x\n1,23E+15;2\n", "user", "a spreadsheet rounded it"),
        ('user,x\n"1,234,567",2\n', "user", "thousands separators"),
        ("user\nИван\n".encode("cp1251"), "user", "line 2 is not UTF-8.*--encoding"),
        ("user\nMüller\n".encode("cp850"), "user", "code page is ambiguous"),
        (CSV, "email", "no column is named 'email', only 'name, user, city'"),
        (CSV, None, "--column"),
        ("name,user\na,1\nb,2\nDoe, J,3\n", "user", "line 4 has 3 cells"),
        ('name,user\n"a,1\nb,2\n', "user", "line 2 opens a quote"),
        ("", "user", "it is empty"),
        ("x" * 2**21, None, "line 1 is over"),
        (b"user\n\0\0\0\1" + b"x" * 99, "user", "NUL"),
        ('{"user": 1}\n{"user": \n', "user", "line 2 is not one JSON object"),
        ('{"user": 1.5}\n', "user", "line 1: an id is a number with a fraction"),
        ('{"uesr": 1}\n', "user", "no line has a value in the field 'user'"),
        ('[{"user": 1},\n{"user": 2}', "user", "line 2: the JSON is truncated"),
        (TABLES["gzip"][:-9], "user", "truncated"),
        (TABLES["parquet"][:-9], "user", "truncated"),
        (zipped(**{"[Content_Types].xml": ""}), "user", "no .xlsx workbook, or is damaged"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_ambiguous_or_damaged_gets_a_message_that_names_the_cause(save, data, column, message):
    with pytest.raises(KorsketchError, match=message):
        ids_of(save(data), column)


def test_a_large_file_is_read_in_little_memory(save):
    file = save(gzip.compress(b"user,x\n" + (b"someone," + b"y" * 1000 + b"\n") * 30_000))
    tracemalloc.start()
    try:
        assert sum(len(ids.values) for ids in read_ids([file], "user")) == 30_000
        assert tracemalloc.get_traced_memory()[1] < 3 * 2**20  # a tenth of the text
    finally:
        tracemalloc.stop()
