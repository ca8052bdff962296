"""Case files as people save them give the same case as clean ones, or a message that names the cause."""

import shutil
import warnings
import zipfile
from math import inf

import openpyxl
import pytest
from file_samples import FORMAT1, assert_same_case

from mcp_clearing import CaseWarning, InputError, cases, read_case

# These samples are about the form of the input, and too small to have orders everywhere.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*no orders in")

HEADER = "zone,period,side,price,quantity"
CLEAN = f"{HEADER}\nKöln,1,supply,-10.5,1200.25\n007,2,demand,0.125,1000\nNA,1,demand,30,5\n"
SEMICOLONS = CLEAN.replace(",", ";")
ROWS = [HEADER.split(","), ["Köln", 1, "supply", -10.5, 1200.25], ["007", 2, "demand", 0.125, 1000]]
ROWS += [["NA", 1, "demand", 30, 5]]


@pytest.fixture
def read(tmp_path):
    def read_files(steps=CLEAN, **others):
        for name, content in {"steps_csv": steps, **others}.items():
            file = tmp_path / ".".join(name.rsplit("_", 1))
            file.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_case(tmp_path)

    return read_files


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def assert_clean_steps(case):
    assert case.steps[ROWS[0]].to_numpy().tolist() == ROWS[1:]


SAVED = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "separator line": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1200", "1.200").replace("1000", "1.000"),
    "thousands spaces": SEMICOLONS.replace("1200", "1\u202f200").replace("-", "\u2212"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"').replace("1000", '"1,000"'),
    "padding": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace("supply", ' "supply" '),
    "letter case and units": CLEAN.replace(HEADER, "Zone,PERIOD,Side,Price (EUR/MWh),Quantity [MW]"),
    "title and empty rows": 'Bids, "final"\n,,,,\n\n' + CLEAN.replace("\n", "\n\n,,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "trailing separators": CLEAN.replace("5\n", "5,,\n"),
    "repeated header": CLEAN.replace("NA,", f"{HEADER}\nNA,"),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_the_way_a_table_is_saved_changes_nothing(read, form):
    assert_clean_steps(read(SAVED[form]))


def test_a_legacy_code_page_is_warned_of_unless_it_is_stated(read):
    with pytest.warns(CaseWarning, match="row 2: not UTF-8.*'Köln'"):
        assert_clean_steps(read(CLEAN.encode("cp1252")))
    case = read(CLEAN.replace("Köln", "Łódź").encode("cp1250"), case_toml='encoding = "cp1250"')
    assert case.steps["zone"][0] == "Łódź"


def test_a_number_that_reads_two_ways_is_named_unless_something_decides_it(read):
    text = f"{HEADER}\nA,1,supply,20,1.000\n"
    assert read(text).steps["quantity"][0] == 1
    with pytest.raises(InputError, match=r"row 2: quantity '1.000' is ambiguous.*decimal"):
        read(text.replace(",", ";"))
    with pytest.raises(InputError, match="'1,000' is ambiguous"):
        read(text.replace("1.000", '"1,000"'))
    assert read(text.replace(",", ";").replace("20", "20,5")).steps["quantity"][0] == 1000
    assert read(text.replace(",", ";").replace("20", "20.5")).steps["quantity"][0] == 1
    assert read(text, case_toml='decimal = ","').steps["quantity"][0] == 1000


@pytest.mark.parametrize("cell", ["nan", "True", "1_0", "0x10", "1,2,3", "#N/A", "5%"])
def test_what_only_a_lenient_parser_takes_for_a_number_is_refused(read, cell):
    with pytest.raises(InputError, match="row 2"):
        read(f"{HEADER},merit\nA,1,supply,20,1,{cell}\n")


def test_a_fraction_may_be_a_percentage(read):
    case = read(lines_csv="id;from zone;to zone;min flow;max flow;loss\nL;NA;007;-inf;5;2,5 %\nM;NA;Köln;0;5;\n")
    assert case.lines[["min_flow", "loss"]].iloc[0].tolist() == [-inf, 0.025]


def test_all_faults_come_at_once_with_their_files_and_rows(read, tmp_path):
    with pytest.raises(InputError) as error:
        read(
            f"Title\n\n{HEADER}\nA,1,supply,x,1\n\nA,1,supply,1,5,1\nB,1,demand,1,1\n",
            zones_csv="zone\nA\n",
            blocks_csv='id,zone\n"K,A\n',
            case_toml="period_minuts = 15",
        )
    places = sorted(problem.removeprefix(str(tmp_path))[1:].split(":")[0] for problem in error.value.problems)
    assert places == ["blocks.csv, row 2", "case.toml", *(f"steps.csv, row {row}" for row in (4, 6, 7))]


BLOCKS = "id,zone,side,price,period,quantity\nK,NA,supply,1,1,1\n"
FAULTS = {
    "did you mean 'blocks.csv'": {"block_csv": BLOCKS},
    "blocks.txt: not read": {"blocks_txt": BLOCKS},
    "'max_price'; did you mean 'price_max'": {"case_toml": "max_price = 5000"},
    "reads format 1; upgrade": {"case_toml": "format = 2\nfuture = true"},
    "at line 1": {"case_toml": "name = my case"},
    "unknown encoding": {"case_toml": 'encoding = "klingon"'},
    "stands above the header": {"steps": f"A,1,supply,1,1\n{CLEAN}"},
    "row 3: this looks like a row of totals": {"zones_csv": "zone,ramp_up\nNA,5\nTotal,5\n"},
    "a zip archive or a workbook": {"steps": b"PK\x03\x04"},
    "NUL characters": {"steps": CLEAN.replace("NA", "N\0")},
    "more than the limit of 20,000 rows": {"zones_csv": "zone\n" + "A\n" * 60_000},
    "columns, and the limit is 100": {"steps": HEADER + ",x" * 200 + "\n"},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_file_gets_a_message_that_names_the_cause(read, message):
    with pytest.raises(InputError, match=message):
        read(**FAULTS[message])


@pytest.mark.parametrize(
    "files",
    [{"blocks_old_csv": BLOCKS}, {"orders_csv": "a,b\n"}, {"blocks_csv": ""}, {"case_toml": "author = 1"}],
)
def test_what_may_be_meant_otherwise_gets_a_warning(read, files):
    with pytest.warns(CaseWarning):
        assert_clean_steps(read(**files))


def test_other_files_are_left_alone_and_names_may_have_capitals(read, tmp_path):
    case = read(notes_txt="hello", prices_csv=b"\0", Blocks_CSV=BLOCKS)
    assert (case.name, len(case.blocks)) == (tmp_path.name, 1)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "steps.csv").open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(InputError, match="600 MB, and the limit is 500 MB"):
        read_case(tmp_path)


def test_a_path_that_is_no_case_is_explained(tmp_path):
    for path, message in ((tmp_path, "needs steps.csv"), (FORMAT1 / "result", "is a result")):
        with pytest.raises(InputError, match=message):
            read_case(path)
    with pytest.raises(InputError, match="a case is a folder"):
        read_case(FORMAT1 / "case" / "steps.csv")


def test_a_bundled_name_serves_only_where_no_such_path_exists(tmp_path, monkeypatch):
    monkeypatch.setattr(cases, "BUNDLED", {"example": lambda: "bundled"}, raising=False)
    monkeypatch.chdir(tmp_path)
    assert read_case("example") == "bundled"
    with pytest.raises(InputError, match="did you mean 'example'"):
        read_case("exmple")
    shutil.copytree(FORMAT1 / "case", "example")
    assert read_case("example").name == "Día de prueba"


@pytest.mark.parametrize(
    "settings",
    [
        [["Settings"], ["Period minutes", 15]],
        [["periods", "period_minutes"], [2, 15]],
        [[15, "period_minutes"]],
    ],
)
def test_a_workbook_may_have_titles_gaps_and_numbers_as_text(tmp_path, settings):
    rows = [
        ["My bids"],
        [],
        ROWS[0],
        ["Köln", 1.0, "Supply", "-10,5", 1200.25],
        [],
        [7, *ROWS[2][1:]],
        ROWS[3],
    ]
    book = workbook(Steps=rows, case=settings)
    book["Steps"]["A6"].number_format = "000"
    book.save(tmp_path / "day.xlsx")
    case = read_case(tmp_path / "day.xlsx")
    assert_clean_steps(case)
    assert (case.name, case.period_minutes) == ("day", 15)


def test_a_merged_cell_holds_for_all_its_rows(tmp_path):
    book = workbook(steps=[[*ROWS[0], "pun"], [*ROWS[2], True], ROWS[3]])
    book["steps"].merge_cells("F2:F3")
    book.save(tmp_path / "day.xlsx")
    assert read_case(tmp_path / "day.xlsx").steps["pun"].tolist() == [True, True]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"steps": [[*ROWS[0], "merit"], [*ROWS[1], "=1+1"]]}, "formula in F2 has no saved result"),
        ({"steps": [[], ROWS[0], ["A", 1, "supply", "x", 1]]}, "sheet steps, row 3: price 'x'"),
        ({"step": ROWS}, "did you mean 'steps'"),
        ({"steps": [*ROWS, [None] * 200 + [1]]}, "row 5: beyond the limit"),
    ],
)
def test_a_faulty_workbook_gets_a_message_that_names_the_cause(tmp_path, sheets, message):
    workbook(**sheets).save(tmp_path / "day.xlsx")
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / "day.xlsx")


