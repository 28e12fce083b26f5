"""Every sample's voltages and loadings, as tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridro.evaluation.scan import Batch, scan
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.network.model import Grid
from gridro.grid.powerflow import AffineInputs, BatchSolver
from gridro.grid.scenarios.samples import Samples


@dataclass(frozen=True, eq=False, repr=False)
class PowerFlows:
    """Tables with one row a sample. The row of a sample that did not converge is NaN."""

    vm_pu: pd.DataFrame  # a column for each energised bus, by its index; with phases, by (bus, phase)
    loading_percent: pd.DataFrame  # a column for each branch, by its table and index, such as ("line", 3)
    not_converged: int
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        (samples, branches), buses = self.loading_percent.shape, len(self.vm_pu.columns.unique("bus"))
        solved = f"{samples} power flows of {buses} buses and {branches} branches."
        return f"{solved} {self.not_converged} did not converge."


def power_flows(case: Case, point: Point, samples: Samples | None, notes: tuple[str, ...]) -> PowerFlows:
    """Solve every sample of the case, under the point's setpoints."""
    if _is_affine(case, point):
        vm, loading = _fused(case, point)
    else:
        tables = TableRecorder(case)
        scan(case, point, intact=[tables])
        vm, loading = tables.vm, tables.loading
    rows = None if samples is None else samples.times
    return PowerFlows(
        pd.DataFrame(vm, rows, _by_bus(case.grid), copy=False),
        _by_element(case.grid, pd.DataFrame(loading, rows, copy=False)),
        int(np.isnan(vm[:, 0]).sum()),
        notes,
    )


def _is_affine(case: Case, point: Point) -> bool:
    """Whether samples differ in their injections alone, and no rule or voltage changes those."""
    if case.grid.phases is not None:
        return False
    if len(case.controls.plants) or case.controls.tap_groups or (case.injections.vm_column >= 0).any():
        return False
    at_mean = case.schedule(point.setpoints, case.injections.at_mean)
    return at_mean.dependent is None and not case.controls.series_rules


def _fused(case: Case, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """(S, buses) magnitudes and (S, branches) loadings, where `_is_affine` holds."""
    injections, equations = case.injections, case.equations(point.setpoints)
    at_zero = case.schedule(point.setpoints, injections.at_mean.with_values(np.zeros(injections.mean.shape)))
    fixed = at_zero.inputs(equations)
    inputs = AffineInputs(fixed.power[:, 0], injections.to_nodes, injections.values, fixed.vm, fixed.q_range)
    solver = BatchSolver(equations, point.voltage, expected_solves=len(injections))
    tables = solver.solve_affine(inputs, case.grid.buses[:, 1])
    return tables.vm, tables.loading_percent


class TableRecorder:
    """The tables of `_fused`, for any case."""

    def __init__(self, case: Case) -> None:
        grid, count = case.grid, len(case.injections)
        self.meters = grid.bus_meters[1]
        self.vm, self.loading = (
            np.empty((count, len(each)), order="F") for each in (self.meters, grid.branches)
        )

    def add(self, batch: Batch) -> None:
        self.vm[batch.samples] = np.sqrt(batch.solved.vm_squared[self.meters]).T
        self.loading[batch.samples] = batch.loading.T


def _by_bus(grid: Grid) -> pd.Index:
    row, meter = grid.bus_meters
    buses = grid.bus_index(grid.buses[row, 0])
    if grid.phases is None:
        return pd.Index(buses, name="bus")
    return pd.MultiIndex.from_arrays([buses, grid.meters.phase[meter]], names=["bus", "phase"])


def _by_element(grid: Grid, loading: pd.DataFrame) -> pd.DataFrame:
    """A three-winding transformer is three branches, and has the loading of its worst."""
    loading.columns = pd.MultiIndex.from_arrays(
        [grid.branches.element, grid.branches.index], names=["element", "index"]
    )
    if loading.columns.is_unique:
        return loading
    return loading.T.groupby(level=[0, 1], sort=False).max().T
