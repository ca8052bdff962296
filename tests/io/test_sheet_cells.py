"""Each kind of cell is written as openpyxl reads it, and is read with its type, however its XML is spelt."""

import io
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from mcp_clearing import InputError
from mcp_clearing.io.formats.workbook import Workbook, workbook_bytes

SHEET = "xl/worksheets/sheet1.xml"
VALUES = [0.1 + 0.2, 7.0, 7, 2**60 + 1, 1e-300, True, 1, "007", " a<b>&\"'é\n", "=1+1", datetime(2025, 3, 30, 1, 45)]
FIRST_ROW = ["id", "", "", "007", 2.5, False, "a&b", datetime(2025, 6, 21), time(2, 15), timedelta(hours=30)]


def typed(rows):
    return {number: [(type(value), value) for value in row] for number, row in rows.items()}


def saved(tmp_path, *changes):
    """A workbook of every plain kind of cell, with replacements in the XML of its sheet."""
    book = openpyxl.Workbook()
    book.active.append(["id", None, " ", 7, 2.5, False, "a&b", date(2025, 6, 21), time(2, 15), timedelta(hours=30)])
    book.active["D1"].number_format = "000"
    book.active["B3"] = 41
    book.active["C3"].number_format = "0.0"
    book.active["A4"].number_format = "0.0"
    content = io.BytesIO()
    book.save(content)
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


def test_each_kind_of_cell_is_read_with_its_type(tmp_path):
    assert typed(saved(tmp_path).rows("Sheet")) == typed({1: FIRST_ROW, 3: ["", 41, ""]})


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ('t="n"><v>41</v>', 't="e"><v>#N/A</v>', "#N/A"),
        ("<v>41</v>", "<f>40+1</f><v>41</v>", 41),
        ("<v>41</v>", "\n<v>41</v>\n", 41),
        ("<v>41</v>", "<v>4<!-- -->1</v>", 41),
        ('t="n"><v>41</v>', 't="inlineStr"><is><r><t>rich</t></r></is>', "rich"),
        ('<c r="B3" t="n">', '<c t="n" r="B3">', 41),
        ('<c r="B3"', "<c", 41),
        ('<row r="3"', "<row", 41),
        ('<row r="1"', "<row", 41),
    ],
)
def test_a_sheet_with_unusual_xml_is_read(tmp_path, old, new, value):
    first, second = saved(tmp_path, (old, new)).rows("Sheet").values()
    assert first == FIRST_ROW
    assert [cell for cell in second if cell != ""] == [value]


def test_a_damaged_sheet_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a readable"):
        saved(tmp_path, ("</worksheet>", "")).rows("Sheet")
