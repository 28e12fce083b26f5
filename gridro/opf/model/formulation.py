"""The base case of a grid as a QCQP. `formulate` lists its variables and constraints.

The voltages are the complex variables. All else is an auxiliary variable, and each block has a name.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridro.grid.case import Case
from gridro.grid.flows import Point, SampleStates, base_state, point_of, solve_base_case
from gridro.grid.gradients import rule_effects
from gridro.grid.limits.limit import Forms
from gridro.grid.network.model import Grid
from gridro.opf.decisions import Decisions, decisions_of, quantities
from gridro.opf.model.lifting import pattern_of, power_forms, slack_pairs, voltage_rows
from gridro.qcqp.problem import QCQP, unconstrained
from gridro.sparse import assemble, widen

_SNAP = 1e-7  # p.u.: an interior-point method stops about this far short of a bound


@dataclass(frozen=True, eq=False)
class BaseCase:
    """The base case near a reference point. There each unit's power is affine in the decisions."""

    grid: Grid  # with the reference point's taps
    decisions: Decisions
    to_quantities: sp.csr_array  # (2u, d): all units' P and then Q are this @ decisions + `rest`
    rest: np.ndarray
    reference: np.ndarray  # (d,) the decisions at that point
    vm_squared: np.ndarray  # (n,) there, which is not the setpoint's at a saturated generator
    forms: Forms  # of the intact network's limits


@dataclass(frozen=True, eq=False)
class Formulation:
    case: Case
    base: BaseCase
    problem: QCQP  # the cost, and all rows but the balances and the limits

    @property
    def decisions(self) -> Decisions:
        return self.base.decisions

    @cached_property
    def balanced(self) -> QCQP:
        """The power-flow equations, with no limits yet."""
        (p_rows, q_rows), (p_demand, q_demand) = self.delivered, self.demand
        problem = self.problem.with_rows(p_rows, p_demand, p_demand, "P balance")
        return problem.with_rows(q_rows, q_demand, q_demand, "Q balance")

    @cached_property
    def delivered(self) -> tuple[sp.csr_array, sp.csr_array]:
        """(n, width) each: the P and the Q that decisions and branches bring to each node, p.u."""
        grid, problem, count = self.base.grid, self.problem, len(self.base.grid.nodes)
        leaving = widen(power_forms(problem.pattern, np.arange(count), grid.ybus), problem.width)
        decided = sp.block_diag([self.case.grid.unit_to_node] * 2) @ _quantity_rows(problem, self.base)
        rows = sp.csr_array(decided - leaving)
        return rows[:count], rows[count:]

    @cached_property
    def demand(self) -> tuple[np.ndarray, np.ndarray]:
        """(n,) each: the P and the Q that the other units take there."""
        p, q = np.split(self.base.rest, 2)
        return -(self.case.grid.unit_to_node @ p), -(self.case.grid.unit_to_node @ q)

    @cached_property
    def margins(self) -> tuple[sp.csr_array, np.ndarray]:
        """Rows (f, width) and offsets (f,), so that the limits' forms are rows @ z + offsets."""
        return _margin_rows(self.problem, self.base)

    def auxiliaries(self, point: Point) -> np.ndarray:
        """The auxiliary variables at a point."""
        problem, blocks = self.problem, self.problem.aux_blocks
        u = np.zeros(problem.aux_count)
        u[blocks["decisions"]] = self.decisions.vector(point.setpoints)
        flows = problem.rows[problem.row_blocks["branch flows"]][:, : problem.pattern.width]
        u[blocks["branch flows"]] = flows @ problem.pattern.lift(point.voltage)
        paid = self.base.grid.pieces.costs(quantities(point.power))
        u[blocks["piecewise costs"]] = (
            paid / problem.objective[problem.aux_columns(blocks["piecewise costs"])]
        )
        return u

    def lift(self, point: Point) -> np.ndarray:
        return self.problem.lift(point.voltage, self.auxiliaries(point))

    def decided(self, u: np.ndarray) -> np.ndarray:
        """The decisions among the auxiliary variables, with a parameter that is all but at a bound on it."""
        decisions, vector = self.decisions, u[self.problem.aux_blocks["decisions"]]
        reach = _SNAP / np.clip(self.power_per_step, 1e-3, 1.0)
        for bound in (decisions.lower, decisions.upper):
            close = np.abs(vector - bound) < reach
            close[: decisions.parameters.start] = False
            vector = np.where(close, bound, vector)
        return vector

    def point(self, x: np.ndarray, u: np.ndarray) -> Point:
        """A solver's decisions, with a base case of their own from the power flow."""
        return solve_base_case(self.case, self.decisions.setpoints(self.decided(u)), x)

    @cached_property
    def power_per_step(self) -> np.ndarray:
        """(d,) the p.u. of power that a unit step in each decision moves."""
        return abs(self.base.to_quantities).sum(axis=0) / self.base.grid.base_mva


