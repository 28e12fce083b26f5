"""Full Newton-Raphson, with a new Jacobian for each sample and step: slow, but sure."""

from dataclasses import replace

import numpy as np

from gridro.grid.powerflow.curves import UNCURTAILED, total_power, total_slope
from gridro.grid.powerflow.equations import Equations
from gridro.grid.powerflow.linear import solve_each
from gridro.grid.powerflow.saturation import QLimits
from gridro.grid.powerflow.starts import at_setpoints, dc_start, rereference
from gridro.grid.powerflow.states import TOLERANCE, FlowInputs, States

_SINGLE_STEPS = 40  # a DC start on a large grid can be far off
_STEPS_PER_GROWTH = 5  # a sample is given up once its step has grown in more than one of so many steps
_LONGEST_STEP = 0.7  # radians or log p.u.: the linearization says nothing about a longer one
_HALVINGS = 10  # in a line search, enough to land on a curve a thousand times steeper than the network
_CURVE_STEPS = 25  # more steps, for crossing the kinks of curves one after another
_SWITCHINGS = 30  # rounds of saturating and releasing generators. More would mean a cycle.
_NOISE_STEP = 1e-7  # p.u.: below this, rounding may hide the fall of the mismatch


def solve_single(equations: Equations, inputs: FlowInputs, guess: np.ndarray | None = None) -> States:
    """Solve one power flow.

    Parameters
    ----------
    equations
        The grid's equations.
    inputs
        One column.
    guess
        (n,) voltages to start from, with any reference angle. A DC power flow gives the start if there
        is no guess, or if it leads nowhere.

    Returns
    -------
    States
        One column, NaN if no solution was found.
    """

    def solve_from(voltage: np.ndarray) -> States:
        return solve_fully(
            equations, inputs, at_setpoints(equations, inputs, voltage[:, None]), _SINGLE_STEPS
        )

    if guess is not None and np.isfinite(guess).all():
        states = solve_from(rereference(equations, guess))
        if states.converged[0]:
            return states
    return solve_from(rough_voltage(equations, inputs))


def rough_voltage(equations: Equations, inputs: FlowInputs) -> np.ndarray:
    """(n,) a DC start for the median of the samples, with curves read at 1 p.u."""
    power = total_power(inputs, np.ones(inputs.power.shape))
    return dc_start(equations, inputs.vm.mean(axis=1), np.median(power.real, axis=1))


def solve_fully(equations: Equations, inputs: FlowInputs, states: States, steps: int) -> States:
    """Solve every column from the start `states`, with at most `steps` steps between switchings.

    All nodes beyond a Q limit saturate at once, until none is. Only then are those on the wrong side of their
    setpoints released. If that leads to no solution, or in a circle, the last state within the limits stands.
    """
    if inputs.dependent is not None and inputs.dependent.feeds_itself:
        states = _uncurtailed(equations, inputs, states, steps)
    states = _newton(equations, inputs, states, steps)
    solved, left = states.unsolved(), np.arange(inputs.power.shape[1])
    for _ in range(_SWITCHINGS):
        limits, saturated = QLimits.of(equations, inputs), states.saturated
        if limits is None or saturated is None:
            return states
        passed = limits.passed(states.response.imag, saturated)
        within = states.converged & ~passed.any(axis=0)
        solved.put(left[within], states.take(within))
        shortfall = limits.shortfall(states.voltage)
        released = limits.released(shortfall, saturated) & within
        going = np.flatnonzero((passed.any(axis=0) | released.any(axis=0)) & states.converged)
        if len(going) == 0:
            break
        saturated += passed
        saturated[released] = 0
        states.voltage[limits.nodes] *= np.exp(shortfall * released)
        states.response.imag = limits.clamped(states.response.imag, saturated)
        left, inputs = left[going], inputs.take(going)
        states = _newton(equations, inputs, states.take(going), steps)
    return solved


def _uncurtailed(equations: Equations, inputs: FlowInputs, states: States, steps: int) -> States:
    """A start at which no curve cuts the power. Of a sample's several states, it leads to that with most."""
    power = total_power(inputs, np.full(inputs.power.shape, UNCURTAILED))
    start = _newton(equations, replace(inputs, power=power, dependent=None), states, steps)
    lost = np.flatnonzero(~start.converged)
    start.put(lost, states.take(lost))
    return start


def _newton(equations: Equations, inputs: FlowInputs, states: States, steps: int) -> States:
    """Damped Newton steps, with each sample's saturated nodes as they are in `states`."""
    if inputs.dependent is not None:
        steps += _CURVE_STEPS
    solved, left = states.unsolved(), np.arange(inputs.power.shape[1])
    last, growths = np.full(len(left), np.inf), np.zeros(len(left), dtype=int)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            mismatch = equations.mismatch(states, total_power(inputs, states.voltage))
            slope = total_slope(inputs, states.voltage)
            step = -solve_each(equations, states.voltage, mismatch, slope, states.saturated)
            size = np.abs(step * equations.voltage_unknowns(states.saturated)).max(axis=0)
            step *= np.minimum(1.0, _LONGEST_STEP / size)
            if slope is not None:
                _backtrack(equations, inputs, states, mismatch, step, np.flatnonzero(size > _NOISE_STEP))
            states = equations.stepped(states, step, states.saturated)
            done, growths = size < TOLERANCE, growths + (size > last)
            solved.put(left[done], states.take(done))
            going = np.flatnonzero(~done & np.isfinite(size) & (growths <= steps // _STEPS_PER_GROWTH))
            if len(going) == 0:
                break
            left, last, growths = left[going], size[going], growths[going]
            states, inputs = states.take(going), inputs.take(going)
    return solved


def _backtrack(
    equations: Equations,
    inputs: FlowInputs,
    states: States,
    mismatch: np.ndarray,
    step: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Halve these columns of `step` until the mismatch falls. A full step may jump over a steep curve."""
    before = np.linalg.norm(mismatch, axis=0)
    for _ in range(_HALVINGS):
        if len(columns) == 0:
            return
        start = states.take(columns)
        trial = equations.stepped(start, step[:, columns], start.saturated)
        after = equations.mismatch(trial, total_power(inputs.take(columns), trial.voltage))
        columns = columns[np.linalg.norm(after, axis=0) >= before[columns]]
        step[:, columns] /= 2
