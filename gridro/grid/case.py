"""A grid with its samples, its control rules and its limits: all that a solve works on."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from gridro.errors import InputError, some
from gridro.grid.controls.choice import choose_controls, scope_of
from gridro.grid.controls.combined import Controls
from gridro.grid.limits.kinds import LimitScope, limits_of, outage_limits
from gridro.grid.limits.table import Limits
from gridro.grid.network.given_limits import with_loading_limit, with_voltage_limits
from gridro.grid.network.model import Grid
from gridro.grid.network.outages import Outage, choose_outages, in_words, without
from gridro.grid.network.taps import at_positions
from gridro.grid.powerflow import Equations, solve_single
from gridro.grid.scenarios.injections import Injections, map_samples
from gridro.grid.scenarios.samples import Samples
from gridro.grid.schedule import Schedule
from gridro.grid.setpoints import Setpoints, own_setpoints
from gridro.notes import warning

# The equations that a case keeps have at most so many branches in all, which is about 100 MB.
_KEPT_BRANCHES = 200_000
_LEAST_KEPT = 20  # equations, however large: a solve comes back to a few outages in every round


class Objective(Enum):
    """What a dispatch minimises."""

    AT_THE_MEAN = "the cost at the mean of the samples"
    EXPECTED = "the mean of the samples' costs"


@dataclass(frozen=True)
class Operation:
    """How the grid is operated."""

    controls: tuple[str, ...] | None = None  # checked names of rules; None for the default, () for none
    hard_loading: float | None = None  # percent of each rating
    hard_voltage: tuple[float, float] | None = None  # p.u.
    enforce_q_limits: bool = False
    outages: tuple[str, ...] = ()  # such as "line.3", or "all"
    outage_loading: float | None = None  # percent of each rating
    # These two replace the network's own limits.
    voltage_limits: tuple[float, float] | None = None  # p.u.
    loading_limit: float | None = None  # percent of each rating
    # The units whose lower or upper P limit is gridro's own default, on which no proof may rest.
    assumed_p_min: tuple[int, ...] = ()
    assumed_p_max: tuple[int, ...] = ()
    # Hard limits that follow each element's own limit: so many times its loading, and p.u. past its voltage.
    hard_loading_factor: float | None = None
    hard_voltage_excess: float | None = None
    unbalance_limit: float | None = None  # percent, on a grid with phases

    @property
    def objective(self) -> Objective:
        """Rules such as caps do nothing at the mean, so naming any rule asks for the expected cost."""
        return Objective.AT_THE_MEAN if self.controls is None else Objective.EXPECTED


@dataclass(frozen=True, eq=False)
class OperatingCase:
    """One state of the network, with its limits. All the operating cases share one set of decisions."""

    limits: Limits
    outage: Outage | None = None

    @property
    def label(self) -> str:
        """The outage's name, or "" for the intact network."""
        return "" if self.outage is None else self.outage.name

    def change(self, grid: Grid) -> Grid:
        """From the intact network to this one."""
        return grid if self.outage is None else without(grid, self.outage)


