"""The least curtailment that keeps the limits in each sample by itself, with perfect foresight.

Each sample is a small AC OPF in its plants' P. They are solved side by side by sequential linear programming:
one power flow, one adjoint and one block-diagonal linear program a round. An answer is a local optimum, and
is kept only once its own power flow keeps every limit.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from gridro.evaluation.flows import ScenarioFlows, scenario_flows
from gridro.grid.case import Case
from gridro.grid.flows import Columns, Point
from gridro.grid.gradients import Partials, form_values, margin_partials, sample_gradients
from gridro.grid.limits.limit import TOLERANCE
from gridro.grid.limits.table import Limits
from gridro.grid.schedule import Solved
from gridro.sparse import assemble

_VARIABLES = 8000  # plants times samples in one linear program, beyond which HiGHS takes longer for each
_SCANNED = 4000  # samples whose margins are in memory at once
_NEW_LIMITS = 2  # for each sample and round. Neighbours along a feeder are mended by the worst one's row.
_TIGHTENING = 1e-6  # of a limit's scale, so that iterates which approach it from outside get in
_GAIN = 1e-3  # the least foreseen gain, as a part of a sample's curtailment, that is worth a round
_FREE_ROUNDS = 4  # after these, what a plant may get back halves each round, which ends any zigzag
_MOST_ROUNDS = 25
_VIOLATION_PRICE = 1e4  # in curtailment of the plant that helps a limit most
_STILL = 1e-9  # p.u.: a move this short is none


@dataclass(frozen=True, eq=False)
class Curtailment:
    cut: np.ndarray  # (r, S) MW off what each plant gives with no rule; 0 in a sample that is not mended
    mended: np.ndarray  # (S,) bool: the limits hold with that cut


def curtailed(case: Case, point: Point, cut: np.ndarray) -> Case:
    """The case with (r, S) MW less than its plants would give, as its samples."""
    injections, to_plants = case.injections, sp.coo_array(case.injections.to_plants.real)
    to_plants.eliminate_zeros()
    values = injections.values.copy()
    values[:, to_plants.col] = (_given(case, point) - cut)[to_plants.row].T / to_plants.data
    return case.on(injections.with_values(values))


def least_curtailment(case: Case, point: Point, wanted: np.ndarray) -> Curtailment:
    """Keep the `wanted` limits, (m,) bool, in every sample in which that can be done. `case` has no rules."""
    count, plants = len(case.injections), len(case.controls.plants)
    cut, mended = np.zeros((plants, count)), np.empty(count, dtype=bool)
    for block, injections in case.injections.blocks(_SCANNED):
        mended[block] = _holds(scenario_flows(case.on(injections), point), wanted)
    broken, step = np.flatnonzero(~mended), max(_VARIABLES // plants, 1)
    for first in range(0, len(broken), step):
        samples = broken[first : first + step]
        found = _mend(case.on(case.injections.take(samples)), point, wanted)
        cut[:, samples], mended[samples] = found.cut, found.mended
    return Curtailment(cut, mended)


def _given(case: Case, point: Point) -> np.ndarray:
    """(r, S) MW that the plants give with no rule."""
    return case.schedule(point.setpoints).plant_power(np.ones((1, 1))).real


def _holds(flows: ScenarioFlows, wanted: np.ndarray) -> np.ndarray:
    return (flows.margins[wanted] >= -TOLERANCE).all(axis=0) & flows.converged


def _mend(case: Case, point: Point, wanted: np.ndarray) -> Curtailment:
    """Every sample of this case breaks a limit."""
    room = np.maximum(_given(case, point) - np.maximum(case.controls.plants.p_min, 0.0)[:, None], 0.0)
    cut, best, least = np.zeros(room.shape), np.zeros(room.shape), np.full(room.shape[1], np.inf)
    has_row = np.zeros((len(case.limits), room.shape[1]), dtype=bool)
    going = np.arange(room.shape[1])
    for done in range(_MOST_ROUNDS):
        now = cut[:, going]
        flows = scenario_flows(curtailed(case.on(case.injections.take(going)), point, now), point)
        holds, total = _holds(flows, wanted), now.sum(axis=0)
        better = holds & (total < least[going])
        best[:, going[better]], least[going[better]] = now[:, better], total[better]

        has_row[:, going] |= _most_broken(case.limits, flows.margins, wanted[:, None] & ~has_row[:, going])
        back = now * 0.5 ** max(done - _FREE_ROUNDS, 0)
        move = _step(case, flows, has_row[:, going] & flows.converged, -back, room[:, going] - now)
        # A sample with no power flow has no gradient, so it goes on from its plants' lowest power.
        move[:, ~flows.converged] = (room[:, going] - now)[:, ~flows.converged]
        cut[:, going] += move
        moves = np.abs(move).max(axis=0) > _STILL * case.grid.base_mva
        going = going[np.where(holds, -move.sum(axis=0) > _GAIN * total, moves)]
        if len(going) == 0:
            break
    return Curtailment(best, np.isfinite(least))


def _most_broken(limits: Limits, margins: np.ndarray, among: np.ndarray) -> np.ndarray:
    """(m, K) bool: each sample's worst few."""
    scaled = np.where(among & (margins < -TOLERANCE), margins / limits.scale[:, None], 0.0)
    worst = np.zeros(scaled.shape, dtype=bool)
    np.put_along_axis(worst, np.argsort(scaled, axis=0, kind="stable")[:_NEW_LIMITS], True, axis=0)
    return worst & (scaled < 0)


