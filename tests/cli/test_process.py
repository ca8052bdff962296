"""The command as a process: its imports, its streams and its signals."""

import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from hand_cleared import table
from study_samples import SMALL, run_script

from mcp_clearing import Case
from mcp_clearing.cli import text_table
from mcp_clearing.io.loading import read_result

COMMAND = [sys.executable, "-m", "mcp_clearing"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and pipes")


def start(*arguments):
    """In a process group of its own and with Ctrl-C enabled, as a shell would."""
    return subprocess.Popen(
        list(map(str, arguments)),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "pandas", "scipy", "rich"}),
        (["clear", str(SMALL / "pun")], {"matplotlib", "pyomo", "openpyxl", "loky", "distributed"}),
    ],
)
def test_a_command_imports_only_what_it_needs(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported and not imported & unwanted


@pytest.mark.parametrize(("given", "used"), [(None, "1"), ("3", "3")])
def test_blas_gets_one_thread_unless_the_user_chose(tmp_path, monkeypatch, given, used):
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    if given:
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", given)
    script = """
import atexit, os
from mcp_clearing.cli import main
atexit.register(lambda: print(os.environ["OPENBLAS_NUM_THREADS"]))
main()
"""
    assert run_script(tmp_path, script).stdout.split()[-1] == used


def test_names_that_the_terminal_cannot_show_are_escaped(tmp_path):
    Case(table("zone,period,side,price,quantity Łódź,1,supply,10,60 Łódź,1,demand,50,40")).write(tmp_path)
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    ended = subprocess.run([*COMMAND, "clear", tmp_path], capture_output=True, env=environment, check=True)
    assert rb"\u0141\xf3d\u017a" in ended.stdout


def test_a_table_wider_than_the_terminal_continues_below_with_every_digit(capsys, monkeypatch):
    monkeypatch.setattr(text_table, "line_width", lambda: 30)
    text_table.show_table(pd.DataFrame({"id": ["x"], "one": [123456789.25], "two": [-987654321.5]}))
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("x")]
    assert rows == [["x", "123,456,789.25"], ["x", "-987,654,321.50"]]


@posix
def test_a_reader_that_leaves_early_does_not_stop_the_work(tmp_path):
    with start(*COMMAND, "clear", SMALL / "paradox", "--out", tmp_path, "--no-report") as process:
        process.stdout.close()
        assert "Error" not in process.stderr.read()
    assert process.returncode == 0 and read_result(tmp_path).welfare == pytest.approx(1000)


@pytest.mark.thorough
@posix
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_batch_leaves_whole_results_and_no_worker(tmp_path, number, status):
    with start(*COMMAND, "batch", *[SMALL / "paradox"] * 100, "--out", tmp_path, "--workers", 2) as process:
        assert process.stderr.readline().startswith("1/100")
        os.killpg(process.pid, number)
        # The pipes close only when the workers have ended too.
        err = process.communicate(timeout=120)[1]
    assert process.returncode == status and err.endswith("Interrupted.\n") and "Traceback" not in err
    assert not list(tmp_path.rglob(".*"))
    assert {read_result(path).status for path in tmp_path.iterdir() if path.is_dir()} == {"feasible"}


@posix
def test_ctrl_c_ends_a_call_that_never_returns_to_python():
    script = """
import hashlib, os, signal, threading
from mcp_clearing.cli.interrupts import stop_on_signals
stop_on_signals()
threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
except KeyboardInterrupt:
    os._exit(130)
"""
    with start(sys.executable, "-c", script) as process:
        try:
            assert process.wait(timeout=60) == 130
        finally:
            process.kill()
