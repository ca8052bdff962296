"""Jobs run on worker processes, and no failure spreads."""

import os
import sys

import pytest
from study_samples import run_script

from mcp_clearing import CaseWarning, ClearingError, InputError
from mcp_clearing.studies.jobs.parallel import run_jobs


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failed_job_loses_no_other_and_warnings_reach_the_caller(workers):
    def work(number):
        import warnings

        if number == 1:
            raise InputError("first", "second")
        if number == 2:
            warnings.warn("a doubt", CaseWarning, stacklevel=1)
        return 12 // number

    with pytest.warns(CaseWarning, match="a doubt"):
        ended = {outcome.job: outcome for outcome in run_jobs(work, range(5), workers=workers)}
    assert [ended[job].value for job in range(5)] == [None, None, 6, 4, 3]
    assert ended[1].error.problems == ("first", "second")
    assert isinstance(ended[0].error, ClearingError) and "ZeroDivisionError" in str(ended[0].error)


def test_a_dead_worker_is_replaced_and_its_job_tried_once_more(tmp_path):
    def work(job):
        first_try = not (tmp_path / job).exists()
        (tmp_path / job).touch()
        if job == "always" or (job == "once" and first_try):
            os._exit(1)
        return job.upper()

    ended = {job: (value, error) for job, value, error in run_jobs(work, ["always", "a", "once", "b"], workers=2)}
    assert "died twice" in str(ended.pop("always")[1])
    assert ended == {"a": ("A", None), "once": ("ONCE", None), "b": ("B", None)}


def test_each_worker_keeps_its_function_starts_on_its_own_half_and_has_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    seen = []

    def work(job):
        seen.append(job)
        return seen[0], os.environ["OPENBLAS_NUM_THREADS"]

    outcomes = list(run_jobs(work, range(21), workers=2))
    assert sorted(outcome.job for outcome in outcomes) == list(range(21))
    assert {outcome.value for outcome in outcomes} == {(0, "1"), (11, "1")}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGKILL", pytest.param("SIGINT", marks=pytest.mark.thorough)])
def test_busy_workers_end_with_a_script_that_has_no_main_guard(tmp_path, stop):
    ended = run_script(
        tmp_path,
        f"""
import os, signal, time
from mcp_clearing.studies.jobs.parallel import run_jobs
signal.signal(signal.SIGINT, signal.default_int_handler)
for outcome in run_jobs(lambda seconds: time.sleep(seconds), [0, 600, 600, 600], workers=2):
    print(outcome.job, flush=True)
    os.kill(os.getpid(), signal.{stop})
""",
    )
    assert ended.stdout == "0\n" and ended.returncode != 0


@pytest.mark.thorough
def test_workers_that_used_pyomo_end_without_a_warning(tmp_path):
    script = """
from mcp_clearing.studies.jobs.parallel import run_jobs
print([outcome.value for outcome in run_jobs(lambda name: __import__(name).__name__, ["pyomo.environ"] * 2, workers=2)])
"""
    ended = run_script(tmp_path, script)
    assert (ended.stdout, ended.stderr) == ("['pyomo', 'pyomo']\n", "")


@pytest.mark.parametrize(
    "arguments", [{"workers": 0}, {"workers": 1.5}, {"scheduler": " "}, {"workers": 2, "scheduler": "x"}]
)
def test_a_wrong_place_to_run_is_bad_input(arguments):
    with pytest.raises(InputError, match=r"workers|scheduler"):
        list(run_jobs(abs, [1], **arguments))


def test_a_scheduler_without_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"mcp-clearing\[cluster\]"):
        list(run_jobs(abs, [1], scheduler="unused"))
