import contextlib
import json
import logging
import os
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from distributed import Client

import gridro
from gridro.api.result.document import versions
from gridro.quantile.api import solve_sampled
from gridro.studies.runner import workers
from gridro.studies.sweep import qcqps
from tests.studies.test_runner import check_that_a_failure_comes_back

POINTS = {"k": "6,7,8,9", "repeats": 3}
COUNT = 24
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def local(small):
    return gridro.sweep_qcqp(**small, **POINTS)


@pytest.fixture
def start(tmp_path):
    """Start Python processes that end with the test."""
    started = []

    def python(*arguments):
        command = [sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return started[-1]

    yield python
    for process in started:
        process.kill()
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 300  # only so that a fault cannot hang the suite
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_script_with_no_main_guard_gets_the_same_grid_rows_from_two_jobs(start, tmp_path):
    call = "gridro.sweep('lv-rural', 'lv-rural', holdout=0.8, k=[180, 195], method='dro', jobs=2)"
    (tmp_path / "script.py").write_text(f"import gridro\n{call}.to_pickle('table.pickle')\n")
    script = start("script.py")
    alone = gridro.sweep("lv-rural", "lv-rural", holdout=0.8, k=[180, 195], method="dro")
    assert script.wait() == 0
    assert alone["objective"].notna().all()
    pd.testing.assert_frame_equal(pd.read_pickle(tmp_path / "table.pickle"), alone, check_exact=True)


def test_a_killed_sweep_resumes_and_leaves_no_workers(start, local, small_file, tmp_path, monkeypatch):
    def saved():
        return len(list((tmp_path / "out" / "points").glob("*.json")))

    process = start(
        "-m", "gridro", "sweep", small_file, "--k", "6,7,8,9", "--repeats", 3, "--jobs", 2, "--out", "out"
    )
    wait_for(lambda: saved() >= 3)
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.wait()
    assert len(children) >= 2
    wait_for(lambda: all(map(has_ended, children)))
    kept, solves = saved(), []
    assert kept < COUNT

    monkeypatch.setattr(qcqps, "solve_sampled", lambda *a, **k: solves.append(1) or solve_sampled(*a, **k))
    resumed = gridro.sweep(small_file, **POINTS, out=tmp_path / "out")
    assert (resumed.attrs["reused"], len(solves)) == (kept, COUNT - kept)
    pd.testing.assert_frame_equal(resumed, local, check_exact=True)


def test_ctrl_c_stops_the_sweep_and_saves_no_cut_point(small, tmp_path, monkeypatch):
    def swallowing(*arguments, **options):
        if arguments[3].k == 3:
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        return solve_sampled(*arguments, **options)

    monkeypatch.setattr(qcqps, "solve_sampled", swallowing)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            gridro.sweep_qcqp(**small, method="naive", out=tmp_path)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert sorted(json.loads(path.read_text())["row"]["k"] for path in tmp_path.glob("points/*")) == [1, 2]


def test_a_dask_cluster_that_loses_a_worker_gives_the_local_result(start, local, small, tmp_path, caplog):
    start("-m", "dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", "cluster.json")
    worker = ["-m", "dask", "worker", *LOOPBACK, "--scheduler-file", "cluster.json", "--no-nanny"]
    processes = [start(*worker, "--nthreads", threads) for threads in (1, 2)]
    killed = []

    def kill_a_busy_worker(record):
        if record.getMessage().startswith(f"4 of {COUNT} "):
            busy = next(address for address, tasks in client.processing().items() if tasks)
            killed.extend(process for process in processes if process.pid == ids[busy])
            killed[0].kill()
        return True

    with Client(scheduler_file=tmp_path / "cluster.json", timeout=300, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)
        ids = client.run(os.getpid)
        caplog.set_level(logging.INFO, "gridro")
        logging.getLogger("gridro").addFilter(kill_a_busy_worker)
        try:
            table = gridro.sweep_qcqp(**small, **POINTS, scheduler=client.scheduler.address)
        finally:
            logging.getLogger("gridro").removeFilter(kill_a_busy_worker)
        assert (len(killed), len(client.nthreads())) == (1, 1)
        check_that_a_failure_comes_back(scheduler=client.scheduler.address)
    pd.testing.assert_frame_equal(table, local, check_exact=True)


def test_a_scheduler_that_does_not_answer(small, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(gridro.InputError, match="No Dask scheduler answers"):
            gridro.sweep_qcqp(**small, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(gridro.InputError, match="unknown address scheme"):
            gridro.sweep_qcqp(**small, scheduler=f"typo://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(gridro.InputError, match=r"gridro\[dask\]"):
            gridro.sweep_qcqp(**small, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_worker_with_other_versions_is_refused():
    assert workers._remote(-2, versions(), abs) == (-2, 2)
    with pytest.raises(gridro.InputError, match="other versions"):
        workers._remote(-2, versions() | {"clarabel": "0.0"}, abs)
