"""Cuts and the cost as linear functions of the decisions, near an iterate."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridro.evaluation.flows import ScenarioFlows, mean_weights, scenario_flows
from gridro.grid.case import Case, Objective
from gridro.grid.flows import Columns, SampleStates, base_state
from gridro.grid.gradients import (
    Effects,
    Gradients,
    Partials,
    changes,
    cost_partials,
    form_values,
    margin_partials,
    rule_effects,
    sample_gradients,
)
from gridro.grid.schedule import Solved
from gridro.opf.decisions import Decisions, quantities
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.steps.cuts import Cuts
from gridro.sparse import assemble, scale_rows, selection

# The parts of the reach at which the cost is taken, to either side: enough to show where it bends.
COST_POINTS = np.array([-1.0, -0.3, 0.3, 1.0])


@dataclass(frozen=True, eq=False)
class _Term:
    """What one operating case adds to some rows."""

    rows: np.ndarray
    samples: SampleStates  # one for each of those rows
    gradients: Gradients


@dataclass(frozen=True, eq=False)
class CutRows:
    """One row for each cut, and more where a cut is on one limit with several forms, as a loading is."""

    cut: np.ndarray  # (R,)
    on_limits: sp.csr_array  # (R, m)
    on_forms: sp.csr_array  # (R, f) over the forms of the intact network
    values: np.ndarray  # (R,)
    terms: tuple[_Term, ...]

    def __len__(self) -> int:
        return len(self.cut)

    def gradient(self, problem: DispatchProblem, reach: np.ndarray | float) -> np.ndarray:
        """(R, d). In the parameters it is a secant, over `reach` to either side."""
        case, decisions = problem.case, problem.decisions
        total = np.zeros((len(self), len(decisions)))
        for term in self.terms:
            setpoints = term.samples.schedule.setpoints
            by_decision = by_setpoints(
                case, decisions, decisions.to_quantities, term.gradients, decisions.vector(setpoints)
            )
            ahead, behind = (_moved(decisions, setpoints.parameters, way * reach) for way in (1, -1))
            change = changes(rule_effects(case, term.samples, ahead, behind), term.gradients, len(ahead))
            by_decision[decisions.parameters] = change / np.maximum(ahead - behind, 1e-300)[:, None]
            total[term.rows] += by_decision.T
        return np.nan_to_num(total)


def linearise_cuts(problem: DispatchProblem, flows: ScenarioFlows, cuts: Cuts) -> CutRows:
    case, is_single = problem.case, np.diff(cuts.weights.indptr) == 1
    cut, values, terms = [np.arange(len(cuts))], [cuts.values], []
    on_intact_forms = sp.coo_array((0, len(case.intact.limits.forms(case.grid))))
    intact_rows = np.zeros(0, dtype=int)
    for (operating, run), states in zip(case, flows.states, strict=True):
        weights = cuts.weights[:, run]
        involved = np.flatnonzero(np.diff(weights.indptr))
        if len(involved) == 0:
            continue
        samples = _critical_states(case, flows, states, cuts.samples[involved])
        on_forms, owner, room = _form_rows(case, samples, weights[involved], is_single[involved])
        rows = np.append(involved, sum(map(len, cut)) + np.arange(len(room)))
        cut.append(involved[owner[len(involved) :]])
        values.append(cuts.values[cut[-1]] + room)
        samples = samples.take(owner)

        def partials(solved: Solved, members: Columns, on=on_forms, limits=operating.limits) -> Partials:  # type: ignore[no-untyped-def]
            return margin_partials(limits, solved, on[members])

        terms.append(_Term(rows, samples, sample_gradients(case, flows.point, samples, partials)))
        if operating is case.intact:
            on_intact_forms, intact_rows = sp.coo_array(on_forms), rows
    owners = np.concatenate(cut)
    entries = (intact_rows[on_intact_forms.row], on_intact_forms.col, on_intact_forms.data)
    on_forms = assemble((len(owners), on_intact_forms.shape[1]), entries)
    return CutRows(owners, cuts.weights[owners], on_forms, np.concatenate(values), tuple(terms))


def _critical_states(
    case: Case, flows: ScenarioFlows, states: SampleStates, samples: sp.csr_array
) -> SampleStates:
    """The state of each cut's sample. A combination of samples gets a power flow of its own."""
    if (np.diff(samples.indptr) == 1).all():
        return states.take(samples.indices)
    alone = case.with_outages({states.operating.label})

    def solved_at(weights: sp.csr_array) -> SampleStates:
        return scenario_flows(alone.on(case.injections.mixed(weights)), flows.point).states[-1]

    solved = solved_at(samples)
    if (failed := ~solved.states.converged).any():  # the sample that weighs most stands in for it
        heaviest = selection(samples.argmax(axis=1), samples.shape[1])
        return solved_at(scale_rows(samples, ~failed) + scale_rows(heaviest, failed))
    return solved