def formulate(case: Case, reference: Point | None = None, reach: np.ndarray | float = 1.0) -> Formulation:
    """The QCQP of the base case.

    It is exact where the rules are linear and no power depends on the voltage. Otherwise it is a local model
    around `reference`, with secants that `reach` (p,) to either side of each parameter.
    """
    case.grid.require_balanced("The QCQP")
    base = _base_case(case, reference, reach)
    pattern = pattern_of(base.grid, base.forms)
    problem = unconstrained(pattern, np.zeros(pattern.width))

    problem = problem.with_auxiliaries(base.decisions.lower, base.decisions.upper, "decisions")
    problem = _variable_branch_flows(problem, base)
    problem = _variable_piecewise_costs(problem, base)

    problem = _objective_polynomial_costs(problem, base)

    problem = _constraint_voltage_setpoints(problem, base)
    problem = _constraint_slack_angles(problem, base)
    problem = _constraint_parameter_sums(problem, base)
    return Formulation(case, base, problem)


def base_case_is_exact(case: Case, decisions: Decisions) -> bool:
    """Whether `formulate` needs no reference point: rules are linear, and no power follows the voltage."""
    grid, controls, plants = case.grid, case.controls, case.controls.plants
    if grid.phases is not None or grid.units.const_z.any() or grid.units.const_i.any():
        return False
    if not all(rule.is_linear for rule in controls.rules):
        return False
    # A generator whose voltage is a choice has no need to saturate at the mean. One with a fixed voltage may.
    slacks = grid.units.node[grid.units.slack]
    if case.operation.enforce_q_limits and len(np.setdiff1d(fixed_voltage_nodes(decisions), slacks)):
        return False
    mean = case.injections.at_mean.at_plants.real[:, 0]
    clipped = (plants.p_min > 0) | (mean > plants.p_max)
    return not (controls.rules and clipped.any())


def _base_case(case: Case, reference: Point | None, reach: np.ndarray | float) -> BaseCase:
    decisions, grid = decisions_of(case), case.grid
    if reference is None:
        setpoints = decisions.setpoints(decisions.vector(case.own_setpoints()))
        voltage = np.ones(len(grid.nodes), dtype=complex)
        voltage[grid.units.node[grid.units.regulates]] = setpoints.vm[grid.units.regulates]
        reference = point_of(case, setpoints, voltage)
    solved, now = base_state(case, reference), reference.setpoints.parameters
    ahead = np.minimum(now + reach, decisions.upper[decisions.parameters])
    behind = np.maximum(now - reach, decisions.lower[decisions.parameters])
    mean = SampleStates(case.intact, solved.schedule, solved.states, reference.taps[:, None])
    to_quantities = decisions.to_quantities
    for effect in rule_effects(case, mean, ahead, behind):
        parameter, target = effect.layer.nonzero()
        parameter = parameter + effect.parameters.start
        slope = effect.change[target, 0] / np.maximum(ahead - behind, 1e-300)[parameter]
        unit, column = effect.units[target], decisions.parameters.start + parameter
        terms = (unit, column, slope.real), (len(grid.units) + unit, column, slope.imag)
        to_quantities = to_quantities + assemble(to_quantities.shape, *terms)
    vector = decisions.vector(reference.setpoints)
    rest = quantities(reference.power) - to_quantities @ vector
    forms = case.intact.limits.forms(solved.grid)
    return BaseCase(solved.grid, decisions, to_quantities, rest, vector, solved.vm_squared[:, 0], forms)


