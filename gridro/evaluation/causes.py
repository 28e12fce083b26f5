"""Whether generation or load breaks a limit: which of the two pushes it further, by sensitivity."""

import numpy as np
import scipy.sparse as sp

from gridro.evaluation.breaches import Breaches
from gridro.evaluation.scan import Batch, scan
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.gradients import constant_power_gradients, margin_partials
from gridro.grid.schedule import Solved

CAUSES = ("generation", "load")
# Each pair of a limit and a sample takes an adjoint solve, so a few samples stand for all that break a limit.
_MOST_SAMPLES = 15
_PAIRS = 250  # in all, unless more limits than that break. No more are in memory at once.


def pushes(case: Case, point: Point, breaches: Breaches) -> np.ndarray:
    """(m, 2) the margin that each of the `CAUSES` takes from a limit, summed over the samples that break it.

    That is the margin's gradient times the power of the units that feed in, and of those that draw. So a
    battery counts by what it does, and a load that exports counts as generation.
    """
    limits, samples, weights = _pairs(breaches.margins)
    if len(limits) == 0:
        return np.zeros((len(case.limits), len(CAUSES)))
    rows, samples = np.unique(samples, return_inverse=True)
    part = case.with_outages(
        {each.label for each, run in case if ((run.start <= limits) & (limits < run.stop)).any()}
    )
    numbers = case.numbers_of(part)
    recorder = PushRecorder(np.searchsorted(numbers, limits), samples, len(rows))
    scan(part.on(case.injections.take(rows)), point, everywhere=[recorder])
    totals = np.zeros((len(case.limits), len(CAUSES)))
    np.add.at(totals, limits, weights[:, None] * np.nan_to_num(recorder.pushes))
    return totals


def _pairs(margins: sp.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Broken limits, samples that range evenly over their breaches, and how many each of those stands for."""
    counts = np.diff(margins.indptr)
    most = int(np.clip(_PAIRS // max(np.count_nonzero(counts), 1), 1, _MOST_SAMPLES))
    taken = np.minimum(counts, most)
    limits = np.arange(len(counts)).repeat(taken)
    weights = counts[limits] / taken[limits]
    place = np.arange(len(limits)) - (taken.cumsum() - taken)[limits]
    by_depth = np.lexsort((margins.data, np.arange(len(counts)).repeat(counts)))
    entries = by_depth[margins.indptr[limits] + ((place + 0.5) * weights).astype(int)]
    return limits, margins.indices[entries], weights


class PushRecorder:
    """The pushes on some limits, each in its own sample."""

    def __init__(self, limits: np.ndarray, samples: np.ndarray, count: int) -> None:
        self.limits, self.samples, self.numbers = limits, samples, np.arange(count)
        self.pushes = np.zeros((len(limits), len(CAUSES)))

    def add(self, batch: Batch) -> None:
        solved, run = batch.solved, batch.limits
        column = np.full(len(self.numbers), -1)
        column[self.numbers[batch.samples][solved.states.converged]] = np.flatnonzero(solved.states.converged)
        here = np.flatnonzero(
            (run.start <= self.limits) & (self.limits < run.stop) & (column[self.samples] >= 0)
        )
        for first in range(0, len(here), _PAIRS):
            pairs = here[first : first + _PAIRS]
            columns = column[self.samples[pairs]]
            taken = Solved(solved.equations, solved.schedule.take(columns), solved.states.take(columns))
            self.pushes[pairs] = _pushes_in(batch, taken, self.limits[pairs] - run.start)


def _pushes_in(batch: Batch, solved: Solved, limits: np.ndarray) -> np.ndarray:
    """(K, 2) on limit j of the batch's operating case, in sample j."""
    table, units = batch.operating.limits, solved.grid.units
    of_form = table.forms(solved.grid).limit
    forms_of_limit = sp.csr_array(
        (np.ones(len(of_form)), (of_form, np.arange(len(of_form)))), shape=(len(table), len(of_form))
    )
    gradient = constant_power_gradients(
        solved, margin_partials(table, solved, forms_of_limit[limits])
    ).by_unit
    power = solved.schedule.unit_power(np.arange(len(units)), solved.states.voltage)
    power.imag[units.regulates] = 0.0  # their Q only responds
    push = -(gradient.conj() * power).real
    feeds_in = units.sign[:, None] * np.where(power.real == 0, 1.0, power.real) > 0
    return np.column_stack([push.sum(axis=0, where=feeds_in), push.sum(axis=0, where=~feeds_in)])
