"""Samples, mapped to the units of a grid."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridro.errors import InputError, some
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.samples import OF_PHASES, Samples
from gridro.grid.scenarios.series import Series
from gridro.sparse import assemble, selection

_KEPT_VALUES = 4_000_000  # nodes times samples up to which blocks keep their injections: about 100 MB
_KEEP_POWER_FACTOR = ("load", "generator")  # where the samples give their P alone
_AT_ONCE = 512  # samples, whose values stay in the cache


@dataclass(frozen=True, eq=False)
class Injections:
    """The uncertain part of the units' power, before any control rule acts on it."""

    values: np.ndarray  # (S, columns)
    mean: np.ndarray  # (1, columns) of all the samples, also in a subset of them
    to_units: sp.csr_array  # (u, columns) complex: a sample to each unit's P + jQ, MW and Mvar
    to_nodes: sp.csr_array  # (n, columns) complex: a sample to p.u. injections
    to_plants: sp.csr_array  # the plants' rows of `to_units`
    given_p: np.ndarray  # (u,) bool: the samples give this unit's P
    given_q: np.ndarray
    vm_column: np.ndarray  # (u,) the column that gives the unit's voltage setpoint; -1 for none
    plants: np.ndarray  # (r,) the units whose sampled P is available power, which may be curtailed
    own_ceiling: np.ndarray  # (r,) bool: the plant's samples replace its upper P limit
    series: Series  # that these rows come from
    notes: tuple[str, ...] = ()
    # (S,) each row's place in the series, or sparse (S, its rows) weights if they are mixtures. None for all.
    origin: np.ndarray | sp.csr_array | None = None
    weights: np.ndarray | None = None  # (S,) how many samples each one stands for in a mean
    _blocks: dict[int, list[tuple[slice, "Injections"]]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def at_nodes(self) -> np.ndarray:
        """(n, S) p.u."""
        return self._through(self.to_nodes)

    @cached_property
    def at_plants(self) -> np.ndarray:
        """(r, S) MW and Mvar."""
        return self._through(self.to_plants)

    def at_units(self, units: np.ndarray) -> np.ndarray:
        """(units, S) MW and Mvar."""
        if not (self.given_p[units] | self.given_q[units]).any():
            return np.zeros((len(units), len(self)), dtype=complex)
        return self._through(self.to_units[units])

    @cached_property
    def at_mean(self) -> "Injections":
        """The one sample that is the mean. It has no time, and no rows before it."""
        return self.of(Series(self.mean))

    @property
    def times(self) -> np.ndarray | None:
        """(S,) if the rows have them."""
        return self._of_rows(self.series.times)

    @property
    def block(self) -> np.ndarray | None:
        """(S,) the label of each row's block in the series, if that has blocks."""
        return self._of_rows(self.series.blocks)

    def of(self, series: Series) -> "Injections":
        """The same map, on all rows of a series with the same columns."""
        return replace(self, values=series.values, series=series, origin=None, weights=None)

    def in_blocks(self, labels: np.ndarray) -> "Injections":
        """With a label for each row of the series."""
        return replace(self, series=replace(self.series, blocks=labels))

    def take(self, rows: np.ndarray | slice, weights: np.ndarray | None = None) -> "Injections":
        return replace(self, values=self.values[rows], origin=self._origin[rows], weights=weights)

    def mixed(self, weights: sp.csr_array) -> "Injections":
        """One sample for each row of `weights`: that combination of these samples."""
        origin = self._origin
        if isinstance(origin, np.ndarray):
            origin = selection(origin, len(self.series.values))
        return replace(self, values=weights @ self.values, origin=weights @ origin, weights=None)

    def with_values(self, values: np.ndarray) -> "Injections":
        """The same rows with other values, as a series of their own."""
        assert len(values) == len(self), "other rows need a series of their own"
        return self.of(Series(values, self.times, self.block))

    def from_series(self, columns: np.ndarray) -> np.ndarray:
        """These rows' part of an array that has a column for each row of the series."""
        origin = self._origin
        return columns[:, origin] if isinstance(origin, np.ndarray) else columns @ origin.T

    def blocks(self, size: int) -> list[tuple[slice, "Injections"]]:
        """Runs of `size` samples. Those of a small table are kept, so that later rounds reuse their sums."""
        if size in self._blocks:
            return self._blocks[size]
        runs = [slice(first, min(first + size, len(self))) for first in range(0, len(self), size)]
        blocks = [(run, self.take(run)) for run in runs]
        if len(self) * self.to_nodes.shape[0] <= _KEPT_VALUES:
            self._blocks[size] = blocks
        return blocks

    @cached_property
    def _origin(self) -> np.ndarray | sp.csr_array:
        return np.arange(len(self)) if self.origin is None else self.origin

    def _of_rows(self, context: np.ndarray | None) -> np.ndarray | None:
        """A mixture of rows has no context."""
        return context[self._origin] if context is not None and isinstance(self._origin, np.ndarray) else None

    def _through(self, matrix: sp.csr_array) -> np.ndarray:
        """`matrix` times each sample. A few hundred at a time, since each is first made complex."""
        product = np.empty((matrix.shape[0], len(self)), dtype=complex)
        for first in range(0, len(self), _AT_ONCE):
            run = slice(first, first + _AT_ONCE)
            product[:, run] = matrix @ np.ascontiguousarray(self.values[run].T, complex)
        return product


def map_samples(grid: Grid, samples: Samples | None, plants: np.ndarray | None = None) -> Injections:
    """Map each column to its unit. No samples count as one sample with no columns.

    `plants` (u,) marks the units that may be curtailed where the samples give their P. By default those are
    the controllable sgens. A unit whose upper P limit is sampled is always one, and so is one with an
    inverter of its own.
    """
    units = grid.units
    samples = Samples((), np.zeros((1, 0))) if samples is None else samples
    unit = column_units(grid, samples)
    quantity = np.array([each.whole_quantity for each in samples.columns], dtype=str)

    def sampled(name: str) -> tuple[np.ndarray, np.ndarray]:
        columns = np.flatnonzero((quantity == name) & (unit >= 0))
        return columns, np.isin(np.arange(len(units)), unit[columns])

    (p_columns, has_p), (q_columns, has_q) = sampled("p_mw"), sampled("q_mvar")
    (ceiling_columns, has_ceiling), (vm_columns, _) = sampled("max_p_mw"), sampled("vm_pu")
    if (clash := has_ceiling & (has_p | units.slack)).any():
        raise InputError(
            f"The samples give max_p_mw of {_named(grid, clash)}, which is a slack or has a p_mw column too. "
            "Give available power in one column, and only for a unit that is no slack."
        )

    p_alone = has_p & ~has_q & np.isin(units.element, _KEEP_POWER_FACTOR)
    keeps_power_factor = p_alone & (units.p != 0)
    tangent = np.divide(units.q, units.p, out=np.zeros(len(units)), where=keeps_power_factor)
    to_units = assemble(
        (len(units), len(unit)),
        (unit[p_columns], p_columns, (units.scaling * (1 + 1j * tangent))[unit[p_columns]]),
        (unit[q_columns], q_columns, 1j * units.scaling[unit[q_columns]]),
        (unit[ceiling_columns], ceiling_columns, 1.0),
    )
    vm_column = np.full(len(units), -1)
    vm_column[unit[vm_columns]] = vm_columns

    if plants is None:
        plants = units.controllable & (units.element == "sgen")
    is_plant = (plants & has_p) | has_ceiling
    to_nodes = grid.injected(to_units)
    if grid.phases is not None:
        is_plant[grid.phases.inverters.unit] = True
        to_nodes = _with_own_phases(grid, samples, unit, to_nodes, is_plant)
    # Its real and imaginary parts share their arrays with it, so sorting either later would scramble it.
    to_nodes = sp.csr_array(to_nodes).sorted_indices()
    overridden = units.controllable & ((has_p & ~is_plant) | has_q | (vm_column >= 0))
    remarks = {
        "have a P column but no Q column, and keep their power factor": keeps_power_factor,
        "have no P in the network to give a power factor, and keep their Q": (
            p_alone & ~keeps_power_factor & (units.q != 0)
        ),
        "are controllable, but follow their samples in what those give": overridden,
    }
    return Injections(
        samples.values,
        samples.values.mean(axis=0, keepdims=True),
        to_units,
        to_nodes,
        to_units[np.flatnonzero(is_plant)],
        has_p | has_ceiling,
        has_q | keeps_power_factor,
        vm_column,
        np.flatnonzero(is_plant),
        has_ceiling[is_plant],
        Series(samples.values, samples.times),
        tuple(f"These {remark}: {_named(grid, which)}." for remark, which in remarks.items() if which.any()),
    )


def _with_own_phases(
    grid: Grid, samples: Samples, unit: np.ndarray, to_nodes: sp.csr_array, is_plant: np.ndarray
) -> sp.csr_array:
    """A column of one phase goes to that port alone, where others are split as their unit's own power is."""
    assert grid.phases is not None
    is_single = np.array([column.quantity in OF_PHASES for column in samples.columns], dtype=bool) & (
        unit >= 0
    )
    if not is_single.any():
        return to_nodes
    columns, ports = np.flatnonzero(is_single), grid.phases.ports
    reactive, phase = np.divmod([list(OF_PHASES).index(samples.columns[j].quantity) for j in columns], 3)
    port = np.searchsorted(ports.unit, unit[columns]) + phase
    # A rule's curtailment is split as the plant's own P is, which must then be on that one phase.
    is_elsewhere = (reactive == 0) & (ports.p_share[port] != 1) & samples.values[:, columns].any(axis=0)
    if (clash := is_elsewhere & is_plant[unit[columns]]).any():
        raise InputError(
            f"The samples give {some(samples.columns[j] for j in columns[clash])}, but a plant is curtailed "
            "as a whole. Give its p_mw, which is split as its own power is, or put all its own power on "
            "that phase."
        )
    factors = (grid.units.scaling * grid.injects)[unit[columns]] / grid.base_mva * 1j**reactive
    return to_nodes @ sp.diags_array(1.0 * ~is_single) + assemble(to_nodes.shape, (port, columns, factors))


def column_units(grid: Grid, samples: Samples) -> np.ndarray:
    """(columns,) each column's unit; -1 where it names one that takes no part."""
    units = grid.units
    position = {key: at for at, key in enumerate(zip(units.element, units.index.tolist(), strict=True))}
    return np.array([position.get(column[:2], -1) for column in samples.columns], dtype=int)


def _named(grid: Grid, which: np.ndarray) -> str:
    return some(map(grid.units.label, np.flatnonzero(which)), 3)
