"""AC power flows of a grid with a new plant, or a new load, of any size at some of its nodes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridro.errors import InputError, some
from gridro.grid.case import Case
from gridro.grid.controls.choice import RULES, choose_controls
from gridro.grid.controls.combined import Controls
from gridro.grid.controls.rule import Plants, Scope
from gridro.grid.flows import Columns, Point
from gridro.grid.limits.limit import TOLERANCE
from gridro.grid.network.model import Grid
from gridro.grid.powerflow import BatchSolver, FlowInputs, VoltageDependent
from gridro.grid.schedule import Solved

HOLDS, NO_FLOW = -1, -2  # in place of a broken limit's number

_FIXED_RULES = "cap=0.7, volt-var=vde4105, volt-watt=ieee1547 or cos-phi-p"
# Nodes times power flows from which the compiled kernels pay, even on the run that has to compile them.
_WORTH_COMPILING = 30_000_000
_HALF_SECANT = 1e-7  # p.u. of voltage, for the slope of a curve
_VOLTAGES = np.linspace(0.75, 1.25, 101)  # p.u., which cover every ramp of a curve in several steps


def fixed_rules(grid: Grid, names: tuple[str, ...]) -> Controls:
    """The rules of these checked names for a plant of 1 MW. All that they do grows with the plant's size."""
    one, unlimited, first = np.ones(1), np.full(1, np.inf), np.zeros(1, dtype=int)
    plant = Plants(first, [("sgen", 0)], first, one, one, 0 * one, unlimited, -unlimited, unlimited, one > 0)
    refused = [name for name in names if not RULES[name.partition("=")[0]].for_plants]
    if not refused:
        controls = choose_controls(Scope(grid, plant, np.zeros(len(grid.units), dtype=bool)), names)
        if not (refused := [rule.name for rule in controls.rules if len(rule.parameters)]):
            return controls
    raise InputError(
        f"A hosting study tunes nothing, so it cannot use {some(refused)}. Give the new plant a fixed rule, "
        f"such as {_FIXED_RULES}. Taps stay at the network's tap_pos."
    )


@dataclass(frozen=True, eq=False)
class NewUnit:
    """What is to be connected, per MW of its size."""

    profile: np.ndarray  # (S,) with a peak of 1
    sign: float  # +1 generates, -1 consumes
    controls: Controls

    def take(self, samples: Columns) -> "NewUnit":
        return replace(self, profile=self.profile[samples])

    def injection(self, vm: np.ndarray | float = 1.0) -> np.ndarray:
        """P + jQ into the grid in each sample, at its own voltage: (S,), or (sites, S) if `vm` is."""
        available, vm = np.broadcast_arrays(self.profile + 0j, vm)
        power = self.controls.plant_power(np.zeros(0), available.reshape(1, -1), vm.reshape(1, -1))
        return self.sign * power.reshape(vm.shape)


@dataclass(frozen=True, eq=False)
class Trials:
    """K power flows, each of one sample with the sites' sizes at a multiple of one plan."""

    plans: np.ndarray  # (D, sites) MW
    plan: np.ndarray  # (K,)
    multiple: np.ndarray  # (K,)
    sample: np.ndarray  # (K,)

    def __len__(self) -> int:
        return len(self.sample)

    def take(self, columns: Columns) -> "Trials":
        return Trials(self.plans, self.plan[columns], self.multiple[columns], self.sample[columns])

    @staticmethod
    def of(plans: np.ndarray, samples: np.ndarray) -> "Trials":
        """Each plan as it stands in each of these samples, plan by plan."""
        plan = np.arange(len(plans)).repeat(len(samples))
        return Trials(plans, plan, np.ones(len(plan)), np.tile(samples, len(plans)))


