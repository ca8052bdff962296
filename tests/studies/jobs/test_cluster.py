"""Studies on a real Dask scheduler with two workers, all on the loopback address."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from study_samples import SMALL, WELFARE, second_chance

from mcp_clearing import InputError
from mcp_clearing.studies.batch import batch
from mcp_clearing.studies.jobs import cluster as cluster_module
from mcp_clearing.studies.jobs.parallel import run_jobs
from mcp_clearing.studies.sweep import sweep

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(path):
    deadline = time.monotonic() + 120
    while not (path.exists() and path.read_text().strip().endswith("}")):
        assert time.monotonic() < deadline, f"{path.name} never came"
        time.sleep(0.05)
    return json.loads(path.read_text())


@pytest.fixture
def cluster(tmp_path):
    """Its processes work in a folder of their own, where the test's relative paths lead nowhere."""
    home = tmp_path / "cluster"
    processes = []
    home.mkdir()

    def start(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *arguments]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))
        return processes[-1]

    try:
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        address = wait_for(home / "scheduler.json")["address"]
        alone = ["--no-nanny", "--nthreads", "1", "--local-directory", str(home)]
        workers = [start("worker", address, *alone) for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_job_of_a_worker_that_is_stopped_ends_on_the_other(cluster, tmp_path):
    victim, survivor = (worker.pid for worker in cluster.workers)
    started = tmp_path / "started.json"

    def work(job):
        if os.getpid() == victim:
            Path(started).write_text("{}")
            time.sleep(600)
        return 12 // job, os.getpid()

    running = run_jobs(work, range(5), scheduler=cluster.address)
    outcomes = [next(running)]
    wait_for(started)
    cluster.workers[0].kill()
    ended = {job: value or str(error) for job, value, error in [*outcomes, *running]}
    assert "ZeroDivisionError" in ended.pop(0)
    assert ended == {job: (12 // job, survivor) for job in range(1, 5)}


@pytest.mark.thorough
def test_sweeps_and_batches_outlive_a_worker_and_need_no_shared_disk(cluster, tmp_path, monkeypatch):
    def stop_one(done, total, label):
        if done == 2:
            cluster.workers[0].kill()

    found = sweep(second_chance(), range(52, 72, 2), approaches=[2], scheduler=cluster.address, progress=stop_one)
    assert found.table["welfare"].tolist() == pytest.approx([3500] * 5 + [1500] * 5)

    monkeypatch.chdir(SMALL)
    table = batch([*WELFARE, "../released"], tmp_path / "out", scheduler=cluster.address)
    assert table["welfare"][:-1].tolist() == pytest.approx(list(WELFARE.values()))
    assert "steps.csv" in table["error"].iloc[-1]


@pytest.mark.thorough
def test_a_lost_scheduler_fails_the_jobs_that_are_left(cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 3)
    running = run_jobs(lambda seconds: time.sleep(seconds), [0, 600, 600, 600], scheduler=cluster.address)
    assert next(running).error is None
    cluster.scheduler.kill()
    assert ["was lost" in str(outcome.error) for outcome in running] == [True] * 3


def test_an_address_without_a_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler"):
            list(run_jobs(abs, [1], scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}"))
