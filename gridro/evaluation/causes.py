"""Whether generation or load breaks a limit: which of the two pushes it further, by sensitivity."""

import numpy as np
import scipy.sparse as sp

from gridro.evaluation.breaches import Breaches
from gridro.grid.case import Case
from gridro.grid.flows import Point, solved_blocks
from gridro.grid.gradients import constant_power_gradients, margin_partials
from gridro.grid.limits.table import Limits
from gridro.grid.schedule import Solved

CAUSES = ("generation", "load")
# Each pair of a limit and a sample takes a power flow and an adjoint, so a few stand for all.
_MOST_SAMPLES = 15
_PAIRS = 250  # in all, unless more limits than that break


def pushes(case: Case, point: Point, breaches: Breaches) -> np.ndarray:
    """(m, 2) the margin that each of the `CAUSES` takes from a limit, summed over the samples that break it.

    That is the margin's gradient times the power of the units that feed in, and of those that draw. So a
    battery counts by what it does, and a load that exports counts as generation.
    """
    limits, samples, weights = _pairs(breaches.margins)
    totals = np.zeros((len(case.limits), len(CAUSES)))
    for operating, run in case:
        pairs = np.flatnonzero((run.start <= limits) & (limits < run.stop))
        if len(pairs) == 0:
            continue
        for columns, _, solved in solved_blocks(
            case.on(case.injections.take(samples[pairs])), point, operating
        ):
            here = pairs[columns]
            pushed = _pushes_in(operating.limits, solved, limits[here] - run.start)
            np.add.at(totals, limits[here], weights[here, None] * np.nan_to_num(pushed))
    return totals


def _pairs(margins: sp.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Broken limits, samples that range evenly over their breaches, and how many each of those stands for."""
    counts = np.diff(margins.indptr)
    most = np.clip(_PAIRS // (np.count_nonzero(counts) or 1), 1, _MOST_SAMPLES)
    taken = np.minimum(counts, most)
    limits = np.arange(len(counts)).repeat(taken)
    weights = counts[limits] / taken[limits]
    place = np.arange(len(limits)) - (taken.cumsum() - taken)[limits]
    by_depth = np.lexsort((margins.data, np.arange(len(counts)).repeat(counts)))
    entries = by_depth[margins.indptr[limits] + ((place + 0.5) * weights).astype(int)]
    return limits, margins.indices[entries], weights


def _pushes_in(table: Limits, solved: Solved, limits: np.ndarray) -> np.ndarray:
    """(K, 2) on limit j of these `limits`, in sample j."""
    units = solved.grid.units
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