def _step(
    case: Case, flows: ScenarioFlows, has_row: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """(r, K) MW more to curtail, within these bounds. A row that cannot be met gives as little as it can."""
    if not has_row.any():
        return np.zeros(lower.shape)
    sample, values, gains = _rows(case, flows, has_row)
    base, (plants, count) = case.grid.base_mva, lower.shape
    # Variables are in p.u., and each row has a largest term of one.
    sizes = np.maximum(np.abs(gains).max(axis=0) * base, TOLERANCE)
    row, variable = np.arange(len(sample)), np.arange(plants)[:, None] * count + sample
    matrix = assemble(
        (len(row), lower.size + len(row)),
        (row, variable, -gains * base / sizes),
        (row, lower.size + row, -1.0),
    )
    bounds = np.vstack([np.column_stack([lower.ravel(), upper.ravel()]) / base, [(0.0, np.inf)] * len(row)])
    bounds[:, 1] = bounds.max(axis=1)  # rounding may have crossed them
    costs = np.repeat([1.0, _VIOLATION_PRICE], [lower.size, len(row)])
    found = linprog(costs, matrix, values / sizes, bounds=bounds, options={"presolve": False})
    if found.x is None:
        return np.zeros(lower.shape)
    return np.clip(base * found.x[: lower.size].reshape(lower.shape), lower, upper)


def _rows(case: Case, flows: ScenarioFlows, has_row: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each form of those limits: its sample (R,), its margin (R,), and its gain per MW cut (r, R)."""
    samples, values, gains = [], [], []
    for (operating, run), states in zip(case, flows.states, strict=True):
        if not has_row[run].any():
            continue
        limits = operating.limits
        ((_, _, solved),) = states.by_network(case)
        forms = limits.forms(solved.grid)
        form, sample = np.nonzero(has_row[run][forms.limit])
        weights = assemble((len(form), len(forms)), (np.arange(len(form)), form, 1.0))
        found = sample_gradients(case, flows.point, states.take(sample), partial(_partials, limits, weights))
        samples.append(sample)
        values.append(
            form_values(forms, solved, form, sample) - _TIGHTENING * limits.scale[forms.limit[form]]
        )
        gains.append(-np.nan_to_num(found.by_unit[case.controls.plants.units].real))
    return np.concatenate(samples), np.concatenate(values), np.hstack(gains)


def _partials(limits: Limits, weights: sp.csr_array, solved: Solved, members: Columns) -> Partials:
    return margin_partials(limits, solved, weights[members])
