"""Small inputs for the tests of the readers, and a way to damage them."""

import shutil
import warnings
from pathlib import Path

import omie_samples as omie
import pandas as pd

from mcp_clearing import InputError, read_case
from mcp_clearing.io.importers.matpower import import_matpower
from mcp_clearing.io.importers.omie import import_omie
from mcp_clearing.io.loading import read_result
from mcp_clearing.market.schema import TABLES
from mcp_clearing.market.settings import SETTING_NAMES

FORMAT1 = Path(__file__).parent / "data" / "format1"

MATPOWER = """function mpc = three
mpc.baseMVA = 100;
mpc.bus = [ % number type Pd Qd Gs
    1  3    0  0  0;
    2  1   90  0  10;
    3  1  -20  0  0;
    4  4   55  0  0;
];
mpc.gen = [
    1  0 0 0 0 1 100 1  200  50;
    2  0 0 0 0 1 100 1  100   0;
    3  0 0 0 0 1 100 1   60   0;
    3  0 0 0 0 1 100 0  999   0;
];
mpc.branch = [
    1  2  0 0.1 0  80 0 0  0    0  1;
    1  3  0 0.2 0   0 0 0  1.5  0  1;
    2  3  0 0.1 0  50 0 0  0    0  0;
    3  4  0 0.1 0  50 0 0  0    0  1;
];
mpc.gencost = [
    2 0 0 3  0.05 10 7;
    2 0 0 2  30 0;
    1 0 0 3  0 0  20 400  40 1200;
    2 0 0 2  1 0;
];
"""

FRAGMENTS = (
    *(b",", b";", b"\t", b"\n", b"\r", b'"', b"'", b" ", b".", b"-", b"=", b"[", b"]", b"{", b"%", b"\x00"),
    *(b"0", b"1", b"9" * 30, b"1e400", b"1e-320", b"nan", b"inf", b"-inf", b"1.000", b"true", b"null", b"B1"),
    *(b"\xff\xfe", b"\xe9", b"\xef\xbb\xbf", "٣".encode(), b"", b"demand", b"period"),
)


def assert_same_case(actual, expected):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(actual, name), getattr(expected, name), check_exact=True, obj=name)
    for name in set(SETTING_NAMES) - {"name"}:
        assert getattr(actual, name) == getattr(expected, name), name


def sample_inputs(folder: Path) -> dict:
    """For each reader, the files that it reads and the call that reads them."""
    shutil.copytree(FORMAT1, folder, dirs_exist_ok=True)
    read_case(folder / "case").write(folder / "case.xlsx")
    (folder / "grid.m").write_text(MATPOWER)
    (folder / "france.csv").write_text("period,price\n1,50.5\n")
    capacities = omie.capacity_lines([(1, 2, "-1.000,0", "900,0"), (1, 3, "-10,0", "20,0")])
    new_rows = [omie.new_det(1, 1, 20, 50, minimum=10), omie.new_det(2, 1, 90, 40, block=1, ratio=1)]
    new = {
        "cab": omie.save(folder / "CAB_20250621.1", [omie.new_cab(1, "A", fixed=9), omie.new_cab(2, "B", "C")]),
        "det": omie.save(folder / "DET_20250621.1", new_rows),
        "capacity": omie.save(folder / "capacity.1", capacities),
        "france_prices": folder / "france.csv",
    }
    old = {
        "cab": omie.save(folder / "CAB.1", [omie.old_cab(1, "A", ramps=(1, 2), terms=(5, 6))]),
        "det": omie.save(folder / "DET.1", [omie.old_det(1, 1, 20, 50, flags="NN"), omie.old_det(1, 2, 9, 5)]),
    }
    rows = [("1", "MI", "V", "1.200,5", "3,105", "O"), ("2", "PT", "C", "80,0", "18,030", "O")]
    curves = omie.save(folder / "curves.txt", omie.curve_lines(rows, "02/01/2009"))
    return {
        "case": (sorted((folder / "case").iterdir()), lambda: read_case(folder / "case")),
        "workbook": ([folder / "case.xlsx"], lambda: read_case(folder / "case.xlsx")),
        "result": (sorted((folder / "result").iterdir()), lambda: read_result(folder / "result")),
        "omie new": (list(new.values()), lambda: import_omie(**new)),
        "omie old": (list(old.values()), lambda: import_omie(**old)),
        "omie curves": ([curves], lambda: import_omie(curves=curves)),
        "matpower": ([folder / "grid.m"], lambda: import_matpower(folder / "grid.m")),
    }


def read_damaged(files, read, random) -> str:
    """Damage one file, read, and mend it. Anything but "read" or "refused" comes out as an exception."""
    file = random.choice(files)
    original = content = file.read_bytes()
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(content) + 1)
        fragment = random.choice(FRAGMENTS)
        length = random.choice([0, 1, len(fragment), len(fragment), 8, len(content)])
        content = content[:start] + fragment + content[start + length :]
    file.write_bytes(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            read()
    except InputError as error:
        assert error.problems
        return "refused"
    finally:
        file.write_bytes(original)
    return "read"
