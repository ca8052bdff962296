"""A study writes over nothing but its own earlier files."""

import pytest
from study_samples import copy_of, snapshot

from mcp_clearing import InputError
from mcp_clearing.studies.jobs.folder import claim_folder, write_study


def test_a_study_replaces_its_own_files_and_keeps_the_users(tmp_path):
    write_study(tmp_path, "sweep", {"old.png": b"1", "sweep.csv": "1"})
    (tmp_path / "notes.txt").write_text("mine")
    write_study(tmp_path, "sweep", {"sweep.csv": "2"})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "study.json", "sweep.csv"]
    with pytest.raises(InputError, match=r"notes\.txt"):
        write_study(tmp_path, "sweep", {"sweep.csv": "3", "notes.txt": "ours"})
    assert [(tmp_path / name).read_text() for name in ("sweep.csv", "notes.txt")] == ["2", "mine"]


@pytest.mark.parametrize("name", ["case", "batch", "foreign", "case/steps.csv", "case/steps.csv/in", "new.csv"])
def test_a_place_that_holds_something_else_is_refused_untouched(tmp_path, name):
    copy_of("paradox", tmp_path / "case")
    claim_folder(tmp_path / "batch", "batch")
    (tmp_path / "foreign").mkdir()
    (tmp_path / "foreign" / "study.json").write_text('{"kind": "sweep"}')
    before = snapshot(tmp_path)
    with pytest.raises(InputError):
        claim_folder(tmp_path / name, "sweep")
    assert snapshot(tmp_path) == before
