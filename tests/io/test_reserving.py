"""One run writes to a path at a time, and the next one clears away what a killed one left."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from file_samples import FORMAT1

from mcp_clearing import InputError, read_case, read_result
from mcp_clearing.cli.app import run
from mcp_clearing.io.atomic import reserved, write_folder

STALLED_WRITER = """
import sys
from mcp_clearing.io import atomic
atomic.os.fsync = lambda _: (print(flush=True), sys.stdin.read())
atomic.write_folder(sys.argv[1], {"a.csv": "new"})
"""


@contextmanager
def writing(path):
    """Another process, stopped in the middle of its write, and killed on leaving."""
    command = [sys.executable, "-c", STALLED_WRITER, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            yield
        finally:
            process.kill()


def everything(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def test_every_command_is_refused_before_it_reads_its_input(tmp_path, capsys):
    commands = ["clear x", "compare x", "sweep x", "batch x", "reproduce x", "study cyprus", "generate --case x"]
    with writing(tmp_path / "out"):
        for command in (*commands, "import omie", "import matpower x"):
            assert run([*command.split(), "--out", str(tmp_path / "out")]) == 2
            assert "another run is writing here" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::mcp_clearing.errors.CaseWarning")
def test_results_and_cases_are_not_written_where_another_thread_is_at_work(tmp_path):
    for thing, name in ((read_result(FORMAT1 / "result"), "r"), (read_case(FORMAT1 / "case"), "c.xlsx")):
        with reserved(tmp_path / name), ThreadPoolExecutor() as pool:
            with pytest.raises(InputError, match="another run"):
                pool.submit(thing.write, tmp_path / name).result()
            thing.write(tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == ["c.xlsx", "r"]


@pytest.mark.parametrize("exists", [False, True])
def test_a_draft_stays_while_its_process_lives_and_goes_after_a_kill(tmp_path, exists):
    if exists:
        write_folder(tmp_path / "out", {"a.csv": "old"})
    with writing(tmp_path / "out"):
        live = everything(tmp_path)
        write_folder(tmp_path / "other", {})
        assert everything(tmp_path) == sorted([*live, "other"])
    assert any(".mcp-clearing-" in name and name.endswith("a.csv") for name in everything(tmp_path))
    write_folder(tmp_path / "out", {"a.csv": "next"})
    assert everything(tmp_path) == ["other", "out", "out/a.csv"]


def test_a_failed_command_leaves_no_lock_and_no_parent_folders(tmp_path):
    assert run(["clear", "x", "--out", str(tmp_path / "a" / "b" / "out")]) == 2
    assert everything(tmp_path) == []


def test_a_file_system_without_locks_is_written_to_and_keeps_no_lock_file(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    write_folder(tmp_path / "out", {"a.csv": "new"})
    assert everything(tmp_path) == ["out", "out/a.csv"]
