"""When the kernels are compiled, and that threads change nothing."""

import pickle
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest
from numba.core import caching

from gridro.grid.powerflow import Equations
from gridro.grid.powerflow.compiled import kernels
from gridro.io.network import read_network
from tests.grid.powerflow import cases


@pytest.mark.parametrize("make", [cases.feeder, cases.tight_mesh])
def test_any_number_of_threads_gives_the_same_digits(make, monkeypatch):
    net = make()
    equations = Equations(read_network(net), enforce_q_limits=True)
    inputs = cases.with_droop(equations, cases.flow_inputs(equations, cases.load_factors(net, 150)), 0.005)
    voltages = []
    for threads in (1, 3):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        solver = cases.solver_for(equations, inputs, cases.LARGE_JOB)
        solver.block_size = 32
        assert (len(set(solver.map_blocks(lambda _: threading.get_ident(), 150))) > 1) == (threads > 1)
        blocks = solver.map_blocks(lambda block, solver=solver: solver.solve(inputs.take(block)).voltage, 150)
        voltages.append(np.hstack(blocks))
    assert np.array_equal(*voltages)


@pytest.mark.parametrize(("solves", "disabled"), [(20_000, "0"), (cases.LARGE_JOB, "1")])
def test_small_jobs_and_a_switched_off_compiler_use_numpy(solves, disabled, monkeypatch):
    net = cases.feeder()
    equations = Equations(read_network(net))
    inputs = cases.flow_inputs(equations, cases.load_factors(net, 20))
    program = f"""
import pickle, sys
from gridro.grid.powerflow import BatchSolver, no_load_voltage
equations, inputs = pickle.load(sys.stdin.buffer)
states = BatchSolver(equations, no_load_voltage(equations, inputs.vm[:, 0]), {solves}).solve(inputs)
print(states.converged.all(), "numba" in sys.modules, "{kernels.__name__}" in sys.modules)
"""
    monkeypatch.setenv("NUMBA_DISABLE_JIT", disabled)
    given = pickle.dumps((equations, inputs))
    printed = subprocess.run(
        [sys.executable, "-c", program], input=given, capture_output=True, check=True
    ).stdout
    assert printed.decode().split() == ["True", str(disabled == "1"), "False"]


def double(values):
    values[0] *= 2


def doubled():
    """As a new process would compile it, or load it."""
    values, compiled = np.ones(1), kernels._kernel(double)
    compiled(values)
    assert values[0] == 2
    return compiled.stats


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def refuse(*_):
    raise OSError("No space left on device")


def test_kernels_compile_when_no_cache_folder_can_be_written(monkeypatch):
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert doubled().cache_path is None


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_cache_that_cannot_be_saved_costs_only_time(cache, monkeypatch, step):
    monkeypatch.setattr(caching.IndexDataCacheFile, step, refuse)
    assert not doubled().cache_hits and not doubled().cache_hits


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("files", "damage"),
    [
        ("*.nbi", lambda content: b""),
        ("*.nbi", lambda content: content[:-9]),
        ("*.nbc", lambda content: content[:99]),
        ("*.nbc", flipped),
    ],
)
def test_a_damaged_cache_is_not_used_and_is_renewed(cache, files, damage):
    doubled()
    (path,) = cache.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert not doubled().cache_hits
    assert doubled().cache_hits
