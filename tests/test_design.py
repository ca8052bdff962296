"""What keeps a new order type cheap: few files know the present ones, and no logic reads a family's name."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
INTERNALS = re.compile(
    r"book\.(blocks|flexible|complex)\b|model\.(block|flexible|income|commitment|pun|built)\b"
    r"|rows_of\[|conditions\.orders\.(blocks|flexible|complex_orders|profiles|pun)\b"
)


def files_with(pattern, leaving_out):
    files = [*(ROOT / "mcp_clearing").rglob("*.py"), *(ROOT / "approaches").glob("*.py")]
    others = [file for file in files if not leaving_out & set(file.relative_to(ROOT).parts)]
    return [file.relative_to(ROOT).as_posix() for file in others if pattern.search(file.read_text(encoding="utf-8"))]


def test_at_most_ten_files_outside_the_builders_and_the_audit_name_the_internals_of_an_order_type():
    assert 0 < len(files_with(INTERNALS, {"conditions", "audit"})) <= 10


def test_a_name_of_a_family_is_only_ever_printed():
    reading = re.compile(r"names\.(variable|condition)( [!=]= | in |\.startswith)| in \w+\.names\.")
    assert reading.search('if family.names.condition == "balance"')
    assert files_with(reading, set()) == []
