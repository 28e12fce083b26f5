"""A dispatch problem: a case, what is to be minimised, and how its steps are taken."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridro.evaluation.flows import ScenarioFlows, expected_cost
from gridro.grid.case import Case, Objective
from gridro.grid.cost import marginal_costs, priced_units
from gridro.grid.flows import Point, solve_base_case
from gridro.opf.decisions import Decisions, decisions_of, quantities
from gridro.opf.dispatch.settings import SETTINGS, Settings
from gridro.opf.engine import Engine

_ROUNDING = 1e-7  # p.u. of power: a gain worth less is rounding, also where the cost is near zero


@dataclass(frozen=True, eq=False)
class DispatchProblem:
    case: Case
    decisions: Decisions
    free: np.ndarray  # (d,) bool: the decisions that the loop's steps move. Those that are listed are not.
    engine: Engine
    settings: Settings

    @staticmethod
    def of(case: Case, engine: Engine, settings: Settings = SETTINGS) -> "DispatchProblem":
        decisions = decisions_of(case)
        return DispatchProblem(case, decisions, decisions.chosen & (decisions.step == 0), engine, settings)

    def on(self, case: Case) -> "DispatchProblem":
        """The same problem with other samples, or with fewer outages."""
        return replace(self, case=case)

    def point(self, vector: np.ndarray, near: Point | None = None) -> Point:
        """The point of these decisions, moved within their bounds."""
        guess = near.voltage if near is not None and near.converged else None
        return solve_base_case(self.case, self.decisions.setpoints(vector), guess)

    def cost(self, flows: ScenarioFlows) -> float:
        if self.case.operation.objective is Objective.EXPECTED:
            return expected_cost(self.case, flows)
        return flows.point.cost

    @cached_property
    def steps_by_lp(self) -> bool:
        """An LP is quicker than the QCQP, and as good a guide unless generators are dispatched."""
        if self.case.grid.phases is not None:  # which has no QCQP
            return True
        if self.engine.master != "auto":
            return False
        decisions, units = self.decisions, self.case.grid.units
        decides_p = decisions.chosen[decisions.powers] & (decisions.quantity < len(units))
        shares = len(self.case.controls.sharing) > 0 or (units.slack_weight[~units.slack] > 0).any()
        regulates = (units.regulates & ~units.slack).any()
        return not (decides_p.any() or shares or regulates)

    @cached_property
    def price(self) -> float:
        """About what one p.u. of the costliest power costs."""
        grid = self.case.grid
        own = self.case.own_setpoints().power[priced_units(grid), None]
        return float(grid.base_mva * np.abs(quantities(marginal_costs(grid, own))).max(initial=0.0)) or 1.0

    @property
    def voltages(self) -> int:
        """How many a round solves for, which measures its work."""
        return self.case.grid.state_size * len(self.case.injections) * len(self.case.operating_cases)

    def worthwhile(self, cost: float) -> float:
        """The least gain on this cost that is worth another round."""
        settings, tolerance = self.settings, self.settings.tolerance
        if self.case.grid.state_size > settings.large_nodes or self.voltages > settings.large_voltages:
            tolerance = settings.rough_tolerance
        return tolerance * abs(cost) + _ROUNDING * self.price
