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
    PortNetwork,
    PortTiles,
    Program,
    Rows,
    Stops,
    Substitution,
    Tiles,
    ZBusNetwork,
)

Network = ZBusNetwork | ChordNetwork | PortNetwork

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


@_helper
def _run(program: Program, work: np.ndarray) -> None:
    for step in range(len(program.targets)):
        real, imag = _product(program.rows, step, work)
        store(work, 2 * program.targets[step], real)
        store(work, 2 * program.targets[step] + 1, imag)


@_helper
def _logarithm(value: Any) -> Any:
    """By the series of artanh, on the eighth root. It has 13 digits from 0.05 to 20."""
    root = sqrt(sqrt(sqrt(value)))
    ratio, total = (root - 1.0) / (root + 1.0), zeros()
    for odd in range(17, 0, -2):
        total = total * (ratio * ratio) + 1.0 / odd
    return 16.0 * ratio * total


@_helper
def _exponential(value: Any) -> Any:
    """By Taylor's series on a sixteenth, squared four times. It has 13 digits from −5 to 5."""
    part, total = value * 0.0625, zeros() + 1.0
    for order in range(11, 0, -1):
        total = total * (part * (1.0 / order)) + 1.0
    for _ in range(4):
        total = total * total
    return total


@_helper
def _voltage_factor(terms: np.ndarray, square: Any, logarithm: Any) -> Any:
    return terms[0] + terms[1] * square + terms[2] * _exponential(terms[3] * logarithm)


@_helper
def _port_currents(network: PortNetwork, tiles: PortTiles) -> None:
    for port in range(len(network.shunt)):
        e, f = load(tiles.voltage, 2 * port), load(tiles.voltage, 2 * port + 1)
        p, q, square = load(tiles.power, 2 * port), load(tiles.power, 2 * port + 1), e * e + f * f
        if network.follows[port] >= 0:
            logarithm = _logarithm(square)
            p = p * _voltage_factor(network.terms[network.follows[port], 0], square, logarithm)
            q = q * _voltage_factor(network.terms[network.follows[port], 1], square, logarithm)
        inverse, shunt = 1.0 / square, network.shunt[port]
        real, imag = shunt.real + p * inverse, shunt.imag - q * inverse
        store(tiles.work, 2 * port, real * e - imag * f)
        store(tiles.work, 2 * port + 1, real * f + imag * e)


@_helper
def _device_row(network: PortNetwork, entries: np.ndarray, row: int, vector: np.ndarray) -> tuple[Any, Any]:
    """One row of the devices' matrix, whose entries differ from lane to lane, times a vector."""
    real = imag = zeros()
    for entry in range(network.starts[row], network.starts[row + 1]):
        a, b = load(entries, 2 * entry), load(entries, 2 * entry + 1)
        x, y = load(vector, 2 * network.columns[entry]), load(vector, 2 * network.columns[entry] + 1)
        real, imag = real + a * x - b * y, imag + a * y + b * x
    return real, imag


