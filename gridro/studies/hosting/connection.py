"""A case with a new plant, or a new load, of any size at some of its nodes.

Each site is one more unit of the grid, and its power is one more column of the samples.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridro.documents import Breach, LimitFacts
from gridro.errors import InputError, some
from gridro.evaluation.breaches import breaches
from gridro.evaluation.ceiling import severe_margins
from gridro.evaluation.extremes import ExtremeRecorder
from gridro.evaluation.scan import Recorder, scan
from gridro.evaluation.severity import Severity, breach_list
from gridro.grid.case import Case
from gridro.grid.controls.choice import choose_controls, names_plant_rule, scope_of
from gridro.grid.controls.combined import Controls
from gridro.grid.controls.rule import Scope
from gridro.grid.flows import Point, solve_base_case
from gridro.grid.limits.limit import TOLERANCE
from gridro.grid.network.model import Grid, Units
from gridro.grid.network.outages import in_words
from gridro.grid.scenarios.injections import Injections, map_samples
from gridro.grid.scenarios.samples import Column, Samples
from gridro.grid.scenarios.series import Series
from gridro.studies.hosting.breakages import HOLDS, BreakageRecorder, Breakages, WorstSeen

_FIXED_RULES = "cap=0.7, volt-var=vde4105, volt-watt=ieee1547 or cos-phi-p"
_ELEMENT = "new"  # the table that the sites' units belong to


def fixed_rules(grid: Grid, names: tuple[str, ...]) -> Controls:
    """The rules of these checked names for a plant of 1 MW. Raises `InputError` if one needs tuning."""
    grid = _with_idle_units(grid, np.zeros(1, dtype=int), 1.0, None)
    at_peak = map_samples(grid, Samples((Column(_ELEMENT, 0, "p_mw"),), np.ones((1, 1))), grid.units.sign > 0)
    refused = [name for name in names if not names_plant_rule([name])]
    if not refused:
        controls = choose_controls(scope_of(grid, at_peak), names)
        if not (refused := [rule.name for rule in controls.rules if len(rule.parameters)]):
            return controls
    raise InputError(
        f"A hosting study tunes nothing, so it cannot use {some(refused)}. Give the new plant a fixed rule, "
        f"such as {_FIXED_RULES}. Taps stay at the network's tap_pos."
    )


@dataclass(frozen=True, eq=False)
class NewUnit:
    """What is to be connected."""

    profile: np.ndarray  # (S,) its power per MW of its size
    sign: float = 1.0  # +1 generates, -1 consumes
    rules: tuple[str, ...] = ()  # as `fixed_rules` has checked them
    phase: int | None = None  # None for all that a site has

    @property
    def acts(self) -> np.ndarray:
        """(S,) bool. A unit with no rule does nothing in a sample in which its profile is zero."""
        return (self.profile != 0) | bool(self.rules)


@dataclass(frozen=True)
class Cause:
    """What sets a size."""

    text: str
    limit: LimitFacts | None  # None where the power flow ends first


@dataclass(frozen=True, eq=False)
class Connection:
    """A grid at fixed setpoints, and the sites at which the new unit may be connected."""

    case: Case  # its grid has an idle unit at each site
    samples: Samples  # what the other units give
    point: Point
    unit: NewUnit
    sites: np.ndarray  # positions in Units
    expected_solves: int  # samples times sites, in the whole study

    @staticmethod
    def of(case: Case, samples: Samples, unit: NewUnit, nodes: np.ndarray) -> "Connection":
        """`case` has these samples and no rules. The `nodes` are distinct."""
        # The rules are for the new unit alone. So the other plants give their power as any sampled unit does.
        values, (plant, column, scaling) = samples.values.copy(), sp.find(case.injections.to_plants.real)
        plants = case.controls.plants
        most = np.where(
            np.isin(plants.units, plants.inverters.unit), np.inf, plants.p_max
        )  # those stay plants
        given = np.minimum(values[:, column] * scaling, most[plant])
        values[:, column] = given / scaling
        grid = _with_idle_units(case.grid, nodes, unit.sign, unit.phase)
        samples = replace(samples, values=values)
        injections = map_samples(grid, samples, np.zeros(len(grid.units), dtype=bool))
        controls = choose_controls(scope_of(grid, injections), ())
        with_sites = Case(grid, injections, controls, case.operation, case.operating_cases)
        point = solve_base_case(with_sites, with_sites.own_setpoints())
        sites = np.arange(len(case.grid.units), len(grid.units))
        return Connection(with_sites, samples, point, unit, sites, len(sites) * len(samples))

    def __len__(self) -> int:
        """The number of samples."""
        return len(self.samples)

    def at(self, places: np.ndarray) -> "Connection":
        """Only the sites in these places. An outage that cuts one of them off is skipped, as for any unit."""
        sites = self.sites[places]
        nodes = self.case.grid.units.node[sites]
        kept = [
            operating.label
            for operating in self.case.operating_cases
            if operating.outage is not None and not np.isin(nodes, operating.outage.dead).any()
        ]
        case = self.case if kept == self.case.outages else self.case.with_outages(kept)
        return replace(self, case=case, sites=sites)

    @property
    def unchanged(self) -> "Connection":
        """With no site, and so with every outage."""
        return self.at(np.zeros(0, dtype=int))

    def case_with(self, sizes: np.ndarray, rows: np.ndarray) -> Case:
        """The case on these samples, with (sites,) MW connected."""
        values = np.hstack([self.samples.values[rows], np.outer(self.unit.profile[rows], sizes)])
        # No rule acts on a plant that has no rated power.
        plants, size_of_unit = self._scope.plants, np.zeros(len(self.case.grid.units))
        size_of_unit[self.sites] = sizes
        rated = size_of_unit[plants.units]
        scope = replace(self._scope, plants=replace(plants, rated=rated, peak=rated))
        controls = choose_controls(scope, self.unit.rules if sizes.any() else ())
        series = Series(values, None if self.samples.times is None else self.samples.times[rows])
        return replace(self.case, injections=self._injections.of(series), controls=controls)

    def solve(
        self,
        sizes: np.ndarray,
        rows: np.ndarray,
        outages: Collection[str] | None = None,
        *,
        floor: np.ndarray | None = None,
        with_margins: bool = False,
        intact: Sequence[Recorder] = (),
    ) -> Breakages:
        """Scan these samples with (sites,) MW connected, in the intact network and in these outages or all.

        A limit breaks below its (m,) `floor`, which is `own_floor` by default.
        """
        part = self.case if outages is None else self.case.with_outages(outages)
        floor = self.own_floor if floor is None else floor
        recorder = BreakageRecorder(self.case, part, floor, rows, with_margins)
        if len(rows):
            rounds = max(self.expected_solves // len(rows), 1)
            case = self.case_with(sizes, rows).with_outages(part.outages)
            scan(case, self.point, intact=intact, everywhere=[recorder], rounds=rounds)
        return recorder.breakages()

    def survey(self, sizes: np.ndarray, rows: np.ndarray) -> tuple[Breakages, WorstSeen]:
        """Scan these samples in all outages, and keep the worst values too."""
        extremes = ExtremeRecorder(self.case.grid)
        found = self.solve(sizes, rows, intact=[extremes])
        is_severe = found.not_converged > 0 or bool((found.least < self.ceiling_floor).any())
        return found, WorstSeen(extremes.document(), found.not_converged, is_severe)

    def breaches(self, sizes: np.ndarray) -> list[Breach]:
        """The limits that break in any sample, worst first."""
        case = self.case_with(sizes, np.arange(len(self)))
        return breach_list(Severity.of(case, self.point, breaches(case, self.point)))

    @cached_property
    def own_floor(self) -> np.ndarray:
        """(m,) the margin below which each limit is broken."""
        return np.full(len(self.case.limits), -TOLERANCE)

    @cached_property
    def ceiling_floor(self) -> np.ndarray:
        """(m,) the margin below which its breach is severe."""
        return severe_margins(self.case)

    def outages_of(self, causes: np.ndarray) -> frozenset[str]:
        """The labels of the operating cases in which these causes arise."""
        count, ends = len(self.case.limits), [run.stop for _, run in self.case]
        numbers = np.where(causes < count, np.searchsorted(ends, causes, side="right"), causes - count)
        return frozenset(self.case.operating_cases[number].label for number in np.unique(numbers))

    def cause(self, number: int) -> Cause | None:
        """From its number in `Breakages`."""
        if number == HOLDS:
            return None
        if number < len(self.case.limits):
            limit = self.case.limits.describe(number)
            return Cause(limit["limit"], limit)
        (outage,) = self.outages_of(np.array([number]))
        return Cause(f"no power flow with {in_words(outage)} out" if outage else "no power flow", None)

    @cached_property
    def _injections(self) -> Injections:
        """The map from the samples' columns, followed by one column for each site."""
        grid, is_plant = self.case.grid, np.zeros(len(self.case.grid.units), dtype=bool)
        is_plant[self.sites] = bool(self.unit.rules)
        columns = [Column(_ELEMENT, number, "p_mw") for number in grid.units.index[self.sites].tolist()]
        mean = np.append(self.case.injections.mean, np.zeros(len(columns)))
        return map_samples(grid, Samples((*self.samples.columns, *columns), mean[None]), is_plant)

    @cached_property
    def _scope(self) -> Scope:
        return scope_of(self.case.grid, self._injections)


def _with_idle_units(grid: Grid, nodes: np.ndarray, sign: float, phase: int | None) -> Grid:
    """One more unit at each of these rising nodes, with no power and no limits."""
    own, count = grid.units, len(nodes)
    unless_zero = {"element": _ELEMENT, "index": np.arange(count), "name": "", "node": nodes, "sign": sign}
    unless_zero |= {"scaling": 1.0, "sn_mva": np.nan, "vm": np.nan}
    unless_zero |= {"p_min": -np.inf, "p_max": np.inf, "q_min": -np.inf, "q_max": np.inf}
    columns = {}
    for field in fields(Units):
        old = getattr(own, field.name)
        value = np.asarray(unless_zero.get(field.name, np.zeros((), old.dtype)))
        columns[field.name] = np.concatenate([old, np.broadcast_to(value, (count, *old.shape[1:]))])
    meters, phases = grid.meters, grid.phases
    if phases is not None:
        at = np.flatnonzero(np.isin(meters.node, nodes) & ((meters.phase == phase) | (phase is None)))
        phases = phases.with_ports_at(at, len(own) + np.searchsorted(nodes, meters.node[at]))
    return replace(grid, units=Units(**columns), phases=phases)
