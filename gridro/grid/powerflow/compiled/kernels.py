"""The compiled loops. Each copies LANES samples into tiles, iterates on them there, and copies them back.

Numba renews its cache only when this file changes. So all compiled code is here, constants come as arguments,
and a change to `lanes` or `layout` needs a change here too.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from gridro.grid.powerflow.compiled.cache import cached
from gridro.grid.powerflow.compiled.lanes import LANES, largest, load, sqrt, store, zeros
from gridro.grid.powerflow.compiled.layout import (
    AffineTable,
    ChordNetwork,
    Meters,
    Rows,
    Stops,
    Substitution,
    Tiles,
    ZBusNetwork,
)

Network = ZBusNetwork | ChordNetwork

_njit: Any = numba.njit  # untyped, since its stubs lack the options that shorten compiling
_helper = _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def _kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile on the first call, and keep the code on disk. Nothing here allocates."""
    return cached(_njit(nogil=True, no_cfunc_wrapper=True, _nrt=False)(function))


@_helper
def _read(array: np.ndarray, first: int, tile: np.ndarray) -> None:
    """Copy complex columns into a tile. Lanes past the last column repeat it."""
    last = array.shape[1] - 1
    for row in range(array.shape[0]):
        for lane in range(LANES):
            value = array[row, np.uintp(min(first + lane, last))]
            tile[2 * row, lane], tile[2 * row + 1, lane] = value.real, value.imag


@_helper
def _write(tile: np.ndarray, array: np.ndarray, first: int) -> None:
    for row in range(array.shape[0]):
        for lane in range(min(LANES, array.shape[1] - first)):
            array[row, np.uintp(first + lane)] = complex(tile[2 * row, lane], tile[2 * row + 1, lane])


@_helper
def _product(matrix: Rows, row: int, tile: np.ndarray) -> tuple[Any, Any]:
    """One row of a complex matrix times a complex tile."""
    real = imag = zeros()
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        value, at = matrix.values[entry], 2 * matrix.columns[entry]
        x, y = load(tile, at), load(tile, at + 1)
        real = real + value.real * x - value.imag * y
        imag = imag + value.real * y + value.imag * x
    return real, imag


@_helper
def _substitute(factors: Substitution, work: np.ndarray) -> None:
    rows = factors.rows
    for step in range(len(factors.targets)):
        total = factors.scales[step] * load(work, factors.targets[step])
        for entry in range(rows.starts[step], rows.starts[step + 1]):
            total = total - rows.values[entry] * load(work, rows.columns[entry])
        store(work, factors.targets[step], total)


@_helper
def _substitute_complex(factors: Substitution, work: np.ndarray) -> None:
    for step in range(len(factors.targets)):
        at, scale = 2 * factors.targets[step], factors.scales[step]
        x, y = load(work, at), load(work, at + 1)
        real, imag = _product(factors.rows, step, work)
        store(work, at, scale.real * x - real - scale.imag * y)
        store(work, at + 1, scale.real * y - imag + scale.imag * x)


def _z_bus_step(network: ZBusNetwork, tiles: Tiles) -> Any:
    """V ← V₀ + Z conj(S/V)."""
    (factors, rest, no_load), (voltage, _, power, work) = network, tiles
    for i in range(len(rest)):
        node, at = 2 * rest[i], 2 * factors.equation_at[i]
        e, f = load(voltage, node), load(voltage, node + 1)
        p, q = load(power, node), load(power, node + 1)
        inverse = 1.0 / (e * e + f * f)
        store(work, at, (p * e + q * f) * inverse)
        store(work, at + 1, (p * f - q * e) * inverse)
    _substitute_complex(factors, work)
    size = zeros()
    for i in range(len(rest)):
        node, at = 2 * rest[i], 2 * factors.unknown_at[i]
        e, f = _product(no_load, i, voltage)
        e, f = e + load(work, at), f + load(work, at + 1)
        size = largest(largest(size, e - load(voltage, node)), f - load(voltage, node + 1))
        store(voltage, node, e)
        store(voltage, node + 1, f)
    return size


def _chord_step(network: ChordNetwork, tiles: Tiles) -> Any:
    (factors, ybus, p_spread, response_at), (voltage, response, power, work) = network, tiles
    n = response_at.shape[1]
    for i in range(n):
        real, imag = _product(ybus, i, voltage)
        e, f = load(voltage, 2 * i), load(voltage, 2 * i + 1)
        p = load(power, 2 * i) - e * real - f * imag
        q = load(power, 2 * i + 1) - f * real + e * imag
        for entry in range(p_spread.starts[i], p_spread.starts[i + 1]):
            p = p + p_spread.values[entry] * load(response, 2 * p_spread.columns[entry])
        if response_at[1, i] >= 0:
            q = q + load(response, response_at[1, i])
        store(work, factors.equation_at[i], p)
        store(work, factors.equation_at[n + i], q)
    _substitute(factors, work)
    size = zeros()
    for i in range(n):
        turn, growth = load(work, factors.unknown_at[i]), load(work, factors.unknown_at[n + i])
        if response_at[0, i] >= 0:
            store(response, response_at[0, i], load(response, response_at[0, i]) + turn)
            turn = zeros()
        if response_at[1, i] >= 0:
            store(response, response_at[1, i], load(response, response_at[1, i]) + growth)
            growth = zeros()
        size = largest(largest(size, turn), growth)
        # The Cayley transform (1 + jθ/2)/(1 − jθ/2) turns by nearly θ, and keeps |V| exactly.
        square = 0.25 * turn * turn
        scale = (1.0 + growth) / (1.0 + square)
        real, imag = scale * (1.0 - square), scale * turn
        e, f = load(voltage, 2 * i), load(voltage, 2 * i + 1)
        store(voltage, 2 * i, e * real - f * imag)
        store(voltage, 2 * i + 1, e * imag + f * real)
    return size