def test_a_workbook_that_unpacks_out_of_all_proportion_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "day.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match="unpacks to 20 MB"):
        read_case(tmp_path / "day.xlsx")


@pytest.mark.parametrize("name", ["new/folder", "case.xlsx"])
def test_a_written_case_reads_back_exactly_and_is_never_overwritten(tmp_path, name):
    case = read_case(FORMAT1 / "case")
    case = case.replace(steps=case.steps.assign(merit=0.1 + 0.2, id=["=A1", "+1", "-x", "@y", "'=z"]))
    case.write(tmp_path / name)
    with pytest.raises(InputError, match="already"):
        case.replace(price_max=6000).write(tmp_path / name)
    assert_same_case(read_case(tmp_path / name), case)


def test_an_id_that_looks_like_a_formula_is_text_in_a_spreadsheet(tmp_path):
    case = read_case(FORMAT1 / "case")
    case.write(tmp_path / "case.xlsx")
    case.write(tmp_path / "case")
    cell = openpyxl.load_workbook(tmp_path / "case.xlsx")["steps"]["F3"]
    assert (cell.value, cell.data_type) == ("=s2", "s")
    assert ",'=s2," in (tmp_path / "case" / "steps.csv").read_text(encoding="utf-8")


def test_a_case_is_not_written_among_other_files(tmp_path):
    (tmp_path / "thesis.tex").write_text("x")
    with pytest.raises(InputError, match=r"thesis\.tex"):
        read_case(FORMAT1 / "case").write(tmp_path)


def test_the_frozen_format_1_case_opens_whole():
    case = read_case(FORMAT1 / "case")
    for file in (FORMAT1 / "case").glob("*.csv"):
        header, *rows = (line.split(",") for line in file.read_text(encoding="utf-8").splitlines())
        for typed, values in zip(rows, getattr(case, file.stem)[header].to_numpy().tolist(), strict=True):
            for text, value in zip(typed, values, strict=True):
                assert text in ("", value, str(value).lower()) or float(text) == value
    settings = (case.period_minutes, case.price_min, case.price_max, case.network, case.synthetic)
    assert settings == (30, -1500.5, 5000, "plain", True)


@pytest.mark.thorough
def test_every_real_case_opens(data):
    warnings.simplefilter("ignore", CaseWarning)  # Some faults are meant to warn. A mark would lose to the module's.
    folders = [file.parent for file in data.glob("*/*/steps.csv")]
    assert folders
    for folder in folders:
        assert len(read_case(folder).steps) == len((folder / "steps.csv").read_text().splitlines()) - 1