@dataclass(frozen=True, eq=False)
class Connection:
    """An intact grid at fixed setpoints, and the sites at which the new unit may be connected."""

    case: Case
    point: Point
    unit: NewUnit
    nodes: np.ndarray  # (sites,) distinct
    expected_solves: int = 0  # power flows in the whole study

    def __len__(self) -> int:
        """The number of samples."""
        return len(self.case.injections)

    @cached_property
    def solver(self) -> BatchSolver:
        equations = self.case.equations(self.point.setpoints, self.point.taps)
        is_large = self.expected_solves * len(self.case.grid.nodes) >= _WORTH_COMPILING
        return BatchSolver(equations, self.point.voltage, self.expected_solves if is_large else 0)

    @cached_property
    def _inputs_without(self) -> FlowInputs:
        """Of every sample. They are about as large as the table of samples, and each is used many times."""
        return self.case.schedule(self.point.setpoints).inputs(self.solver.equations)

    def solve(self, trials: Trials) -> Solved:
        equations = self.solver.equations
        schedule = self.case.schedule(self.point.setpoints).take(trials.sample)
        sizes = trials.plans[trials.plan].T * (trials.multiple / self.case.grid.base_mva)
        used = np.flatnonzero(sizes.any(axis=1))
        unit, inputs = self.unit.take(trials.sample), self._inputs_without.take(trials.sample)
        inputs = _with_sites(inputs, unit, self.nodes[used], sizes[used])
        return Solved(equations, schedule, self.solver.solve(inputs))

    def margins(self, trials: Trials) -> np.ndarray:
        """(m, K), and NaN where no power flow is found."""

        def of_block(block: slice) -> np.ndarray:
            return self.case.limits.margins(self.solve(trials.take(block)))

        return np.hstack(self.solver.map_blocks(of_block, len(trials)))

    def causes(self, trials: Trials) -> np.ndarray:
        """(K,) the limit that each trial breaks most, or `HOLDS`, or `NO_FLOW`."""
        limits = self.case.limits

        def of_block(block: slice) -> np.ndarray:
            solved = self.solve(trials.take(block))
            margins, causes = limits.margins(solved), np.full(len(solved.schedule), HOLDS)
            if (broken := (margins < -TOLERANCE).any(axis=0)).any():
                causes[broken] = ((margins[:, broken] + TOLERANCE) / limits.scale[:, None]).argmin(axis=0)
            causes[~solved.states.converged] = NO_FLOW
            return causes

        return np.concatenate([np.zeros(0, dtype=int), *self.solver.map_blocks(of_block, len(trials))])

    def causes_without(self) -> np.ndarray:
        """(S,) `causes` with nothing new connected."""
        return self.causes(Trials.of(np.zeros((1, len(self.nodes))), np.arange(len(self))))


def _with_sites(inputs: FlowInputs, unit: NewUnit, nodes: np.ndarray, sizes: np.ndarray) -> FlowInputs:
    """`sizes` are (nodes, K) in p.u."""
    if unit.controls.follows_voltage and len(nodes):
        return replace(inputs, dependent=_SitesOnCurves(unit, nodes, sizes, inputs.dependent))
    power = inputs.power.copy(order="C")
    power[nodes] += sizes * unit.injection()
    return replace(inputs, power=power)


@dataclass(frozen=True, eq=False)
class _SitesOnCurves:
    """The sites' voltage-dependent injections, followed by any that the grid has of its own."""

    unit: NewUnit
    sites: np.ndarray  # their nodes
    sizes: np.ndarray  # (sites, K) p.u.
    others: VoltageDependent | None

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.sites if self.others is None else np.append(self.sites, self.others.nodes)

    @cached_property
    def steepest(self) -> np.ndarray:
        at_peak = replace(self.unit, profile=np.ones(len(_VOLTAGES))).injection(_VOLTAGES)
        slopes = np.diff(at_peak) / np.diff(_VOLTAGES)
        own = self.sizes.max(axis=1, initial=0.0) * complex(abs(slopes.real).max(), abs(slopes.imag).max())
        return own if self.others is None else np.append(own, self.others.steepest)

    def power(self, vm: np.ndarray) -> np.ndarray:
        count = len(self.sites)
        own = self.sizes * self.unit.injection(vm[:count])
        return own if self.others is None else np.vstack([own, self.others.power(vm[count:])])

    def slope(self, vm: np.ndarray) -> np.ndarray:
        return (self.power(vm + _HALF_SECANT) - self.power(vm - _HALF_SECANT)) / (2 * _HALF_SECANT)

    def take(self, columns: Columns) -> "_SitesOnCurves":
        others = None if self.others is None else self.others.take(columns)
        return _SitesOnCurves(self.unit.take(columns), self.sites, self.sizes[:, columns], others)
