"""The batch power flow against runpp."""

from dataclasses import replace

import numpy as np
import pytest

from gridro.grid.powerflow import BatchSolver, Equations, loop_gain, solve_single
from gridro.io.network import read_network
from tests.grid.powerflow import cases


@pytest.mark.parametrize(
    "make", [cases.feeder, cases.mesh, cases.two_islands, cases.two_slacks, cases.shared]
)
def test_equals_runpp(make, job, no_newton):
    net = make()
    equations, factors = Equations(read_network(net)), cases.load_factors(net, 70)
    inputs = cases.flow_inputs(equations, factors)
    states = cases.solver_for(equations, inputs, job).solve(inputs)
    theirs = cases.runpp_voltage(net, equations.grid, factors[:, -1], distributed_slack=make is cases.shared)
    assert states.voltage[:, -1] == pytest.approx(theirs, abs=1e-8)
    assert np.abs(equations.mismatch(states, inputs.power)).max() < 1e-7


@pytest.mark.parametrize("make", [cases.feeder, cases.mesh])
def test_blocks_starts_and_a_missing_centre_give_the_same_states(make, job):
    net = make()
    equations = Equations(read_network(net))
    inputs = cases.flow_inputs(equations, cases.load_factors(net, 9))
    inputs = replace(inputs, vm=inputs.vm + np.linspace(0, 0.01, 9))
    inputs.power[:, 4] *= 100
    solver = cases.solver_for(equations, inputs, job)
    states = solver.solve(inputs)
    assert list(np.flatnonzero(~states.converged)) == [4]
    assert np.isnan(states.response[:, 4]).all()
    assert np.abs(states.voltage[equations.regulated, 8]) == pytest.approx(inputs.vm[:, 8])
    lost = BatchSolver(equations, states.voltage[:, 4])
    for other in (solver.solve(inputs, states.take(np.arange(9)[::-1])), lost.solve(inputs)):
        assert other.voltage == pytest.approx(states.voltage, abs=1e-8, nan_ok=True)
    assert solver.solve(inputs.take(slice(0))).voltage.shape == (len(states.voltage), 0)


def test_weights_may_leave_the_slack_nothing():
    net = cases.feeder()
    grid = read_network(net)
    weights = np.zeros(len(grid.units))
    chosen = np.flatnonzero(grid.units.element == "load")[5]
    weights[chosen] = 1.0
    equations = Equations(grid, weights=weights)
    inputs = cases.flow_inputs(equations, cases.load_factors(net, 3))
    states = cases.solver_for(equations, inputs).solve(inputs)
    assert np.abs(equations.mismatch(states, inputs.power)).max() < 1e-7
    assert list(np.flatnonzero(equations.unit_response(states.response).real[:, 0])) == [chosen]
    unweighted = Equations(grid, weights=0 * weights).p_participation
    assert unweighted.toarray()[:, 0] == pytest.approx(1.0 * grid.units.slack)


@pytest.mark.parametrize(("make", "size"), [(cases.feeder, 0.01), (cases.mesh, 0.3)])
def test_steep_curves_equal_runpp(make, size, job, no_newton):
    net = make()
    equations, factors = Equations(read_network(net)), cases.load_factors(net, 40)
    inputs = cases.with_droop(equations, cases.flow_inputs(equations, factors), size)
    states = cases.solver_for(equations, inputs, job).solve(inputs)
    assert loop_gain(equations, states.voltage[:, 0], inputs.dependent) > 3
    extra = cases.injected_by(inputs.dependent, states.voltage)
    theirs = cases.runpp_voltage(net, equations.grid, factors[:, -1], extra[:, -1])
    assert states.voltage[:, -1] == pytest.approx(theirs, abs=1e-7)
    assert np.abs(equations.mismatch(states, inputs.power + extra)).max() < 1e-6


@pytest.mark.parametrize(("make", "size"), [(cases.feeder, 0.01), (cases.mesh, 0.3)])
def test_curves_that_are_nearly_steps_converge(make, size):
    net = make()
    equations = Equations(read_network(net))
    inputs = cases.with_droop(
        equations, cases.flow_inputs(equations, cases.load_factors(net, 40)), size, 5e-4
    )
    states = cases.solver_for(equations, inputs).solve(inputs)
    extra = cases.injected_by(inputs.dependent, states.voltage)
    assert np.abs(equations.mismatch(states, inputs.power + extra)).max() < 1e-5
    single = solve_single(equations, inputs.take([7]))
    assert single.voltage[:, 0] == pytest.approx(states.voltage[:, 7], abs=1e-7)


def test_loop_gain_of_one_curve_is_its_slope_times_the_voltage_rise():
    net = cases.feeder()
    equations, ones = Equations(read_network(net)), np.ones(len(net.load))
    grid, extra = equations.grid, np.zeros(33, dtype=complex)
    extra[17] = 1e-6j
    before, after = (cases.runpp_voltage(net, grid, ones, scale * extra) for scale in (0, 1))
    curve = cases.Droop(np.array([17]), np.array([[0.02j]]), np.ones((1, 1)))
    rise = (abs(after[17]) - abs(before[17])) / 1e-6
    assert loop_gain(equations, before, curve) == pytest.approx(2 * rise, rel=1e-3)
    assert np.isnan(loop_gain(equations, before * np.nan, curve))


@pytest.mark.parametrize("side", [-1, 0, 1])
def test_of_several_states_every_solver_finds_the_same_from_any_start(side):
    """Q rises with the voltage, so the end of the feeder can rest low, in the dead band or high."""
    net = cases.feeder()
    equations, factors, node = Equations(read_network(net)), np.ones((len(net.load), 1)), 17
    inputs = cases.flow_inputs(equations, factors)
    middle = np.abs(solve_single(equations, inputs).voltage[[node]])
    inputs = replace(inputs, dependent=cases.Droop(np.array([node]), np.array([[-0.03j]]), middle))
    extra = 0.03j * (np.arange(len(equations.grid.nodes)) == node)
    start, low = (cases.runpp_voltage(net, equations.grid, factors[:, 0], s * extra) for s in (side, -1))
    assert cases.injected_by(inputs.dependent, start[:, None])[:, 0] == pytest.approx(side * extra)
    for states in (solve_single(equations, inputs, start), BatchSolver(equations, start).solve(inputs)):
        assert states.voltage[:, 0] == pytest.approx(low, abs=1e-7)
