"""How margins and costs move with the setpoints, through each sample's power flow.

One adjoint solve gives a function's gradient in every unit's power and every voltage setpoint. The rules'
parameters reach it through the secants of the rules.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.grid.case import Case
from gridro.grid.cost import marginal_costs, priced_units
from gridro.grid.flows import USUAL_ROUNDS, Columns, Point, SampleStates, base_state
from gridro.grid.limits.limit import Forms
from gridro.grid.limits.table import Limits
from gridro.grid.powerflow import adjoint
from gridro.grid.schedule import Solved

_LEAST_FACTORS = 1e-3  # in all: where no factor is left, the slope would be infinite


@dataclass(frozen=True, eq=False)
class Gradients:
    """Of K functions, each of one sample's state. Complex ones mean d = Re(conj(gradient)·dS)."""

    by_unit: np.ndarray  # (u, K) complex, per MW and Mvar that a unit is scheduled
    by_vm: np.ndarray  # (h, K) per p.u. of each regulated node's setpoint


@dataclass(frozen=True, eq=False)
class Partials:
    """The partial derivatives of K functions, with all else held still."""

    by_voltage: np.ndarray  # (n, K) complex
    by_unit: np.ndarray  # (u, K) complex, in the power that a unit gives


def margin_partials(limits: Limits, solved: Solved, weights: sp.csr_array) -> Partials:
    """Function j is the sum of the limits' forms with the weights in row j, in sample j."""
    grid, voltage, terms = solved.grid, solved.states.voltage, sp.coo_array(weights)
    forms = limits.forms(grid).take(terms.col)
    term, node, slope = forms.voltage_terms(voltage, terms.row)[1]
    by_voltage = np.zeros(voltage.shape, dtype=complex)
    np.add.at(by_voltage, (node, terms.row[term]), terms.data[term] * slope)
    by_unit = np.zeros((len(grid.units), voltage.shape[1]), dtype=complex)
    np.add.at(by_unit, (forms.unit, terms.row), terms.data * forms.by_power)
    return Partials(by_voltage, by_unit)


def cost_partials(solved: Solved) -> Partials:
    grid, voltage = solved.grid, solved.states.voltage
    priced, by_unit = priced_units(grid), np.zeros((len(grid.units), voltage.shape[1]), dtype=complex)
    by_unit[priced] = marginal_costs(grid, solved.unit_power(priced))
    return Partials(np.zeros(voltage.shape, dtype=complex), by_unit)