def _step(network: Network, tiles: Tiles) -> Any:
    """One step of the network's own iteration. Returns its size in each lane. Only kernels can call it."""


@overload(_step, strict=False)
def _choose_step(network: Any, tiles: Any) -> Callable[..., Any]:
    return _z_bus_step if network.instance_class is ZBusNetwork else _chord_step


@_helper
def _converge(network: Network, tiles: Tiles, stops: Stops, sizes: np.ndarray, first: int) -> None:
    """Step until every lane has converged or diverged, and note the size of each one's last step."""
    for _ in range(stops.steps):
        store(tiles.work, 0, _step(network, tiles))
        going = False
        for lane in range(min(LANES, len(sizes) - first)):
            sizes[first + lane] = tiles.work[0, lane]
            going |= stops.tolerance <= tiles.work[0, lane] < stops.diverged
        if not going:
            break


@_helper
def _inject(table: AffineTable, first: int, last: int, tiles: Tiles) -> None:
    """Fill the power tile from the samples from `first` on. Lanes past the `last` one repeat it."""
    matrix, work = table.matrix, tiles.work
    for column in range(table.columns):
        offset = column * table.column_stride
        for lane in range(LANES):
            work[column, lane] = table.values[
                np.uintp(min(first + lane, last) * table.sample_stride + offset)
            ]
    for node in range(len(table.fixed)):
        p, q = zeros() + table.fixed[node].real, zeros() + table.fixed[node].imag
        for entry in range(matrix.starts[node], matrix.starts[node + 1]):
            value, sample = matrix.values[entry], load(work, matrix.columns[entry])
            p, q = p + value.real * sample, q + value.imag * sample
        store(tiles.power, 2 * node, p)
        store(tiles.power, 2 * node + 1, q)


@_helper
def _square(voltage: np.ndarray, node: int) -> Any:
    e, f = load(voltage, 2 * node), load(voltage, 2 * node + 1)
    return e * e + f * f


@_helper
def _write_rows(tile: np.ndarray, table: np.ndarray, first: int) -> None:
    """Copy a real tile into a table that has one row a sample."""
    for lane in range(min(LANES, len(table) - first)):
        for column in range(table.shape[1]):
            table[np.uintp(first + lane), column] = tile[column, lane]


@_helper
def _measure(meters: Meters, tiles: Tiles, vm: np.ndarray, loading: np.ndarray, first: int) -> None:
    for column in range(vm.shape[1]):
        store(tiles.work, column, sqrt(_square(tiles.voltage, meters.nodes[column])))
    _write_rows(tiles.work, vm, first)
    for branch in range(loading.shape[1]):
        worst = zeros()
        for end in range(2 * branch, 2 * branch + 2):
            real, imag = _product(meters.currents, end, tiles.voltage)
            square = real * real + imag * imag
            if meters.mva_node[end] >= 0:
                square = square * _square(tiles.voltage, meters.mva_node[end])
            worst = largest(worst, square)
        store(tiles.work, branch, sqrt(worst))
    _write_rows(tiles.work, loading, first)


@_kernel
def solve(factors: Substitution, right: np.ndarray, solution: np.ndarray, work: np.ndarray) -> None:
    """Solve a real system for each column of `right`."""
    for first in range(0, right.shape[1], LANES):
        count = min(LANES, right.shape[1] - first)
        for row in range(len(right)):
            store(work, factors.equation_at[row], zeros())
            for lane in range(count):
                work[factors.equation_at[row], lane] = right[row, np.uintp(first + lane)]
        _substitute(factors, work)
        for row in range(len(right)):
            for lane in range(count):
                solution[row, np.uintp(first + lane)] = work[factors.unknown_at[row], lane]


@_kernel
def iterate(
    network: Network,
    tiles: Tiles,
    stops: Stops,
    power: np.ndarray,
    voltage: np.ndarray,
    response: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Iterate on each column, in place in `voltage` and `response`."""
    for first in range(0, len(sizes), LANES):
        _read(power, first, tiles.power)
        _read(voltage, first, tiles.voltage)
        _read(response, first, tiles.response)
        _converge(network, tiles, stops, sizes, first)
        _write(tiles.voltage, voltage, first)
        _write(tiles.response, response, first)


@_kernel
def tabulate(
    network: Network,
    tiles: Tiles,
    stops: Stops,
    table: AffineTable,
    first_sample: int,
    start: np.ndarray,
    meters: Meters,
    vm: np.ndarray,
    loading: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """From rows of samples to rows of magnitudes and loadings. `start` has each row of the voltage tile."""
    for first in range(0, len(sizes), LANES):
        _inject(table, first_sample + first, first_sample + len(sizes) - 1, tiles)
        for row in range(len(start)):
            store(tiles.voltage, row, zeros() + start[row])
        for row in range(len(tiles.response)):
            store(tiles.response, row, zeros())
        _converge(network, tiles, stops, sizes, first)
        _measure(meters, tiles, vm, loading, first)
