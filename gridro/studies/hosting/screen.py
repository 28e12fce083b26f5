"""Estimate the size at which each sample first breaks a limit, from voltage sensitivities.

Voltages are taken to move in proportion to the new power, as they do at the mean of the samples. Each limit
is then a parabola in the size. The estimates only order the search: they decide no result.
"""

from dataclasses import replace

import numpy as np

from gridro.grid.gradients import form_values
from gridro.grid.limits.limit import TOLERANCE, Forms
from gridro.grid.schedule import Solved
from gridro.studies.hosting.flows import Connection, Trials

_PROBE = 0.01  # p.u. of power: the response is still linear, and far above the power flow's tolerance
_PARABOLAS = 300_000  # at a time, so that they stay in the cache


def breaking_sizes(connection: Connection, plans: np.ndarray) -> np.ndarray:
    """(D, S) about the multiple of each plan at which each sample breaks a limit; inf for none."""
    forms, unit = connection.case.limits.forms(connection.case.grid), connection.unit
    at_peak = replace(unit, profile=np.ones(1))
    if at_peak.injection().real[0] == 0:
        return np.full((len(plans), len(connection)), np.inf)
    at_mean = replace(connection, case=connection.case.on(connection.case.injections.at_mean), unit=at_peak)
    by_voltage, by_response = _sensitivities(at_mean, forms, plans)
    nothing = Trials.of(0 * plans[:1], np.arange(len(connection)))

    def of_block(block: slice) -> np.ndarray:
        return _nearest_roots(forms, connection.solve(nothing.take(block)), by_voltage, by_response)

    with np.errstate(all="ignore"):
        reciprocals = np.hstack(connection.solver.map_blocks(of_block, len(nothing)))
        reciprocals *= unit.injection().real / at_peak.injection().real
        return np.where(reciprocals > 0, 1 / reciprocals, np.inf)


def _sensitivities(at_mean: Connection, forms: Forms, plans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per multiple of each plan: how each form's voltages move (f, 2, D), and its unit's term (f, D)."""
    probes = _PROBE * at_mean.case.grid.base_mva / plans.sum(axis=1)
    plan = np.append(np.arange(len(plans)), 0)
    solved = at_mean.solve(Trials(plans, plan, np.append(probes, 0.0), 0 * plan))
    voltage, response = (
        np.nan_to_num(values[:, :-1] - values[:, -1:]) / probes
        for values in (solved.states.voltage, solved.states.response)
    )
    power = solved.equations.unit_response(response, forms.unit)
    return voltage[forms.nodes], (forms.by_power.conj()[:, None] * power).real


def _nearest_roots(
    forms: Forms, solved: Solved, by_voltage: np.ndarray, by_response: np.ndarray
) -> np.ndarray:
    """(D, K) one over the least positive x at which some margin + slope·x + bend·x² is zero; 0 for none."""
    count, plans = len(solved.schedule), by_response.shape[1]
    form, sample = np.divmod(np.arange(len(forms) * count), count)
    margins = form_values(forms, solved, form, sample).reshape(-1, count, 1) + TOLERANCE
    margins = np.maximum(margins, TOLERANCE)
    gradients = forms.voltage_terms(form, solved.states.voltage[forms.nodes[form], sample[:, None]])[1]
    # The slopes are one product of real matrices, whose last column carries the unit's term.
    gradients = gradients.reshape(-1, count, 2)
    left = np.concatenate([gradients.real, gradients.imag, np.ones(margins.shape)], axis=2) / (-2 * margins)
    right = np.concatenate([by_voltage.real, by_voltage.imag, by_response[:, None]], axis=1)
    bends = (by_voltage.conj() * (forms.matrix @ by_voltage)).real.sum(axis=1, keepdims=True)
    left, right, bends, margins = (part.astype(np.float32) for part in (left, right, bends, margins))

    nearest, step = np.zeros((count, plans), dtype=np.float32), max(_PARABOLAS // (count * plans), 1)
    for first in range(0, len(forms), step):
        run = slice(first, first + step)
        half = left[run] @ right[run]
        with np.errstate(invalid="ignore"):  # a parabola that never comes down to zero gives NaN
            roots = half + np.sqrt(half * half - bends[run] / margins[run])
        nearest = np.fmax(nearest, np.fmax.reduce(roots, axis=0))
    return nearest.T.astype(float)