def form_values(forms: Forms, solved: Solved, which: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """(t,) the value of each of these forms in its own sample."""
    forms = forms.take(which)
    values = forms.offset + forms.voltage_terms(solved.states.voltage, sample)[0]
    if (on_units := np.flatnonzero(forms.by_power)).size:
        units, place = np.unique(forms.unit[on_units], return_inverse=True)
        power = solved.unit_power(units)[place, sample[on_units]]
        values[on_units] += (forms.by_power[on_units].conj() * power).real
    return values


def sample_gradients(
    case: Case, point: Point, samples: SampleStates, partials: Callable[[Solved, Columns], Partials]
) -> Gradients:
    """The total derivatives of one function in each sample. `partials` gets a few samples at a time."""
    count, regulated = len(samples.schedule), len(case.equations().regulated)
    own = case.equations(operating=samples.operating)  # in which a unit that has tripped holds no voltage
    held = np.searchsorted(case.equations().regulated, own.regulated)
    by_unit = np.empty((len(case.grid.units), count), dtype=complex)
    gradients = Gradients(by_unit, np.zeros((regulated, count)))
    expected_solves = USUAL_ROUNDS * len(case.injections) * len(case.operating_cases)
    for members, _, solved in samples.by_network(case):
        direct = partials(solved, members)
        by_node, by_vm = _through_power_flow(solved, direct, point.voltage, True, expected_solves)
        gradients.by_vm[np.ix_(held, np.arange(count)[members])] = by_vm
        by_unit[:, members] = direct.by_unit + solved.grid.by_unit(by_node)
    if samples.states.saturated is not None:
        # A saturated generator gives the Q of its limit, whatever it was scheduled.
        regulating = np.flatnonzero(own.grid.units.regulates)
        place = own.regulated_place[regulating]
        by_unit.imag[regulating] *= samples.states.saturated[place] == 0
    return gradients


def constant_power_gradients(solved: Solved, direct: Partials) -> Gradients:
    """The same for states whose injections, taps and regulated voltages all stay as they are."""
    by_node, by_vm = _through_power_flow(solved, direct, solved.states.voltage[:, 0], False)
    return Gradients(direct.by_unit + solved.grid.by_unit(by_node), by_vm)


def voltage_sensitivities(case: Case, point: Point) -> np.ndarray:
    """(r, r) complex: the gradient of each plant's |V| in each plant's power, at constant power elsewhere."""
    plants, once = case.controls.plants, base_state(case, point)
    copies = np.zeros(len(plants), dtype=int)
    by_voltage = case.grid.unit_voltage_gradient(plants.units, point.voltage[:, None], np.eye(len(plants)))
    direct = Partials(by_voltage, np.zeros((len(case.grid.units), len(plants)), dtype=complex))
    solved = Solved(once.equations, once.schedule.take(copies), once.states.take(copies))
    return constant_power_gradients(solved, direct).by_unit[plants.units].T


def _through_power_flow(
    solved: Solved, direct: Partials, centre: np.ndarray, with_rules: bool, expected_solves: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The gradients in each node's injection (n, K) and in each regulated voltage (h, K)."""
    equations, grid, voltage = solved.equations, solved.grid, solved.states.voltage
    inputs, by_voltage = solved.schedule.inputs(equations), direct.by_voltage
    dependent = solved.schedule.dependent
    if not with_rules:
        inputs = replace(inputs, dependent=None)
    elif dependent is not None and direct.by_unit[dependent.units].any():
        # The power of such a unit moves with its own voltage.
        vm = grid.unit_voltage(dependent.units, voltage)
        slope = dependent.slope(vm) * (grid.base_mva * grid.units.sign[dependent.units, None])
        by_vm = (direct.by_unit[dependent.units].conj() * slope).real
        by_voltage = by_voltage + grid.unit_voltage_gradient(dependent.units, voltage, by_vm)
    by_response = grid.base_mva * (
        equations.p_participation.T @ direct.by_unit.real
        + 1j * (equations.q_participation.T @ direct.by_unit.imag)
    )
    found = adjoint(equations, inputs, solved.states, by_voltage, by_response, centre, expected_solves)
    return found.by_power, found.by_vm


@dataclass(frozen=True, eq=False)
class Effects:
    """What the rules act on changes by these amounts in K samples, if a layer of parameters moves."""

    parameters: slice  # those of the rule
    layer: sp.csr_array  # (its parameters, targets)
    units: np.ndarray  # the targets
    change: np.ndarray  # (targets, K) in P + jQ


def rule_effects(case: Case, samples: SampleStates, ahead: np.ndarray, behind: np.ndarray) -> list[Effects]:
    """The effects of each parameter going from `behind` to `ahead`, with the others where they are.

    Voltages stay as they are: the gradients account for what follows. Listed parameters have no effects here.
    """
    schedule, controls, effects = samples.schedule, case.controls, []
    now, voltage = schedule.setpoints.parameters, samples.states.voltage
    vm = np.ones((1, 1))
    if controls.follows_voltage:
        vm = case.grid.unit_voltage(controls.plants.units, voltage)
    for rule, run in controls:
        if np.any(rule.parameters.step):
            continue
        for layer in rule.parameters.layers:
            moved = np.zeros(len(now), dtype=bool)
            moved[run] = np.diff(layer.indptr) > 0
            first, second = np.where(moved, ahead, now), np.where(moved, behind, now)
            if len(rule.sharing):
                units = rule.sharing
                change = (first - second)[run, None] * _imbalance(case, samples, units) + 0j
            elif len(rule.units):
                units = rule.units
                change = schedule.added_by(rule, first[run]) - schedule.added_by(rule, second[run])
            else:
                units = controls.plants.units
                change = schedule.plant_power(vm, first) - schedule.plant_power(vm, second)
            effects.append(Effects(run, layer, units, change))
    return effects


def changes(
    effects: list[Effects], gradients: Gradients, parameters: int, nearest: Columns = slice(None)
) -> np.ndarray:
    """(p, K) the first-order change in each function. Sample j takes the gradients of column `nearest[j]`."""
    total = np.zeros((parameters, gradients.by_vm[:, nearest].shape[1]))
    for effect in effects:
        gradient = gradients.by_unit[effect.units][:, nearest]
        by_target = gradient.real * effect.change.real + gradient.imag * effect.change.imag
        total[effect.parameters] += effect.layer @ by_target
    return total


def _imbalance(case: Case, samples: SampleStates, units: np.ndarray) -> np.ndarray:
    """(units, K) the MW that the island of each of these units shares out, for each 1 of its factors."""
    grid, equations = case.grid, case.equations(samples.schedule.setpoints, operating=samples.operating)
    shared = (equations.p_participation[units] @ samples.states.response.real) * grid.base_mva
    island = grid.island[grid.units.node[units]]
    together = island[:, None] == island
    # The factors sum to one, but for that of a unit that has tripped.
    assert equations.weights is not None
    factors = together @ equations.weights[units] if equations.grid.tripped else np.ones(len(units))
    return together @ shared / np.maximum(factors, _LEAST_FACTORS)[:, None]
