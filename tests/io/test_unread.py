"""A file or sheet that looks like a table, and is not read, is named."""

import gzip

import openpyxl
import pytest

from mcp_clearing import CaseWarning, read_case

pytestmark = pytest.mark.filterwarnings("error")

STEPS = "zone,period,side,price,quantity\nA,1,demand,50,100\nA,1,supply,40,200\n"
LINES = "id,from_zone,to_zone,min_flow,max_flow\nAB,A,B,-200,200\n"
BLOCKS = "id,zone,side,price,period,quantity\nB1,A,supply,20,1,100\n"


def case_with(folder, name, content):
    (folder / "steps.csv").write_text(STEPS)
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_case(folder)


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("ntc.csv", LINES, "lines.csv"),
        ("ATC 2025.csv", "a,b\n", "lines.csv"),
        ("block_orders.csv", BLOCKS, "blocks.csv"),
        ("orders.csv", STEPS, "steps.csv"),
        ("steps (2).csv", STEPS, "steps.csv"),
        ("x.txt", f"A title\n\n{LINES}".replace(",", ";").encode("utf-16"), "lines.csv"),
        ("x.csv", "From,To,Capacity (MW)\nA,B,1\n", "lines.csv"),
        ("x.csv", "Ram,Ptdf_AT,Ptdf_BE\n1,0,0\n", "ptdf.csv"),
        ("x.csv.gz", gzip.compress(BLOCKS.encode(), mtime=0), "blocks.csv"),
        ("x.json", '[{"branch": "c", "zone": "A", "ptdf": 1}]', "ptdf.csv"),
        ("blocks_2025.parquet", b"PAR1", "blocks.csv"),
        ("x.feather", b"ARROW1", "as CSV"),
        ("lines.xlsx", b"damaged", "lines.csv"),
        ("settings.yaml", "period_minutes: 15\n", "case.toml"),
        ("ltn.csv", "from_zone,to_zone,capacity\n", "lta.csv"),
        ("links.csv", "name,bus0,bus1\n", "has the columns child, parent"),
        ("network/lines.csv", LINES, "lines.csv"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_an_unread_table_is_named_with_its_place(tmp_path, name, content, advice):
    with pytest.warns(CaseWarning) as caught:
        case = case_with(tmp_path, name, content)
    (message,) = (str(warning.message) for warning in caught)
    assert name.split("/")[0] in message and advice in message and len(case.steps) == 2


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("prices.csv", "zone,period,price\nA,1,40\n"),
        ("welfare.csv", "day,welfare\n"),
        ("README.md", STEPS),
        ("about the orders.txt", "The zone, price and quantity are made up.\n"),
        ("make_blocks.py", "pass\n"),
        ("x.csv.gz", "damaged"),
        ("old/ntc.csv", LINES),
    ],
)
def test_other_files_raise_no_alarm(tmp_path, name, content):
    assert len(case_with(tmp_path, name, content).steps) == 2


def test_unread_sheets_are_named_by_name_or_header(tmp_path):
    book = openpyxl.Workbook()
    for name, text in {"steps": STEPS, "NTC": "a,b", "Tabelle2": f"title\n{BLOCKS}", "notes": "hello"}.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "case.xlsx")
    with pytest.warns(CaseWarning) as caught:
        read_case(tmp_path / "case.xlsx")
    first, second = (str(warning.message) for warning in caught)
    assert "sheet NTC" in first and "the sheet lines" in first
    assert "sheet Tabelle2" in second and "the sheet blocks" in second