def _variable_branch_flows(problem: QCQP, base: BaseCase) -> QCQP:
    """The P, then the Q, at each branch end that is rated in MVA, as fractions of its limit."""
    forms = base.forms.take(rated_in_mva(base.forms))
    # Such a form's row a is the current over its limit.
    entries = forms.form, forms.node, forms.value * (forms.factor == 0)
    currents = assemble((len(forms), len(base.grid.nodes)), entries)
    flows = power_forms(problem.pattern, forms.mva_node, currents)
    free = np.full(flows.shape[0], np.inf)
    problem = problem.with_auxiliaries(-free, free, "branch flows")
    rows = widen(flows, problem.width) - _variable_rows(problem, "branch flows")
    return problem.with_rows(rows, 0.0, 0.0, "branch flows")


def _variable_piecewise_costs(problem: QCQP, base: BaseCase) -> QCQP:
    """One variable for each cost curve, which lies above all of its pieces."""
    pieces, place = base.grid.pieces, base.grid.pieces.places(len(base.grid.units))
    paid, curve = np.unique(place, return_inverse=True)
    size = np.zeros(len(paid))  # of a cost, so that its variable is of order one
    np.maximum.at(size, curve, np.abs(pieces.slope) * base.grid.base_mva)
    size[size == 0] = 1.0
    free = np.full(len(paid), np.inf)
    problem = problem.with_auxiliaries(-free, free, "piecewise costs")
    variables = _variable_rows(problem, "piecewise costs")
    problem = replace(problem, objective=problem.objective + size @ variables)
    rows = (
        variables[curve] - sp.diags_array(pieces.slope / size[curve]) @ _quantity_rows(problem, base)[place]
    )
    floors = (pieces.intercept + pieces.slope * base.rest[place]) / size[curve]
    return problem.with_rows(rows, floors, name="cost pieces")


def _objective_polynomial_costs(problem: QCQP, base: BaseCase) -> QCQP:
    """z has no products of two decisions, so where several move one unit their cross terms are left out."""
    units, centre = base.grid.units, base.reference
    constant, linear, quadratic = np.concatenate([units.p_cost, units.q_cost]).T
    now = base.to_quantities @ centre + base.rest
    slope, curvature = (
        (linear + 2 * quadratic * now) @ base.to_quantities,
        quadratic @ base.to_quantities.power(2),
    )
    value = float((constant + linear * now + quadratic * now**2).sum())
    return with_quadratic_cost(replace(problem, constant=value), centre, slope, curvature)


def with_quadratic_cost(problem: QCQP, centre: np.ndarray, slope: np.ndarray, curvature: np.ndarray) -> QCQP:
    """Add slope·(d − centre) + curvature·(d − centre)² to the cost, where d are the decisions."""
    columns, objective = problem.aux_columns(problem.aux_blocks["decisions"]), problem.objective.copy()
    objective[columns] += slope - 2 * curvature * centre
    objective[columns + 1] += curvature
    constant = problem.constant + float(curvature @ centre**2 - slope @ centre)
    return replace(problem, objective=objective, constant=constant)


