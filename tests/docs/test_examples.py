"""The examples in the README and the docs run, page by page, in a folder that holds the small cases."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mcp_clearing.cli.app import run

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
LINKED = [*PAGES, ROOT / "benchmarks" / "README.md"]
# The tutorial's examples build on each other, and have their own test.
SEPARATE = [page for page in PAGES if page.name != "tutorial.md"]
SMALL = "tests/data/small/paradox"
# The whole reproduction takes minutes, so it runs on a small case here and is timed in the benchmarks.
SHRUNK = {r"reproduce --out": f"reproduce {SMALL} --out"}
# The quick run takes a small case in place of zone14, draws no study's report, and only parses the papers' flags.
QUICK = {
    r"^(mcp-clearing (?:study|reproduce)) ": r"\1 --help ",
    r"^(mcp-clearing (?:compare|sweep)) ": r"\1 --no-report ",
    r"zone14(?: drawn)?": SMALL,
    r"Z08 --period 18": "A --period 1",
}


def examples(page, language, changes):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    for pattern, replacement in changes.items():
        found = [re.sub(pattern, replacement, code, flags=re.M) for code in found]
    return found


each_page = pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in SEPARATE for language in ("sh", "python") if examples(page, language, {})],
    ids=lambda value: getattr(value, "name", value),
)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "data", tmp_path / "tests" / "data")
    monkeypatch.chdir(tmp_path)


@each_page
def test_the_examples_run(page, language, folder, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # Starting workers takes longer than these small jobs.
    for code in examples(page, language, QUICK):
        if language == "python":
            exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
        else:
            for arguments in _commands(code):
                assert run(arguments) == 0, arguments


@pytest.mark.thorough
@each_page
def test_the_examples_run_at_full_size_in_fresh_processes(page, language, folder):
    for code in examples(page, language, SHRUNK):
        calls = [["-c", code]] if language == "python" else [["-m", "mcp_clearing", *each] for each in _commands(code)]
        for arguments in calls:
            done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
            assert done.returncode == 0, f"{arguments}\n{done.stderr}"


@pytest.mark.parametrize("page", LINKED, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", LINKED, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`([\w.]+/[\w/]+\.py)`", page.read_text(encoding="utf-8"))
    assert not [name for name in named if not ((ROOT / name).exists() or (ROOT / "mcp_clearing" / name).exists())]


def test_the_pages_that_the_source_names_exist():
    sources = [file for folder in ("mcp_clearing", "approaches", "cases") for file in (ROOT / folder).rglob("*.py")]
    named = {name for file in sources for name in re.findall(r"docs/[\w-]+\.md", file.read_text(encoding="utf-8"))}
    assert named and not [name for name in named if not (ROOT / name).exists()]


def test_ci_runs_the_readme_s_test_command():
    command = (ROOT / ".ci" / "run").read_text().splitlines()[-1]
    assert command in (ROOT / "README.md").read_text(encoding="utf-8").splitlines()


def _commands(code):
    for line in code.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "mcp-clearing", "fence other commands as `text` or `bash`"
        yield arguments
