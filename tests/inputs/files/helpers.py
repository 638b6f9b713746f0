import io
import zipfile

import openpyxl
import pyarrow
from pyarrow import parquet

from stream_app.inputs.files.ids import listed, read_ids
from stream_app.inputs.files.rows import read_blocks


def ids_of(file, column="user"):
    return [value for ids in read_ids([file], column) for value in listed(ids.values, slice(None))]


def rows_of(file):
    return [row for _, block in read_blocks([file], None) for row in block.columns[0]]


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, text in members.items():
            archive.writestr(zipfile.ZipInfo(name), text)  # undated, so the bytes are the same in every run
    return data.getvalue()


def as_parquet(ids, kind=None, **others):
    data = io.BytesIO()
    parquet.write_table(pyarrow.table({"User": pyarrow.array(ids, kind), **others}), data)
    return data.getvalue()


def as_workbook(number_format=None, **sheets):
    """Undated, so the bytes are the same in every run."""
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["A"] if number_format else ():
            cell.number_format = number_format
    book.save(data)
    return repacked(data.getvalue(), "docProps/core.xml", lambda _: b"<coreProperties/>")


def repacked(data, member, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old:
        return zipped(**{name: change(old.read(name)) if name == member else old.read(name) for name in old.namelist()})
