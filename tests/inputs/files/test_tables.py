"""CSV files and lists: quotes, headers, numbers and footers."""

import pytest

from korsketch import KorsketchError
from tests.inputs.files.helpers import ids_of, rows_of


@pytest.mark.parametrize(
    "text",
    [
        'id,item\na,"12 pizza\nb,soup\nc,salad 3"\nd,tea\n',
        'id,item\na,"12 pizza\nb,salad 3"\nd,tea\n',
        'id, item\na, "12 pizza\nb, soup\nc, salad 3"\n',
        'id,item,n,note\na,"pizza,1\nb,soup,2\nc,3",3\n',
        'id\n"a\nb\nc"\nd\n',
    ],
)
def test_a_quote_that_swallows_rows_is_named_by_its_line(save, caplog, text):
    ids_of(save(text), "id")
    assert caplog.messages[0].startswith("warning:") and "line 2 opens a quote" in caplog.text
    assert "soup" not in caplog.text


def test_it_is_refused_where_it_cannot_be_a_true_cell(save):
    with pytest.raises(KorsketchError, match="line 2 opens a quote that runs to line 4"):
        ids_of(save('id,item\na,"12 pizza\nb,soup\nc,"green" salad\nd,tea\n'), "id")


@pytest.mark.parametrize(
    "cell",
    [
        '"two\nlines"',
        '"12 Main St\nSpringfield, IL\nUSA"',
        '"a blank\n\nline, and ""quotes"""',
        r'"say \"hi\""',
        r'"size 5\""',
        r'"x \"y\", z"',
        '"say \\"hi\\"\nagain"',
        r'"C:\dir\"',
        '5" nail',
    ],
)
def test_true_cells_read_in_silence(save, caplog, cell):
    assert ids_of(save(f'user,note\nx\\a,{cell}\nb,"y"\nc,{cell}\n')) == ["x\\a", "b", "c"]
    assert ids_of(save(f"note,user\n{cell},a\n{cell},b\n")) == ["a", "b"]
    assert not caplog.text


@pytest.mark.parametrize("name", ["ids.txt", "ids.csv"])
@pytest.mark.parametrize("line", ['"{}"\n', '"{}",\r\n', "'{}'\n"])
def test_a_list_in_quotes_reads(save, name, line):
    ids = ["Doe, J", "Roe, R", "007"]
    assert ids_of(save("".join(map(line.format, ids)), name), None) == ids


def test_a_header_is_not_taken_for_a_lists_id_in_silence(save, caplog):
    with pytest.raises(KorsketchError, match="--column"):
        ids_of(save('"email"\n"a@x.org"\n', "ids.csv"), None)
    assert len(ids_of(save("email\na@x.org\n"), None)) == 2 and "line 1 looks like a header" in caplog.text


@pytest.mark.parametrize("first", ["ann@x.org,1", "annie,soup", "annie", "4711,annie", "ann@x.org,phone"])
@pytest.mark.parametrize("column", ["email", None])
def test_a_missing_header_is_named_and_no_id_is_printed(save, first, column):
    with pytest.raises(KorsketchError, match=r"header (seems to be|is) missing") as error:
        ids_of(save(f"{first}\n{first}\n", "x.csv"), column)
    assert first.split(",")[0] not in str(error.value).rpartition("x.csv")[2]


@pytest.mark.parametrize("separator", ",;\t\x01")
def test_with_no_header_columns_count_from_one(save, separator):
    file = save("a,\nb,2\nc,3\n".replace(",", separator), has_header=False)
    assert ids_of(file, "1") == ["a", "b", "c"] and ids_of(file, "2") == ["2", "3"]
    assert rows_of(file)[0] == {"1": "a", "2": None}
    for column in ("0", "3", "email"):
        with pytest.raises(KorsketchError, match="a number from 1 to 2"):
            ids_of(file, column)


def test_one_column_with_no_header_needs_no_number(save):
    assert ids_of(save("a\nb\n", "x.csv", has_header=False), None) == ["a", "b"]


def test_columns_of_one_name_all_give_their_ids(save, caplog):
    file = save("email,email,phone,email\na,b,1,\nc,,2,d\n")
    assert sorted(ids_of(file, "Email")) == list("abcd") and "3 columns are named 'Email'" in caplog.text
    assert rows_of(file)[1] == {"email": ["c", None, "d"], "phone": "2"}
    assert ids_of(save("email,email.1\na,b\n"), "email") == ["a"] and "column 2 is named almost" in caplog.text


@pytest.mark.parametrize(
    ("cell", "id"),
    [
        *[(cell, "12345678") for cell in ("1.2345678E7", "1.2345678e+07", "1,2345678E+7", "12345678.000")],
        *[("1001.00", "1001"), ("1001,00", "1001"), ("-5.00", "-5"), ("1.0E7", "10000000"), ("1.23456E8", "123456000")],
        *[(cell, cell) for cell in ("4521e307", "1e5", "007.0", "1001.50", "1.2.3.0", "10.0.0.0")],
    ],
)
def test_a_whole_number_is_its_digits_and_other_ids_stay(save, cell, id):
    assert ids_of(save(f"user;x\n{cell};1\n")) == [id]


@pytest.mark.parametrize("cell", ["1.23457E+11", "1E+15", "1.23E15", "1.2345678901234567E18", "12345678901234567.00"])
def test_a_number_that_has_lost_digits_is_refused(save, cell):
    with pytest.raises(KorsketchError, match="line 2: the id is damaged"):
        ids_of(save(f"user\n{cell}\n"))


def test_a_null_is_found_in_any_spelling_of_its_number(save):
    assert ids_of(save("user\n-1\n-1.0\n-1.00\n1\n", nulls=["-1"])) == ["1"]


@pytest.mark.parametrize(
    "footer",
    [
        "(2 rows)\n\n",
        "\n2 rows selected.",
        "2 rows in set (0.01 sec)\n",
        "(2 rows affected)\n\nCompletion time: 2027-01-05T10:00:00\n",
        "Time taken: 0.1 seconds, Fetched: 2 row(s)\n",
    ],
)
@pytest.mark.parametrize("table", ["user\na\nb\n", "user,x\na,1\nb,2\n", " user | x\n------+---\n a | 1\n b | 2\n"])
def test_a_sql_footer_is_skipped_with_a_notice(save, caplog, table, footer):
    assert ids_of(save(table + footer)) == ["a", "b"] and "footer" in caplog.text
    assert ids_of(save("a\nb\n" + footer), None) == ["a", "b"]