@dataclass(frozen=True, eq=False)
class Case:
    grid: Grid
    injections: Injections
    controls: Controls
    operation: Operation
    operating_cases: tuple[OperatingCase, ...]  # the intact network first
    skipped_outages: tuple[str, ...] = ()  # that were asked for, but would cut off load or generation
    _equations: dict[Any, Equations] = field(default_factory=dict)  # kept, with their factors

    @property
    def intact(self) -> OperatingCase:
        return self.operating_cases[0]

    @property
    def outages(self) -> list[str]:
        return [operating.label for operating in self.operating_cases[1:]]

    @cached_property
    def limits(self) -> Limits:
        """Those of all operating cases."""
        return Limits.join([operating.limits for operating in self.operating_cases])

    def __iter__(self) -> Iterator[tuple[OperatingCase, slice]]:
        """Each operating case, and the numbers of its limits."""
        first = 0
        for operating in self.operating_cases:
            yield operating, slice(first, first + len(operating.limits))
            first += len(operating.limits)

    @property
    def notes(self) -> tuple[str, ...]:
        of_rules = [note for rule in self.controls.rules for note in rule.notes]
        of_limits = [note for part in self.intact.limits.parts for note in part.notes]
        return (*self.injections.notes, *of_rules, *of_limits, *self.outage_notes)

    @property
    def outage_notes(self) -> list[str]:
        skipped, notes = self.skipped_outages, []
        if skipped:
            named = some(map(in_words, skipped), 12)
            notes.append(
                warning(f"Warning: these outages cut off load or generation, and are skipped: {named}.")
            )
        if double := [
            each.label for each in self.operating_cases if each.outage and len(each.outage.weakened)
        ]:
            named = some(map(in_words, double))
            notes.append(f"These have circuits in parallel, and lose one of them in their outage: {named}.")
        if self.operation.outages and not self.outages:
            notes.append(
                warning("Warning: no outage is left to check, so this is for the intact network alone.")
            )
        return notes

    def with_outages(self, names: Collection[str]) -> "Case":
        """The same case with only these of its outages."""
        kept = [operating for operating in self.operating_cases[1:] if operating.label in names]
        operation = replace(self.operation, outages=tuple(operating.label for operating in kept))
        return replace(self, operation=operation, operating_cases=(self.intact, *kept), skipped_outages=())

    def numbers_of(self, part: "Case") -> np.ndarray:
        """The numbers here of the limits of the same case with fewer outages."""
        labels = {operating.label for operating in part.operating_cases}
        return np.concatenate([np.arange(run.start, run.stop) for each, run in self if each.label in labels])

    def during(self, operating: OperatingCase) -> "Case":
        """The case whose intact network is that of this operating case, with its limits."""
        operation, alone = replace(self.operation, outages=()), OperatingCase(operating.limits)
        return Case(operating.change(self.grid), self.injections, self.controls, operation, (alone,))

    def on(self, injections: Injections) -> "Case":
        """The same case on other samples of the same columns."""
        return replace(self, injections=injections)

    def own_setpoints(self) -> Setpoints:
        """The network's own values, with every rule as near to doing nothing as it can be."""
        return own_setpoints(self.grid, self.controls.stacked("neutral"))

    def schedule(self, setpoints: Setpoints, injections: Injections | None = None) -> Schedule:
        return Schedule(self.grid, self.controls, setpoints, injections or self.injections)

    def equations(
        self,
        setpoints: Setpoints | None = None,
        taps: np.ndarray | None = None,
        operating: OperatingCase | None = None,
        shared: bool = True,
    ) -> Equations:
        """The power-flow equations with these participation factors, tap positions (g,) and outage.

        Each is the network's own by default. Unless the imbalance is `shared`, the slacks take all of it.
        """
        operating = operating or self.intact
        positions = {} if taps is None else self.controls.tap_positions(taps)
        key = (operating.label, tuple(positions.items()), shared)
        if key not in self._equations:
            if len(self._equations) > max(_KEPT_BRANCHES // max(len(self.grid.branches), 1), _LEAST_KEPT):
                self._equations.clear()
            grid = operating.change(at_positions(self.grid, positions))
            self._equations[key] = Equations(grid, shared, enforce_q_limits=self.operation.enforce_q_limits)
        if setpoints is None or len(self.controls.sharing) == 0 or not shared:
            return self._equations[key]
        weights = np.zeros(len(self.grid.units))
        weights[self.controls.sharing] = self.controls.participation(setpoints.parameters)
        weights[list(self._equations[key].grid.tripped)] = 0.0
        return replace(self._equations[key], weights=weights)


def build_case(
    grid: Grid,
    samples: Samples | None = None,
    operation: Operation | None = None,
    plants: np.ndarray | None = None,
    rated: np.ndarray | None = None,
) -> Case:
    """`plants` is as in `map_samples`, and `rated` as in `scope_of`."""
    injections = map_samples(grid, samples, plants)
    if grid.units.slack_weight[injections.plants].any():
        # A plant gives what the weather allows, so it has no power in reserve.
        weights = grid.units.slack_weight.copy()
        weights[injections.plants] = 0.0
        grid = replace(grid, units=replace(grid.units, slack_weight=weights))
    return case_on(grid, injections, operation or Operation(), rated)


def case_on(
    grid: Grid, injections: Injections, operation: Operation, rated: np.ndarray | None = None
) -> Case:
    """`build_case`, for samples that are mapped already."""
    if operation.outages:
        grid.require_balanced("--outages")
    if operation.unbalance_limit is not None and (grid.phases is None or len(grid.phases.three_phase) == 0):
        raise InputError(
            f"The unbalance limit is for buses with three phases, and {grid.name} is modelled with none. "
            "Leave it out, or add --phases for a pandapower network."
        )
    if operation.loading_limit is not None:
        grid = with_loading_limit(grid, operation.loading_limit)
    if operation.voltage_limits is not None:
        grid = with_voltage_limits(grid, *operation.voltage_limits)
    controls = choose_controls(scope_of(grid, injections, rated), operation.controls)
    scope = _limit_scope(grid, controls, operation)
    intact = OperatingCase(limits_of(scope))
    if not operation.outages:
        return Case(grid, injections, controls, operation, (intact,))
    outages, skipped = choose_outages(grid, operation.outages)
    loading = None if operation.outage_loading is None else operation.outage_loading / 100
    of_branches, others = outage_limits(scope, loading), []
    for outage in outages:
        limits = of_branches
        if outage.units:  # then other units respond, and other voltages are held
            limits = outage_limits(_limit_scope(without(grid, outage), controls, operation), loading)
        others.append(OperatingCase(limits.during(outage), outage))
    return Case(grid, injections, controls, operation, (intact, *others), tuple(skipped))


def _limit_scope(grid: Grid, controls: Controls, operation: Operation) -> LimitScope:
    units = grid.units
    p_responds = units.slack | (Equations(grid).p_participation.sum(axis=1) > 0)
    p_responds[controls.sharing] = True
    p_responds[list(grid.tripped)] = False
    # A unit that saturates cannot leave its Q range. One at a slack's node holds its voltage all the same.
    saturates = operation.enforce_q_limits & ~np.isin(units.node, units.node[units.slack])
    hard_loading = None if operation.hard_loading is None else operation.hard_loading / 100
    hard = hard_loading, operation.hard_voltage, operation.hard_loading_factor, operation.hard_voltage_excess
    return LimitScope(grid, p_responds, units.regulates & ~saturates, *hard, operation.unbalance_limit)


def with_controls(case: Case, names: tuple[str, ...]) -> Case:
    """The same case under other control rules, or under none."""
    operation = replace(case.operation, controls=names)
    return case_on(case.grid, case.injections, operation, case.controls.plants.rated)


def with_q_limits_kept(case: Case) -> Case:
    """The same case with no saturation, so that a generator's Q range is a limit."""
    operation = replace(case.operation, enforce_q_limits=False)
    return case_on(case.grid, case.injections, operation, case.controls.plants.rated)


def base_power_flow(grid: Grid) -> np.ndarray:
    """(n,) voltages at the network's own values, with the imbalance on the slack. NaN if none is found."""
    case = build_case(grid)
    equations = case.equations(shared=False)
    return solve_single(equations, case.schedule(case.own_setpoints()).inputs(equations)).voltage[:, 0]
