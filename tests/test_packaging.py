"""What works in a checkout must also reach the wheel, what CI lists must exist, and a release has one version."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
TOOLS = PYPROJECT["tool"]
FOLDERS = {package: ROOT / folder for package, folder in TOOLS["setuptools"]["package-dir"].items()}


def test_every_folder_of_source_is_a_package_that_setup_finds():
    folders = {file.parent for folder in FOLDERS.values() for file in folder.rglob("*.py")}
    assert folders and not [folder for folder in folders if not (folder / "__init__.py").exists()]


def test_every_other_file_in_the_source_is_declared_as_package_data():
    declared = {
        file
        for package, patterns in TOOLS["setuptools"]["package-data"].items()
        for pattern in patterns
        for file in FOLDERS[package].glob(pattern)
    }
    files = {file for folder in FOLDERS.values() for file in folder.rglob("[!.]*") if file.is_file()}
    assert {file for file in files if file.suffix != ".py" and "__pycache__" not in file.parts} == declared


def test_the_diagram_draws_every_layer():
    diagram = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8").split("```")[1]
    layers = {name for row in TOOLS["importlinter"]["contracts"][0]["layers"] for name in row.split(" | ")}
    assert layers - set(diagram.replace(",", " ").split()) == {"__main__"}


def test_the_project_the_release_notes_and_the_citation_agree_on_the_release():
    notes = (ROOT / "docs" / "releases.md").read_text(encoding="utf-8")
    version, date = re.findall(r"^## ([\d.]+) \(([\d-]+)\)$", notes, re.M)[0]
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert PYPROJECT["project"]["version"] == version
    assert f"version: {version}" in citation
    assert f"date-released: {date}" in citation


def test_the_quick_tests_exist():
    listed = (ROOT / ".ci" / "quick-tests.txt").read_text().split()
    assert listed and not [path for path in listed if not (ROOT / path).exists()]
