"""Cuts and costs follow the power flow to first order, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

import gridro
from gridro.api.inputs import read_grid
from gridro.clock import Clock
from gridro.evaluation.flows import scenario_flows
from gridro.grid.assumptions import assumed_case
from gridro.grid.case import Operation
from gridro.grid.flows import solve_base_case
from gridro.io.tables import read_samples
from gridro.opf.dispatch.assessment import assess
from gridro.opf.dispatch.criteria.individual import Individual
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.steps.cuts import Cuts, select_cuts
from gridro.opf.dispatch.steps.linearisation import linearise_cost, linearise_cuts
from gridro.opf.dispatch.steps.qcqp_master import build_master
from gridro.opf.engine import Engine
from gridro.opf.model.formulation import formulate
from tests.grid.reference import bundled, shared_case9


def iterate_of(network, samples, controls, parameters, **operation):
    """An iterate with cuts on every limit but the angles, whose forms follow them only near the limit."""
    grid = read_grid(network)
    case = assumed_case(grid, read_samples(samples, grid), Operation(controls, **operation))[0]
    problem = DispatchProblem.of(case, Engine())
    own = case.own_setpoints()
    setpoints = replace(own, parameters=own.parameters * 0 + parameters(case.controls))
    flows = scenario_flows(case, solve_base_case(case, setpoints))
    count, duals = len(case.limits), 1.0 * (case.limits.kind != "angle")
    iterate = assess(problem, Individual(len(samples) - 5), flows, Clock(), duals=duals)
    return problem, iterate, select_cuts(problem, iterate, Cuts.none(count, len(samples))).cuts


def moved(problem, iterate, step):
    decisions = problem.decisions
    setpoints = decisions.setpoints(decisions.vector(iterate.point.setpoints) + step)
    return scenario_flows(problem.case, solve_base_case(problem.case, setpoints))


def cut_values(cuts, flows):
    return cuts.samples.multiply(cuts.weights @ flows.margins).sum(axis=1)


@pytest.mark.parametrize("name", ["lv-rural", "pglib-30"])
def test_cuts_follow_their_samples_to_first_order(name):
    problem, now, cuts = iterate_of(name, bundled(name)[:100], None, lambda _: 0.9)
    rows = linearise_cuts(problem, now.flows, cuts)
    model = formulate(problem.case)
    master = build_master(model, now, rows, rows.gradient(problem, 1.0), np.zeros(0, dtype=int))
    decisions = problem.decisions
    vector = decisions.vector(now.point.setpoints)
    step = np.random.default_rng(0).normal(0, 5e-5, len(decisions)) * decisions.chosen
    then = moved(problem, now, step * (decisions.lower < vector + step) * (vector + step < decisions.upper))

    qcqp, (cut, first) = master.limited.problem, np.unique(master.cut, return_index=True)
    margins = (qcqp.rows @ model.lift(then.point) - qcqp.lower)[master.limited.rows[first]]
    measured = cut_values(cuts, then) - cuts.values
    assert np.abs(measured).max() > 1e-5
    predicted = np.zeros(len(cuts))
    predicted[cut] = margins - cuts.values[cut]
    assert predicted == pytest.approx(measured, abs=2e-3 * np.abs(measured).max())


def between(field, part):
    return lambda controls: (1 - part) * controls.stacked("start") + part * controls.stacked(field)


@pytest.mark.parametrize(
    ("controls", "parameters"),
    [
        (("share=equal",), between("lower", 0.2)),
        (("cap", "cos-phi-p"), between("lower", 0.35)),
        (("cap=0.8", "volt-var"), between("lower", 0.05)),
        (("volt-watt", "volt-var=ieee1547b"), between("lower", 0.35)),
    ],
)
def test_gradients_of_rules_agree_with_finite_differences(controls, parameters):
    problem, now, cuts = iterate_of("lv-rural", bundled("lv-rural")[:60], controls, parameters)
    assert_gradients_agree(problem, now, cuts, problem.decisions.chosen)


def test_gradients_of_participation_factors_agree_with_finite_differences():
    net = shared_case9()
    samples = gridro.make_samples(net, 60, spread=0.1)
    problem, now, cuts = iterate_of(net, samples, ("balancing",), between("neutral", 0.5))
    free = np.zeros(len(problem.decisions), dtype=bool)
    free[problem.decisions.parameters] = True
    assert_gradients_agree(problem, now, cuts, free, zero_sum=True)


def assert_gradients_agree(problem, now, cuts, free, zero_sum=False):
    decisions, size = problem.decisions, 1e-6
    vector = decisions.vector(now.point.setpoints)
    step = size * np.random.default_rng(1).uniform(-1, 1, len(vector)) * free
    step *= (decisions.lower < vector - size) & (vector + size < decisions.upper)
    if zero_sum:
        step[free] -= step[free].mean()
    ahead, behind = moved(problem, now, step), moved(problem, now, -step)
    measured = (cut_values(cuts, ahead) - cut_values(cuts, behind)) / 2
    gradient = linearise_cuts(problem, now.flows, cuts).gradient(problem, size)[: len(cuts)]
    assert np.abs(measured).max() > 1e-3 * size
    assert gradient @ step == pytest.approx(measured, abs=2e-3 * np.abs(measured).max())

    slopes, run = linearise_cost(problem, now.flows), decisions.parameters
    moves, costs = slopes.curves(problem, np.full(len(vector[run]), size))
    by_parameters = (costs[-1] - costs[0]) / np.maximum(moves[-1] - moves[0], 1e-300)
    predicted = slopes.gradient(problem) @ step + by_parameters @ step[run]
    assert predicted == pytest.approx((problem.cost(ahead) - problem.cost(behind)) / 2, rel=5e-3)


def test_the_scheduled_q_of_a_saturated_generator_moves_nothing():
    net = shared_case9()
    net.gen.loc[0, ["min_q_mvar", "max_q_mvar"]] = -1.0, 1.0
    samples = gridro.make_samples(net, 20, spread=0.05)
    problem, now, cuts = iterate_of(net, samples, None, lambda _: 0.0, enforce_q_limits=True)
    assert now.flows.states[0].states.saturated.any(axis=0).all()
    decisions, gradient = problem.decisions, linearise_cuts(problem, now.flows, cuts).gradient(problem, 1.0)
    reactive = np.flatnonzero(decisions.quantity >= len(problem.case.grid.units))
    assert np.abs(gradient[:, reactive]).max() < 1e-4 * np.abs(gradient).max()