def _constraint_voltage_setpoints(problem: QCQP, base: BaseCase) -> QCQP:
    """Each regulated |V|² is a decision, or else fixed."""
    decisions, squares = base.decisions, sp.eye_array(problem.width, format="csr")
    rows = squares[decisions.nodes] - _variable_rows(problem, "decisions")[decisions.voltages]
    drift = _voltage_drift(base)
    problem = problem.with_rows(rows, drift, drift, "voltage setpoints")
    fixed = fixed_voltage_nodes(decisions)
    return problem.with_rows(squares[fixed], base.vm_squared[fixed], base.vm_squared[fixed], "fixed voltages")


def _constraint_slack_angles(problem: QCQP, base: BaseCase) -> QCQP:
    """The slacks of one island hold the angles between them."""
    pairs, angles = slack_pairs(base.grid)
    each, turn, (i, j) = np.arange(len(pairs)), np.exp(-1j * angles), pairs.T
    sine, cosine = (problem.pattern.forms(each, i, j, part * turn, len(pairs)) for part in (-1j, 1))
    return problem.with_rows(sine, 0.0, 0.0, "slack angles").with_rows(cosine, 0.0, name="slack angles")


def _constraint_parameter_sums(problem: QCQP, base: BaseCase) -> QCQP:
    rows = base.decisions.sums @ _variable_rows(problem, "decisions")
    return problem.with_rows(rows, 1.0, 1.0, "parameter sums")


def fixed_voltage_nodes(decisions: Decisions) -> np.ndarray:
    units = decisions.grid.units
    return np.setdiff1d(units.node[units.regulates], decisions.nodes)


def _margin_rows(problem: QCQP, base: BaseCase) -> tuple[sp.csr_array, np.ndarray]:
    forms, decisions, count = base.forms, base.decisions, len(base.grid.units)
    each, rated = np.arange(len(forms)), rated_in_mva(forms)
    on_units = (each, forms.unit, forms.by_power.real), (each, count + forms.unit, forms.by_power.imag)
    by_quantity = assemble((len(forms), 2 * count), *on_units)
    rows = widen(voltage_rows(problem.pattern, forms), problem.width) + by_quantity @ _quantity_rows(
        problem, base
    )
    flow_squares = problem.aux_columns(problem.aux_blocks["branch flows"]) + 1
    rows += assemble(rows.shape, (np.tile(rated, 2), flow_squares, -0.5))
    offsets = forms.offset + by_quantity @ base.rest

    # Write a limit on a regulated voltage in terms of its setpoint, which makes it a bound or a constant.
    setting = np.concatenate([problem.row_blocks["voltage setpoints"], problem.row_blocks["fixed voltages"]])
    regulated = np.concatenate([decisions.nodes, fixed_voltage_nodes(decisions)])
    on_squares = sp.diags_array(1.0 * (np.diff(rows.indptr) == 1)) @ rows[:, regulated]
    rows = sp.csr_array(rows - on_squares @ problem.rows[setting])
    rows.eliminate_zeros()
    return rows, offsets + on_squares @ problem.lower[setting]


def _voltage_drift(base: BaseCase) -> np.ndarray:
    """By how much each chosen |V|² differs from its setpoint: zero unless the generator is saturated."""
    drift = base.vm_squared[base.decisions.nodes] - base.reference[base.decisions.voltages]
    return np.where(np.abs(drift) < 1e-12, 0.0, drift)


def rated_in_mva(forms: Forms) -> np.ndarray:
    return np.unique(forms.form[forms.mva_node[forms.form] >= 0])


def _variable_rows(problem: QCQP, block: str) -> sp.csr_array:
    """One row for each auxiliary variable of a block, which picks it from z."""
    columns = problem.aux_columns(problem.aux_blocks[block])
    return sp.csr_array(
        (np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), problem.width)
    )


def _quantity_rows(problem: QCQP, base: BaseCase) -> sp.csr_array:
    """(2u, width): all units' P and then Q are these rows @ z + `base.rest`."""
    return sp.csr_array(base.to_quantities @ _variable_rows(problem, "decisions"))
