"""Which method solves a grid: that for balanced nodes, or that for conductors and ports."""

import numpy as np

from gridro.grid.powerflow import newton, sensitivities
from gridro.grid.powerflow.batch import BatchSolver
from gridro.grid.powerflow.curves import Curves, spectral_radius
from gridro.grid.powerflow.equations import Equations
from gridro.grid.powerflow.linear import Linearization
from gridro.grid.powerflow.phases.sensitivities import central_loop, phase_adjoint
from gridro.grid.powerflow.phases.solver import PhaseSolver
from gridro.grid.powerflow.states import FlowInputs, States, VoltageDependent

Solver = BatchSolver | PhaseSolver


def batch_solver(equations: Equations, centre: np.ndarray, expected_solves: int = 0) -> Solver:
    """The arguments are those of `BatchSolver`."""
    kind = BatchSolver if equations.grid.phases is None else PhaseSolver
    return kind(equations, centre, expected_solves)


def solve_single(equations: Equations, inputs: FlowInputs, guess: np.ndarray | None = None) -> States:
    """One power flow, as `newton.solve_single` describes it."""
    if equations.grid.phases is None:
        return newton.solve_single(equations, inputs, guess)
    return PhaseSolver(equations, np.full(1, np.nan)).solve(inputs)


def adjoint(
    equations: Equations,
    inputs: FlowInputs,
    states: States,
    by_voltage: np.ndarray,
    by_response: np.ndarray,
    centre: np.ndarray | None = None,
    expected_solves: int = 0,
) -> sensitivities.Sensitivities:
    """Differentiate a function of each state, as `sensitivities.adjoint` describes it."""
    method = sensitivities.adjoint if equations.grid.phases is None else phase_adjoint
    return method(equations, inputs, states, by_voltage, by_response, centre, expected_solves)


def loop_gain(equations: Equations, voltage: np.ndarray, dependent: VoltageDependent | None) -> float:
    """The spectral radius of the curves' steepest slopes times the network's voltage sensitivities.

    Above 1, inverters that follow their curves with no damping would hunt.

    Parameters
    ----------
    equations
        The grid's equations.
    voltage
        The state at which the sensitivities are taken.
    dependent
        The curves.

    Returns
    -------
    float
        0 with no curves, and NaN if the state is NaN or its Jacobian is singular.
    """
    if dependent is None or (curves := Curves.of(dependent)) is None:
        return 0.0
    if not np.isfinite(voltage).all():
        return np.nan
    if equations.grid.phases is not None and (loop := central_loop(equations, voltage, dependent)):
        return spectral_radius(loop, loop.curves)
    try:
        return spectral_radius(Linearization(equations, voltage), curves)
    except RuntimeError:
        return np.nan
