"""A saved item counts only if the same code made it."""

import shutil
from inspect import getfile
from pathlib import Path

import pytest
from study_samples import SMALL

import mcp_clearing
from mcp_clearing import approaches, batch, cases, compare, sweep
from mcp_clearing.studies.jobs import resuming

PARADOX = SMALL / "paradox"


def code_digest():
    """As a new process would find it."""
    resuming._code_digest.cache_clear()
    return resuming._code_digest()


def cleared_anew(study, out):
    resuming._code_digest.cache_clear()
    calls = []
    options = {"thresholds": [100], "report": False} if study is sweep else {}
    study(PARADOX, out=out, workers=1, progress=lambda *call: calls.append(call), **options)
    return len(calls) - 1


@pytest.fixture
def copy_source(monkeypatch):
    """Makes the package seem to lie in a folder, with its two subpackages inside it or beside it."""

    def copy(folder, installed=False):
        parent = folder / "mcp_clearing" if installed else folder
        places = {mcp_clearing: folder / "mcp_clearing", approaches: parent / "approaches", cases: parent / "cases"}
        for package, place in places.items():
            left_out = shutil.ignore_patterns("__pycache__", "approaches", "cases")
            shutil.copytree(Path(getfile(package)).parent, place, ignore=left_out)
        monkeypatch.setattr(resuming, "getfile", lambda package: places[package] / "__init__.py")

    yield copy
    resuming._code_digest.cache_clear()


def edit(file):
    with file.open("a") as stream:
        stream.write("# edited\n")


@pytest.mark.parametrize("study", [sweep, batch])
def test_other_code_clears_again_and_keeps_the_users_files(study, copy_source, tmp_path):
    out = tmp_path / "out"
    copy_source(tmp_path)
    assert [cleared_anew(study, out), cleared_anew(study, out)] == [1, 0]
    notes = [folder / "notes.txt" for folder in (out, *out.iterdir()) if folder.is_dir()]
    for file in notes:
        file.write_text("mine")
    edit(tmp_path / "approaches" / "__init__.py")
    assert [cleared_anew(study, out), cleared_anew(study, out)] == [1, 0]
    assert [file.read_text() for file in notes] == ["mine", "mine"]


def test_every_edit_new_module_and_version_is_other_code(copy_source, tmp_path, monkeypatch):
    copy_source(tmp_path)
    digests = [code_digest()]
    for name in ("mcp_clearing/solver/__init__.py", "mcp_clearing/new.py", "approaches/clear.py", "cases/zone14.py"):
        edit(tmp_path / name)
        digests.append(code_digest())
    monkeypatch.setattr(resuming, "version", lambda name: "999")
    digests.append(code_digest())
    assert len(set(digests)) == len(digests)


@pytest.mark.parametrize("installed", [False, True])
def test_the_same_code_in_another_place_and_among_other_files_is_the_same(copy_source, tmp_path, installed):
    here = code_digest()
    copy_source(tmp_path, installed)
    for name in ("script.py", "mcp_clearing/.#case.py", "mcp_clearing/case.pyc"):
        edit(tmp_path / name)
    assert code_digest() == here


def test_the_source_is_read_once_and_only_by_a_study_that_saves_items(tmp_path):
    resuming._code_digest.cache_clear()
    sweep(PARADOX, [100], workers=1)
    compare(PARADOX, [3], out=tmp_path / "compared", report=False)
    assert resuming._code_digest.cache_info().misses == 0
    sweep(PARADOX, [90, 100], out=tmp_path / "swept", report=False, workers=1)
    assert resuming._code_digest.cache_info().misses == 1
