"""The quick ways to write and read a sheet, against openpyxl's own reading of the same bytes."""

import io
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from mcp_clearing import InputError
from mcp_clearing.io.formats import plain_sheet
from mcp_clearing.io.formats.workbook import Workbook, workbook_bytes

SHEET = "xl/worksheets/sheet1.xml"
VALUES = [0.1 + 0.2, 7.0, 7, 2**60 + 1, 1e-300, True, 1, "007", " a<b>&\"'é\n", "=1+1", datetime(2025, 3, 30, 1, 45)]


def typed(rows):
    return {number: [(type(value), value) for value in row] for number, row in rows.items()}


def saved(tmp_path, *changes):
    """A workbook of every plain kind of cell, with replacements in the XML of its sheet."""
    book = openpyxl.Workbook()
    book.active.append(["id", None, " ", 7, 2.5, False, "a&b", date(2025, 6, 21), time(2, 15), timedelta(hours=30)])
    book.active["D1"].number_format = "000"
    book.active["B3"], book.active["C3"].number_format, book.active["A4"].number_format = 41, "0.0", "0.0"
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as source, zipfile.ZipFile(tmp_path / "book.xlsx", "w") as target:
        for name in source.namelist():
            part = source.read(name).decode()
            for old, new in changes if name == SHEET else ():
                assert old in part
                part = part.replace(old, new)
            target.writestr(name, part)
    return Workbook(tmp_path / "book.xlsx")


def test_openpyxl_reads_every_value_as_it_was_written():
    frame = pd.DataFrame({"=mixed": pd.Series(VALUES, dtype=object), "limit": [float("inf")] + [float("nan")] * 10})
    sheet = openpyxl.load_workbook(io.BytesIO(workbook_bytes({"t": frame}, show_cents=True)))["t"]
    assert [(type(cell.value), cell.value) for cell in sheet["A"]] == [(type(v), v) for v in ["=mixed", *VALUES]]
    assert [cell.value for cell in sheet["B"]] == ["limit", "inf", *[None] * 10]
    assert [(cell.data_type, cell.quotePrefix) for cell in (sheet["A1"], sheet["A11"])] == [("s", True)] * 2
    assert (sheet["A2"].number_format, sheet["A4"].number_format) == ("#,##0.00", "General")


@pytest.mark.parametrize("text", ["bell\a", "x" * 40_000], ids=["control", "long"])
def test_text_that_no_cell_can_hold_is_refused(text):
    with pytest.raises(InputError, match=r"sheet t: .*write a folder instead"):
        workbook_bytes({"t": pd.DataFrame({"note": [text]})})


def test_a_plain_sheet_is_read_without_going_cell_by_cell(tmp_path, monkeypatch):
    monkeypatch.delattr(Workbook, "_rows_cell_by_cell")
    first = ["id", "", "", "007", 2.5, False, "a&b", datetime(2025, 6, 21), time(2, 15), timedelta(hours=30)]
    assert typed(saved(tmp_path).rows("Sheet")) == typed({1: first, 3: ["", 41, ""]})


@pytest.mark.parametrize(
    "change",
    [
        ('t="n"><v>41</v>', 't="e"><v>#N/A</v>'),
        ("<v>41</v>", "<f>40+1</f><v>41</v>"),
        ("<v>41</v>", "\n<v>41</v>\n"),
        ("<v>41</v>", "<v>4<!-- -->1</v>"),
        ('t="n"><v>41</v>', 't="inlineStr"><is><r><t>rich</t></r></is>'),
        ('<c r="B3" t="n">', '<c t="n" r="B3">'),
        ('<c r="B3"', "<c"),
        ('<row r="3"', "<row"),
        ('<row r="1"', "<row"),
    ],
)
def test_an_unusual_sheet_is_read_as_openpyxl_reads_it(tmp_path, monkeypatch, change):
    book = saved(tmp_path, change)
    found = book.rows("Sheet")
    monkeypatch.setattr(plain_sheet, "plain_rows", lambda *_: None)
    assert typed(found) == typed(book.rows("Sheet"))
    assert len(found) == 2


def test_a_damaged_sheet_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a readable"):
        saved(tmp_path, ("</worksheet>", "")).rows("Sheet")
