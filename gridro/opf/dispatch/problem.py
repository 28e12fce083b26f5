"""A dispatch problem: a case, what is to be minimised, and how its steps are taken."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridro.evaluation.flows import ScenarioFlows, expected_cost
from gridro.grid.case import Case
from gridro.grid.scenarios.injections import Injections
from gridro.opf.decisions import Decisions
from gridro.opf.dispatch.settings import SETTINGS, Settings
from gridro.opf.engine import Engine
from gridro.opf.model.elastic import cost_scale
from gridro.opf.model.formulation import Formulation, fixed_voltage_nodes, formulate

_BARELY = 1.02  # samples that pass a plant's P limit by less bend its share too little to matter to a step


@dataclass(frozen=True, eq=False)
class DispatchProblem:
    case: Case
    model: Formulation  # of the base case at the network's own values
    engine: Engine
    settings: Settings = SETTINGS
    polishing: bool = False  # it starts from the optimum of a like problem, so its steps can be short

    @staticmethod
    def of(case: Case, engine: Engine, settings: Settings = SETTINGS) -> "DispatchProblem":
        return DispatchProblem(case, formulate(case), engine, settings)

    def on(self, injections: Injections) -> "DispatchProblem":
        """The same problem on some of its samples."""
        return replace(self, case=self.case.on(injections))

    @property
    def decisions(self) -> Decisions:
        return self.model.decisions

    @property
    def minimises_expected_cost(self) -> bool:
        """Otherwise it minimises the cost at the mean of the samples."""
        return self.case.operation.controls is not None

    def cost(self, flows: ScenarioFlows) -> float:
        return expected_cost(self.case, flows) if self.minimises_expected_cost else flows.point.cost

    @cached_property
    def has_exact_model(self) -> bool:
        """Whether the QCQP gives the cost and the base case exactly, so that steps need only be damped."""
        plants = self.case.controls.plants
        return (
            base_case_is_exact(self.case, self.decisions)
            and not (plants.peak > _BARELY * plants.p_max).any()
            and not self.case.operation.enforce_q_limits
            and not self.minimises_expected_cost
        )

    @cached_property
    def steps_by_lp(self) -> bool:
        """An LP is quicker than the QCQP, and as good a guide unless generators are dispatched."""
        if self.has_exact_model or self.engine.master != "auto":
            return False
        decisions, units = self.decisions, self.case.grid.units
        decides_p = decisions.chosen[decisions.powers] & (decisions.quantity < len(units))
        shares = self.case.controls.balancing is not None or (units.slack_weight[~units.slack] > 0).any()
        regulates = (units.regulates & ~units.slack).any()
        return not (decides_p.any() or shares or regulates)

    @cached_property
    def least_deviations(self) -> np.ndarray:
        """(m,) zero for the limits that have an exact row in the base case."""
        least = self.settings.cuts.least_deviation * self.case.limits.scale
        if self.has_exact_model:
            least[: len(self.case.intact.limits)] = 0.0
        return least

    @property
    def is_large(self) -> bool:
        nodes, settings = len(self.case.grid.nodes), self.settings
        voltages = nodes * len(self.case.injections) * len(self.case.operating_cases)
        if self.case.operation.enforce_q_limits:
            voltages *= settings.saturation_work
        return nodes > settings.large_nodes or voltages > settings.large_voltages

    def worthwhile(self, cost: float) -> float:
        """The least gain on this cost that is worth another round."""
        tolerance = self.settings.tolerance_when_large if self.is_large else self.settings.tolerance
        return tolerance * abs(cost) + 1e-7 * cost_scale(self.model.problem)


def base_case_is_exact(case: Case, decisions: Decisions) -> bool:
    """Whether `formulate` needs no reference point: rules are linear, and no power follows the voltage."""
    grid, controls, plants = case.grid, case.controls, case.controls.plants
    if (
        len(controls.plant_rules) < len(controls.rules)
        or grid.units.const_z.any()
        or grid.units.const_i.any()
    ):
        return False
    if not all(rule.is_linear for rule, _ in controls.plant_rules):
        return False
    # A generator whose voltage is a choice has no need to saturate at the mean. One with a fixed voltage may.
    slacks = grid.units.node[grid.units.slack]
    if case.operation.enforce_q_limits and len(np.setdiff1d(fixed_voltage_nodes(decisions), slacks)):
        return False
    mean = case.injections.at_mean.at_plants.real[:, 0]
    clipped = (plants.p_min > 0) | (mean > plants.p_max)
    return not (controls.rules and clipped.any())
