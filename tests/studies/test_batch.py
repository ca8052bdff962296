"""Batches keep every case's result apart, and resume."""

import signal
import sys

import pytest
from study_samples import SMALL, WELFARE, copy_of, infeasible, run_script, second_chance, snapshot

import mcp_clearing
from mcp_clearing import InputError
from mcp_clearing.io.formats.csv_files import read_table
from mcp_clearing.io.loading import read_result
from mcp_clearing.studies.batch import batch


def cleared_anew(cases, out, **options):
    labels = []
    batch(cases, out, workers=1, progress=lambda done, total, label: labels.append(label), **options)
    return labels[1:]


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.thorough)])
def test_failed_cases_are_rows_and_the_others_have_their_results(tmp_path, workers):
    cases = [SMALL / name for name in WELFARE]
    table = batch([tmp_path / "absent", *cases, infeasible()], tmp_path / "out", workers=workers)
    assert table["folder"].tolist() == ["", *WELFARE, ""]
    assert table["welfare"][1:-1].tolist() == pytest.approx(list(WELFARE.values()))
    assert table["status"].iloc[[0, -1]].tolist() == ["failed"] * 2 and "no such" in table["error"][0]
    assert read_table(tmp_path / "out" / "batch.csv")["status"].tolist() == table["status"].tolist()
    assert read_result(tmp_path / "out" / "pun").welfare == pytest.approx(WELFARE["pun"])


def test_equal_and_awkward_names_get_folders_of_their_own(tmp_path):
    second_chance().write(tmp_path / "book.xlsx")
    named = [second_chance().replace(name=name) for name in ("../up", "x", "X", "batch.csv", "study.json")]
    days = [copy_of("pun", tmp_path / "2024" / "day"), copy_of("paradox", tmp_path / "2025" / "day")]
    table = batch([*days, tmp_path / "book.xlsx", *named], tmp_path / "out", workers=1)
    folders = ["2024-day", "2025-day", "book", "_up", "x", "X-2", "batch_csv", "study.json-2"]
    assert table["folder"].tolist() == folders
    assert [read_result(tmp_path / "out" / name).welfare for name in folders] == table["welfare"].tolist()


def test_a_second_run_clears_what_changed_failed_or_was_damaged(tmp_path):
    names = ["edited", "mended", "damaged", "replaced", "same"]
    out = tmp_path / "out"
    cases = [copy_of("paradox", tmp_path / name) for name in names]
    (tmp_path / "mended" / "lines.csv").write_text("id\nL")
    assert cleared_anew(cases, out) == ["edited", "mended failed", "damaged", "replaced", "same"]
    (tmp_path / "edited" / "blocks.csv").unlink()
    (tmp_path / "mended" / "lines.csv").unlink()
    (out / "damaged" / "prices.csv").unlink()
    mcp_clearing.clear(SMALL / "pun").write(out / "replaced")
    assert cleared_anew([*cases, out], out) == names[:-1]
    assert cleared_anew(cases[-1], out, approach=2) == ["same"]


def test_no_case_or_other_file_is_written_over(tmp_path):
    case = copy_of("paradox", tmp_path / "days" / "one")
    with pytest.raises(InputError, match="holds"):
        batch([case], tmp_path / "days")
    batch([case], tmp_path / "out")
    inside = copy_of("pun", tmp_path / "out" / "two")
    table = batch([case, inside], tmp_path / "out")
    assert "holds a case" in table["error"][1] and snapshot(inside) == snapshot(SMALL / "pun")


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_batch_resumes_without_touching_what_it_had_written(tmp_path):
    cases = [str(SMALL / name) for name in WELFARE]
    killed = run_script(
        tmp_path,
        f"""
import os, signal
from mcp_clearing.studies.batch import batch
batch({cases}, "out", workers=2, progress=lambda done, *_: done == 2 and os.kill(os.getpid(), signal.SIGKILL))
""",
    )
    out = tmp_path / "out"
    kept = {name: snapshot(out / name) for name in read_table(out / "batch.csv")["folder"]}
    assert killed.returncode == -signal.SIGKILL and len(kept) == 2
    assert set(cleared_anew(cases, out)) == WELFARE.keys() - kept.keys()
    assert kept == {name: snapshot(out / name) for name in kept}
    assert read_table(out / "batch.csv")["welfare"].tolist() == pytest.approx(list(WELFARE.values()))