def _port_step(network: PortNetwork, tiles: PortTiles) -> Any:
    """As `PortIteration.iterate`."""
    voltage, _, entries, missing, work = tiles
    first, rows = 2 * len(network.shunt), len(network.starts) - 1
    _port_currents(network, tiles)
    for row in range(rows):
        real, imag = _device_row(network, entries, row, voltage[first:])
        store(missing, 2 * row, real - load(work, first + 2 * row))
        store(missing, 2 * row + 1, imag - load(work, first + 2 * row + 1))
    for row in range(rows):
        real, imag = _device_row(network, entries[2 * len(network.columns) :], row, missing)
        store(work, first + 2 * row, real + load(work, first + 2 * row))
        store(work, first + 2 * row + 1, imag + load(work, first + 2 * row + 1))
    _run(network.program, work)
    size = zeros()
    for row in range(len(voltage) // 2):
        e, f = _product(network.senses, row, work)
        size = largest(largest(size, e - load(voltage, 2 * row)), f - load(voltage, 2 * row + 1))
        store(voltage, 2 * row, e)
        store(voltage, 2 * row + 1, f)
    return size


def _step(network: Network, tiles: Tiles | PortTiles) -> Any:
    """One step of the network's own iteration. Returns its size in each lane. Only kernels can call it."""


@overload(_step, strict=False)
def _choose_step(network: Any, tiles: Any) -> Callable[..., Any]:
    steps: dict[type, Any] = {ZBusNetwork: _z_bus_step, ChordNetwork: _chord_step, PortNetwork: _port_step}
    return steps[network.instance_class]


@_helper
def _converge(
    network: Network, tiles: Tiles | PortTiles, spare: np.ndarray, stops: Stops, sizes: np.ndarray, first: int
) -> None:
    """Step until every lane has converged or diverged, and note the size of each one's last step."""
    for _ in range(stops.steps):
        store(spare, 0, _step(network, tiles))
        going = False
        for lane in range(min(LANES, len(sizes) - first)):
            sizes[first + lane] = spare[0, lane]
            going |= stops.tolerance <= spare[0, lane] < stops.diverged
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
def solve_complex(factors: Substitution, columns: np.ndarray, work: np.ndarray) -> None:
    """Solve a complex system for each column, in place."""
    for first in range(0, columns.shape[1], LANES):
        count = min(LANES, columns.shape[1] - first)
        for row in range(len(columns)):
            at = 2 * factors.equation_at[row]
            for lane in range(LANES):
                value = columns[row, np.uintp(first + min(lane, count - 1))]
                work[at, lane], work[at + 1, lane] = value.real, value.imag
        _substitute_complex(factors, work)
        for row in range(len(columns)):
            at = 2 * factors.unknown_at[row]
            for lane in range(count):
                columns[row, np.uintp(first + lane)] = complex(work[at, lane], work[at + 1, lane])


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
        _converge(network, tiles, tiles.work, stops, sizes, first)
        _write(tiles.voltage, voltage, first)
        _write(tiles.response, response, first)


@_kernel
def iterate_ports(
    network: PortNetwork,
    tiles: PortTiles,
    stops: Stops,
    power: np.ndarray,
    positions: np.ndarray,
    voltage: np.ndarray,
    inputs: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Iterate on each column, in place in `voltage` and `inputs`."""
    count = len(network.device)
    for first in range(0, len(sizes), LANES):
        _read(power, first, tiles.power)
        _read(voltage, first, tiles.voltage)
        _read(inputs, first, tiles.work)
        for entry in range(count):
            for lane in range(LANES):
                position = positions[network.device[entry], min(first + lane, len(sizes) - 1)]
                for table in range(2):
                    value, row = network.tables[table, entry, position], 2 * (table * count + entry)
                    tiles.entries[row, lane], tiles.entries[row + 1, lane] = value.real, value.imag
        _converge(network, tiles, tiles.missing, stops, sizes, first)
        _write(tiles.voltage, voltage, first)
        _write(tiles.work, inputs, first)


@_kernel
def expand(
    program: Program,
    unknown_at: np.ndarray,
    read: Rows,
    work: np.ndarray,
    inputs: np.ndarray,
    unknowns: np.ndarray,
    squares: np.ndarray,
) -> None:
    """From each column of inputs to all unknowns, and to the squares of the rows that are `read`."""
    spare = len(work) - 1
    for first in range(0, inputs.shape[1], LANES):
        count = min(LANES, inputs.shape[1] - first)
        _read(inputs, first, work)
        _run(program, work)
        for row in range(len(unknowns)):
            at = 2 * unknown_at[row]
            for lane in range(count):
                unknowns[row, np.uintp(first + lane)] = complex(work[at, lane], work[at + 1, lane])
        for row in range(len(squares)):
            real, imag = _product(read, row, work)
            store(work, spare, real * real + imag * imag)
            for lane in range(count):
                squares[row, np.uintp(first + lane)] = work[spare, lane]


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
        _converge(network, tiles, tiles.work, stops, sizes, first)
        _measure(meters, tiles, vm, loading, first)