def _form_rows(
    case: Case, samples: SampleStates, weights: sp.csr_array, is_single: np.ndarray
) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """Each cut on the worst form of each of its limits, then the single limits on their other forms.

    Returns the rows' weights on the forms, each row's cut, and how much more room the other forms have.
    """
    limits, terms = samples.operating.limits, sp.coo_array(weights)
    form_limit = limits.forms(case.grid).limit
    of_limit = assemble((len(limits), len(form_limit)), (form_limit, np.arange(len(form_limit)), 1.0))
    term, form = of_limit[terms.col].nonzero()
    cut, value = terms.row[term], np.zeros(len(form))
    for members, _, solved in samples.by_network(case):
        place = np.full(weights.shape[0], -1)
        place[members] = np.arange(len(solved.schedule))
        here = place[cut] >= 0
        value[here] = form_values(limits.forms(solved.grid), solved, form[here], place[cut[here]])

    order = np.lexsort((value, term))
    worst = order[np.flatnonzero(np.diff(term[order], prepend=-1))]
    others = np.setdiff1d(np.flatnonzero(is_single[cut]), worst)
    extra_rows = weights.shape[0] + np.arange(len(others))
    on_forms = assemble(
        (weights.shape[0] + len(others), len(form_limit)),
        (cut[worst], form[worst], terms.data),
        (extra_rows, form[others], terms.data[term[others]]),
    )
    room = terms.data[term[others]] * (value[others] - value[worst[term[others]]])
    return on_forms, np.append(np.arange(weights.shape[0]), cut[others]), room


@dataclass(frozen=True, eq=False)
class CostSlopes:
    """How the objective moves with the decisions."""

    samples: SampleStates  # over which the objective is a mean
    weights: np.ndarray  # (K,)
    gradients: Gradients  # in a few of them
    nearest: np.ndarray  # (K,) the one among those few that stands for each sample

    def gradient(self, problem: DispatchProblem) -> np.ndarray:
        """(d,) in the setpoints, and zero in the parameters."""
        decisions, share = (
            problem.decisions,
            np.bincount(self.nearest, self.weights, self.gradients.by_vm.shape[1]),
        )
        vector = decisions.vector(self.samples.schedule.setpoints)
        return by_setpoints(problem.case, decisions, decisions.to_quantities, self.gradients, vector) @ share

    def curves(self, problem: DispatchProblem, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each parameter's moves at the `COST_POINTS`, and the changes in cost, both (4, p)."""
        case, now = problem.case, self.samples.schedule.setpoints.parameters
        moves, costs = np.zeros((2, len(COST_POINTS), len(now)))
        for row, part in enumerate(COST_POINTS):
            moved = _moved(problem.decisions, now, part * reach)
            effects = rule_effects(case, self.samples, moved, now)
            change = changes(effects, self.gradients, len(now), self.nearest)
            moves[row], costs[row] = (
                moved - now,
                (change + _own_curvature(case, effects, change.shape)) @ self.weights,
            )
        return moves, costs


def linearise_cost(problem: DispatchProblem, flows: ScenarioFlows) -> CostSlopes:
    """Marginal costs follow the total injection, so a few samples along that stand for all."""
    case, point, samples = problem.case, flows.point, flows.states[0]
    if case.operation.objective is Objective.EXPECTED:
        weights = mean_weights(case.injections, samples.states.converged)
        if not weights.all():
            samples, weights = samples.take(np.flatnonzero(weights)), weights[weights > 0]
    else:
        solved = base_state(case, point)
        samples, weights = (
            SampleStates(case.intact, solved.schedule, solved.states, point.taps[:, None]),
            np.ones(1),
        )
    order = np.argsort(samples.states.response.real.sum(axis=0), kind="stable")
    bins = min(problem.settings.trust_region.cost_samples, len(order))
    nearest = np.empty(len(order), dtype=int)
    nearest[order] = np.arange(len(order)) * bins // len(order)
    middles = order[((np.arange(bins) + 0.5) * len(order) / bins).astype(int)]
    gradients = sample_gradients(case, point, samples.take(middles), lambda solved, _: cost_partials(solved))
    return CostSlopes(samples, weights, gradients, nearest)


def by_setpoints(
    case: Case, decisions: Decisions, to_quantities: sp.csr_array, gradients: Gradients, vector: np.ndarray
) -> np.ndarray:
    """(d, K) the gradients in the decisions, through the units' power and the regulated voltages."""
    by_decision = to_quantities.T @ quantities(gradients.by_unit)
    regulated = np.searchsorted(case.equations().regulated, decisions.nodes)
    by_decision[decisions.voltages] = gradients.by_vm[regulated] / (
        2 * np.sqrt(vector[decisions.voltages, None])
    )
    return by_decision


def _moved(decisions: Decisions, parameters: np.ndarray, move: np.ndarray | float) -> np.ndarray:
    """Within their bounds."""
    return np.clip(
        parameters + move, decisions.lower[decisions.parameters], decisions.upper[decisions.parameters]
    )


def _own_curvature(case: Case, effects: list[Effects], shape: tuple[int, ...]) -> np.ndarray | float:
    """(p, K) what units with quadratic costs pay for these effects, beyond the first order."""
    p_curvature, q_curvature = case.grid.units.p_cost[:, 2], case.grid.units.q_cost[:, 2]
    if not (p_curvature.any() or q_curvature.any()):
        return 0.0
    total = np.zeros(shape)
    for effect in effects:
        paid = p_curvature[effect.units, None] * effect.change.real**2
        paid += q_curvature[effect.units, None] * effect.change.imag**2
        total[effect.parameters] += effect.layer @ paid
    return total
