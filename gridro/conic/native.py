"""Clarabel through its own interface, where Ctrl-C can stop it and no modelling layer costs time."""

import math
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.conic.cones import ConeProgram, Cones, ConeSolution

_POLL = 0.05  # seconds between looks for Ctrl-C
_LARGE = 5_000  # matrix entries. A smaller problem is solved too soon for Ctrl-C to matter.
_STATUSES = {
    "Solved": "solved",
    "AlmostSolved": "solved",
    "InsufficientProgress": "solved",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}


def solve_directly(program: ConeProgram, clock: Clock, settings: Mapping[str, Any]) -> ConeSolution:
    """Clarabel's answer to a cone program. `settings` are its own."""
    packed = packing(program.cones)
    cones = [cone for run in program.cones for cone in _clarabel_cones(run)]
    quadratic, matrix = sp.diags_array(2 * program.curvature), -(packed @ program.matrix)
    found = run_clarabel(quadratic, program.linear, matrix, packed @ program.offset, cones, clock, settings)
    if found is None:
        return ConeSolution("failed")
    status = _STATUSES.get(str(found.status), "failed")
    return ConeSolution(status, np.array(found.x), packed.T @ np.array(found.z))


def run_clarabel(
    quadratic: sp.sparray,
    linear: np.ndarray,
    matrix: sp.sparray,
    offset: np.ndarray,
    cones: list[Any],
    clock: Clock,
    settings: Mapping[str, Any],
) -> Any:
    """Clarabel's solution to a problem in its own form, or None after Ctrl-C or a crash of the solver."""
    options = clarabel.DefaultSettings()
    for name, value in {"verbose": False, "max_threads": 1, "time_limit": clock.left, **settings}.items():
        setattr(options, name, value)
    abandoned = threading.Event()
    try:
        solver = clarabel.DefaultSolver(
            sp.csc_array(quadratic), linear, sp.csc_array(matrix).sorted_indices(), offset, cones, options
        )
        if matrix.nnz < _LARGE:
            return solver.solve()
        # Python handles a signal only on the main thread and between its own instructions. So the solver
        # runs on another thread, and stops at the end of its iteration once nobody waits for it.
        solver.set_termination_callback(lambda _: abandoned.is_set())
        pool = ThreadPoolExecutor(1)
        running = pool.submit(solver.solve)
        pool.shutdown(wait=False)
        while not wait([running], _POLL).done:
            if clock.interrupted.is_set():
                return None
        return running.result()
    except BaseException as error:
        # A panic in Clarabel's Rust core is no Exception, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return None
    finally:
        abandoned.set()


def _clarabel_cones(cones: Cones) -> list[Any]:
    if cones.rows == 0:
        return []
    if cones.kind == "zero":
        return [clarabel.ZeroConeT(cones.rows)]
    if cones.kind == "nonneg":
        return [clarabel.NonnegativeConeT(cones.rows)]
    if cones.kind == "soc":
        one = clarabel.SecondOrderConeT(cones.size)
    elif cones.kind == "psd":
        one = clarabel.PSDTriangleConeT(cones.size)
    elif cones.kind == "exp":
        one = clarabel.ExponentialConeT()
    elif cones.size == 3:
        one = clarabel.PowerConeT(cones.exponents[0])
    else:
        one = clarabel.GenPowerConeT(list(cones.exponents), 1)
    return [one] * (cones.rows // cones.rows_each)


def packing(runs: Sequence[Cones]) -> sp.csr_array:
    """From our rows to Clarabel's, which has one triangle of a matrix, with √2 on the off-diagonal entries.

    The transpose takes its multipliers back.
    """
    targets, weights, first = [], [], 0
    for cones in runs:
        if cones.kind == "psd":
            i, j = np.divmod(np.arange(cones.size**2), cones.size)
            place = np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)
            count, packed = cones.rows // cones.size**2, cones.size * (cones.size + 1) // 2
            targets.append((first + packed * np.arange(count)[:, None] + place).ravel())
            weights.append(np.tile(np.where(i == j, 1.0, math.sqrt(0.5)), count))
            first += packed * count
        else:
            targets.append(first + np.arange(cones.rows))
            weights.append(np.ones(cones.rows))
            first += cones.rows
    rows = sum(cones.rows for cones in runs)
    entries = (np.concatenate(weights), np.concatenate(targets), np.arange(rows + 1))
    return sp.csc_array(entries, shape=(first, rows)).tocsr()
