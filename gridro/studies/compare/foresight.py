"""The yardstick for remedies: with perfect foresight, curtail each sample by just what it needs.

Each sample is a small AC OPF in its plants' P. They are solved side by side by sequential linear programming:
one power flow, one adjoint and one block-diagonal linear program a round. An answer is a local optimum, and
is kept only once its own power flow keeps every limit.

All of it raises TimeoutError when the clock runs out, and RuntimeError if a linear program fails.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from gridro.algorithm import Tally
from gridro.clock import Clock
from gridro.evaluation.breaches import BreachRecorder
from gridro.evaluation.flows import ScenarioFlows, scenario_flows
from gridro.evaluation.scan import scan
from gridro.grid.case import Case
from gridro.grid.flows import Columns, Point
from gridro.grid.gradients import Partials, form_values, margin_partials, sample_gradients
from gridro.grid.limits.limit import TOLERANCE
from gridro.grid.limits.table import Limits
from gridro.grid.schedule import Solved
from gridro.opf.linear_step import LinearModel, linear_step
from gridro.sparse import assemble

_VARIABLES = 8000  # plants times samples in one linear program, beyond which HiGHS takes longer for each
_NEW_LIMITS = 2  # for each sample and round. Neighbours along a feeder are mended by the worst one's row.
_TIGHTENING = 1e-6  # of a limit's scale, so that iterates which approach it from outside get in
_GAIN = 1e-3  # the least foreseen gain, as a part of a sample's curtailment, that is worth a round
_FREE_ROUNDS = 4  # after these, what a plant may get back halves each round, which ends any zigzag
_MOST_ROUNDS = 25
_STILL = 1e-9  # p.u.: a move this short is none


@dataclass(frozen=True, eq=False)
class Curtailment:
    cut: np.ndarray  # (r, S) MW off what each plant gives with no rule; 0 in a sample that is not mended
    mended: np.ndarray  # (S,) bool: the limits hold with that cut


def yardstick(training: Case, held_out: Case, point: Point, k: int, clock: Clock) -> tuple[Case, Case, float]:
    """Mend the k cheapest training samples, or all that can be, and the held-out ones that cost no more.

    Returns both cases with what the plants then give as their samples, and the most MW that a sample may
    lose beyond what its hard limits take.
    """
    least, whole, extra = _needs(training, point, clock)
    cheapest = np.sort(extra)[:k]
    most = float(cheapest[np.isfinite(cheapest)].max(initial=0.0))
    mended = curtailed(training, point, np.where(extra <= most, whole, least))
    least, whole, extra = _needs(held_out, point, clock)
    return mended, curtailed(held_out, point, np.where(extra <= most, whole, least)), most


def _needs(case: Case, point: Point, clock: Clock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (r, S) MW to cut for the hard limits and for all limits, and the (S,) difference, or inf."""
    hard = case.limits.hard
    whole = least_curtailment(case, point, np.ones(len(hard), dtype=bool), clock)
    least = least_curtailment(case, point, hard, clock).cut if hard.any() else np.zeros(whole.cut.shape)
    return least, whole.cut, np.where(whole.mended, (whole.cut - least).sum(axis=0), np.inf)


def curtailed(case: Case, point: Point, cut: np.ndarray) -> Case:
    """The case with (r, S) MW less than its plants would give, as its samples."""
    injections, to_plants = case.injections, sp.coo_array(case.injections.to_plants.real)
    to_plants.data *= injections.values[:, to_plants.col].any(axis=0)  # a plant's other phases stay at zero
    to_plants.eliminate_zeros()
    values = injections.values.copy()
    values[:, to_plants.col] = (_given(case, point) - cut)[to_plants.row].T / to_plants.data
    return case.on(injections.with_values(values))


def least_curtailment(case: Case, point: Point, wanted: np.ndarray, clock: Clock = Clock()) -> Curtailment:
    """Keep the `wanted` limits, (m,) bool, in every sample in which that can be done. `case` has no rules."""
    plants, recorder = len(case.controls.plants), BreachRecorder(case)
    if not scan(case, point, everywhere=[recorder], clock=clock):
        raise TimeoutError
    found = recorder.breaches()
    mended = found.converged & (found.margins[np.flatnonzero(wanted)].sum(axis=0) == 0)
    cut = np.zeros((plants, len(mended)))
    broken, step = np.flatnonzero(~mended), max(_VARIABLES // plants, 1)
    for first in range(0, len(broken), step):
        samples = broken[first : first + step]
        least = _mend(case.on(case.injections.take(samples)), point, wanted, clock)
        cut[:, samples], mended[samples] = least.cut, least.mended
    return Curtailment(cut, mended)


def _given(case: Case, point: Point) -> np.ndarray:
    """(r, S) MW that the plants give with no rule."""
    return case.schedule(point.setpoints).plant_power(np.ones((1, 1))).real


def _mend(case: Case, point: Point, wanted: np.ndarray, clock: Clock) -> Curtailment:
    """Every sample of this case breaks a limit."""
    room = np.maximum(_given(case, point) - np.maximum(case.controls.plants.p_min, 0.0)[:, None], 0.0)
    room[~case.injections.given_p[case.controls.plants.units]] = 0.0  # a cut is made in a plant's samples
    cut, best, least = np.zeros(room.shape), np.zeros(room.shape), np.full(room.shape[1], np.inf)
    has_row = np.zeros((len(case.limits), room.shape[1]), dtype=bool)
    going = np.arange(room.shape[1])
    for done in range(_MOST_ROUNDS):
        if clock.expired:
            raise TimeoutError
        now = cut[:, going]
        flows = scenario_flows(curtailed(case.on(case.injections.take(going)), point, now), point)
        holds, total = (flows.margins[wanted] >= -TOLERANCE).all(axis=0) & flows.converged, now.sum(axis=0)
        better = holds & (total < least[going])
        best[:, going[better]], least[going[better]] = now[:, better], total[better]

        has_row[:, going] |= _most_broken(case.limits, flows.margins, wanted[:, None] & ~has_row[:, going])
        back, further = now * 0.5 ** max(done - _FREE_ROUNDS, 0), np.maximum(room[:, going] - now, 0.0)
        move = _step(case, flows, has_row[:, going] & flows.converged, -back, further, clock)
        # A sample with no power flow has no gradient, so it goes on from its plants' lowest power.
        move[:, ~flows.converged] = further[:, ~flows.converged]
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
    case: Case, flows: ScenarioFlows, has_row: np.ndarray, lower: np.ndarray, upper: np.ndarray, clock: Clock
) -> np.ndarray:
    """(r, K) MW more to curtail, within these bounds."""
    if not has_row.any():
        return lower
    sample, values, gains = _rows(case, flows, has_row)
    variable = np.arange(lower.size).reshape(lower.shape)[:, sample]
    gradient = assemble((len(sample), lower.size), (np.arange(len(sample)), variable, gains))
    model = LinearModel(np.array([lower.ravel(), upper.ravel()]), np.ones((1, lower.size)), gradient, values)
    if (step := linear_step(model, Tally(), clock)) is None:
        raise TimeoutError if clock.expired else RuntimeError("A linear program failed in HiGHS.")
    return step.move.reshape(lower.shape)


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
