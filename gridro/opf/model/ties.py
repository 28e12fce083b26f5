"""Choices that the cost leaves open, and how they are settled."""

from dataclasses import replace

import numpy as np

from gridro.grid.case import Case, case_on
from gridro.grid.cost import priced_units
from gridro.grid.setpoints import Setpoints
from gridro.opf.decisions import Decisions, quantities
from gridro.qcqp.problem import QCQP

_PLANT_VALUE = 1e-3  # of the highest price in the grid: enough for solvers to see, too little to distort
_HALVINGS = 100  # of the level to which units are filled, which leaves no error in double precision


def with_plants_valued(case: Case) -> Case:
    """Where no price speaks for or against a plant's power, give it a small value, to optimise with.

    Otherwise any curtailment would be as good as none. Costs are reported without this value.
    """
    grid, units, plants = case.grid, case.grid.units, case.injections.plants
    priced = np.isin(np.arange(len(units)), priced_units(grid))
    free_islands = grid.island[units.node[units.slack & ~priced]]
    unvalued = plants[~priced[plants] & np.isin(grid.island[units.node[plants]], free_islands)]
    if len(unvalued) == 0:
        return case
    p_cost = units.p_cost.copy()
    p_cost[unvalued, 1] = -(_PLANT_VALUE * np.abs(p_cost[:, 1]).max() or 1.0)
    valued = replace(grid, units=replace(units, p_cost=p_cost))
    guide = case_on(valued, case.injections, case.operation, case.controls.plants.rated)
    return replace(guide, operating_cases=case.operating_cases)


def without_redundant_powers(problem: QCQP, case: Case, decisions: Decisions) -> QCQP:
    """Beside a unit with no limits, alike units at its node add nothing. Pin them, or IPOPT would drift."""
    lower, upper = problem.aux_lower.copy(), problem.aux_upper.copy()
    variables = problem.aux_blocks["decisions"][decisions.powers]
    low, high = _ranges(case)
    for group in _interchangeable(case, decisions):
        quantity = decisions.quantity[group]
        endless = np.isinf(low[quantity]) & np.isinf(high[quantity])
        if endless.any():
            keeper = np.argmax(endless * (1 + ~decisions.chosen[group]))  # one that responds, if there is one
            others = np.delete(group, keeper)
            pinned = variables[others[decisions.chosen[others]]]
            lower[pinned] = upper[pinned] = np.clip(0.0, lower[pinned], upper[pinned])
    return replace(problem, aux_lower=lower, aux_upper=upper)


def shared_evenly(case: Case, decisions: Decisions, setpoints: Setpoints) -> Setpoints:
    """Alike units at one node share their total by their ranges, and never oppose each other."""
    values, (low, high) = quantities(setpoints.power), _ranges(case)
    sign = np.tile(case.grid.units.sign, 2)
    for group in _interchangeable(case, decisions):
        at = decisions.quantity[group[decisions.chosen[group]]]
        if len(at) > 1:
            least, most = np.sort([sign[at] * low[at], sign[at] * high[at]], axis=0)
            values[at] = sign[at] * _filled(sign[at] @ values[at], least, most)
    p, q = np.split(values, 2)
    return replace(setpoints, power=p + 1j * q)


def _filled(total: float, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Water filling: raise all from zero together, each until it meets its limit."""
    weights = most - least if np.isfinite(most - least).all() else np.ones(len(least))
    reach = (abs(total) + np.abs(np.clip(0.0, least, most)).sum() + 1.0) / weights.min()
    below, above = -reach, reach
    for _ in range(_HALVINGS):
        level = (below + above) / 2
        if np.clip(level * weights, least, most).sum() < total:
            below = level
        else:
            above = level
    return np.clip(above * weights, least, most)


def _ranges(case: Case) -> tuple[np.ndarray, np.ndarray]:
    units = case.grid.units
    return np.concatenate([units.p_min, units.q_min]), np.concatenate([units.p_max, units.q_max])


def _interchangeable(case: Case, decisions: Decisions) -> list[np.ndarray]:
    """Groups of powers in the vector that are of one kind, at one node and at one constant price."""
    grid, units = case.grid, case.grid.units
    reactive, unit = np.divmod(decisions.quantity, len(units))
    _, price, curvature = np.concatenate([units.p_cost, units.q_cost])[decisions.quantity].T
    special = [grid.pieces.unit, grid.capabilities.unit, grid.links.leader, grid.links.follower]
    special.append(np.flatnonzero((units.const_z != 0) | (units.const_i != 0)))
    plain = (curvature == 0) & ~np.isin(unit, np.concatenate(special))
    balances = (units.slack_weight > 0) & ~units.slack
    balances[case.controls.sharing] = True
    plain &= (reactive == 1) | ~balances[unit]
    keys = np.column_stack([grid.voltage_group[unit], reactive, price * units.sign[unit]])[plain]
    _, group, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return [np.flatnonzero(plain)[group.ravel() == number] for number in np.flatnonzero(sizes > 1)]
