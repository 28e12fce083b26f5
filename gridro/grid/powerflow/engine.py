"""How a job is run: the size of its blocks, whether it gets the compiled kernels, and its threads.

Importing Numba and loading its cached code takes over half a second, and compiling takes a few seconds more
the first time. The choice depends on the size of the job alone, so the same job always gives the same digits.
"""

import os
from functools import cache
from types import ModuleType

from gridro.grid.powerflow.equations import Equations

# Nodes times power flows, for which NumPy needs about a second.
_FEEDER_WORK = 3_000_000
_MESH_WORK = 1_000_000
_DEVICE_WORK = 200_000  # where regulators and capacitors ask for several power flows in each sample

_BLOCK_VOLTAGES = 25_000  # in a block, so that its arrays stay in the cache
_BLOCK_STATES = (
    150_000  # with phases, where the iteration is on the ports alone and has more calls to pay for
)
_LEAST_BLOCK = 64  # samples, so that Python's own time stays small beside the arithmetic
_BLOCK_MULTIPLE = 16  # the samples that a compiled kernel takes at once


def block_size(equations: Equations) -> int:
    """How many samples to work on at once."""
    entries = _BLOCK_VOLTAGES if equations.grid.phases is None else _BLOCK_STATES
    size = max(entries // equations.grid.state_size, _LEAST_BLOCK)
    return size - size % _BLOCK_MULTIPLE


def blocks(count: int, size: int) -> list[slice]:
    """`count` samples, cut into blocks of `size`."""
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def compiles(equations: Equations, expected_solves: int) -> bool:
    """Whether a job of so many power flows gets the compiled kernels."""
    least = _FEEDER_WORK if equations.slacks_alone_respond else _MESH_WORK
    if (phases := equations.grid.phases) and len(phases.regulators) + len(phases.capacitor_controls):
        least = _DEVICE_WORK
    return equations.grid.state_size * expected_solves >= least and _numba_works()


def kernels() -> ModuleType:
    """The module of compiled iterations, which imports Numba."""
    from gridro.grid.powerflow.compiled import iterations

    return iterations


def port_kernels() -> ModuleType:
    """That for grids with phases."""
    from gridro.grid.powerflow.compiled import ports

    return ports


@cache
def _numba_works() -> bool:
    try:
        import numba
    except ImportError:  # as it does beside a NumPy that is newer than it knows
        return False
    return not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def thread_count() -> int:
    """OMP_NUM_THREADS if it is set, as joblib does in its workers. Else the number of usable cores."""
    from joblib import cpu_count

    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) > 0 else cpu_count()
