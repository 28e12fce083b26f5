"""Expected losses of a radial feeder when only each load's mean, deviation and range are known.

Each branch's flow is taken as linear in the loads behind it, at the voltages of the mean state. The losses
are then those at the mean plus a quadratic form in the deviations, whose entries are not negative.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridro.errors import InputError, some
from gridro.evaluation.scan import Batch, scan
from gridro.grid.case import Case, build_case
from gridro.grid.flows import solve_base_case
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.samples import Samples, Stats
from gridro.moments.covariance import covariance_bound
from gridro.opf.model.lifting import pattern_of
from gridro.sparse import assemble

MOST_QUANTITIES = 5000  # the quadratic form is dense
_LINEARISED = (
    "The model is linearised: flows are linear in the loads, at the AC voltages of the mean. "
    "True losses grow a little faster, so the worst case is no strict bound on them."
)


@dataclass(frozen=True)
class LossBounds:
    """Expected active losses in the branches, MW."""

    worst_case_mw: float  # over every correlation, linearised
    independent_mw: float  # with no correlation, linearised
    at_mean_mw: float  # by AC power flow at the mean
    measured_ac_mw: float | None  # the mean of the AC power flows of the samples
    tight: bool  # some distribution attains the worst case; otherwise it is only a bound
    quantities: int
    samples: int | None
    notes: tuple[str, ...]


def stats_of(samples: Samples) -> Stats:
    """The samples' own moments, so that their distribution is among those that the bound covers."""
    values = samples.values
    lower, upper = values.min(axis=0), values.max(axis=0)
    mean = values.mean(axis=0).clip(lower, upper)
    return Stats(samples.columns, mean, values.std(axis=0), lower, upper, samples.notes)


def loss_bounds(grid: Grid, stats: Stats, samples: Samples | None = None) -> LossBounds:
    _check(grid, stats)
    case = build_case(grid, Samples(stats.columns, stats.mean[None]))
    mean = solve_base_case(case, case.own_setpoints())
    if not mean.converged:
        raise InputError("The power flow does not converge at the mean loads. Check their unit and size.")
    at_mean = float(_losses(grid, mean.voltage[:, None])[0])
    form, turn = _loss_form(case, np.abs(mean.voltage))
    room = np.sort(turn * np.array([stats.lower - stats.mean, stats.upper - stats.mean]), axis=0)
    worst, independent, tight = at_mean, at_mean, True
    count, group = connected_components(sp.csr_array(form), directed=False)
    for part in (np.flatnonzero(group == number) for number in range(count)):
        block = form[np.ix_(part, part)]
        # Power factors far apart can make an entry negative. Its covariance is at least −σᵢσⱼ.
        opposed = -stats.std[part] @ np.minimum(block, 0.0) @ stats.std[part]
        bound = covariance_bound(np.maximum(block, 0.0), 0 * part, stats.std[part], *room[:, part])
        worst, independent = worst + bound.value + opposed, independent + bound.independent
        tight &= bound.tight and opposed == 0
    notes = [
        _LINEARISED,
        "Units keep the network's own setpoints.",
        *grid.notes,
        *stats.notes,
        *case.injections.notes,
    ]
    if (grid.units.regulates & ~grid.units.slack).any():
        notes.append("The linear model leaves out the reactive response of voltage-regulating units.")
    measured, failed = (None, 0) if samples is None else _measured(build_case(grid, samples))
    if failed:
        notes.append(f"The measured mean leaves out {failed} samples whose power flow does not converge.")
    count_of_samples = None if samples is None else len(samples)
    return LossBounds(
        float(worst), independent, at_mean, measured, bool(tight), len(form), count_of_samples, tuple(notes)
    )


def _check(grid: Grid, stats: Stats) -> None:
    grid.require_balanced("The loss bound")
    problems = []
    if not pattern_of(grid).acyclic:
        problems.append(
            f"The loss bound needs a radial feeder with one slack in each island, and {grid.name} has loops. "
            "Open the switches that close them."
        )
    if len(stats.columns) > MOST_QUANTITIES:
        problems.append(f"The loss bound takes at most {MOST_QUANTITIES:,} quantities. Split the feeder.")
    most = np.sqrt((stats.mean - stats.lower) * (stats.upper - stats.mean))
    if (wide := np.flatnonzero(stats.std > (1 + 1e-9) * most + 1e-12 * np.abs(stats.mean))).size:
        problems.append(
            f"The std is more than the min and max allow: {some(stats.columns[j] for j in wide)}. "
            "Lower the std or widen the range."
        )
    if problems:
        raise InputError(*problems)


def _loss_form(case: Case, magnitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The form in MW over the columns' deviations, and the signs that turn each column into a demand."""
    grid, pattern = case.grid, pattern_of(case.grid)
    branches, edges = grid.branches, len(pattern.edges)
    series = np.zeros(edges, dtype=complex)  # parallel branches add up
    np.add.at(
        series, pattern.edge(*branches.ends.T), -branches.admittance[:, 0, 1] * np.exp(-1j * branches.shift)
    )
    weights = np.maximum((1 / series).real, 0.0) / magnitudes[pattern.edges].prod(axis=1)

    demands = -case.injections.to_nodes.toarray()
    total = demands.sum(axis=0)
    turn = np.where(np.where(total.real != 0, total.real, total.imag) < 0, -1.0, 1.0)
    if edges == 0:
        return np.zeros((len(turn), len(turn))), turn
    rest = np.setdiff1d(np.arange(len(grid.nodes)), case.equations().slacks)
    incidence = assemble(
        (len(grid.nodes), edges), (pattern.edges, np.arange(edges)[:, None], np.array([1.0, -1.0]))
    )
    flows = splu(incidence[rest].astype(complex).tocsc()).solve(demands[rest] * turn)
    return grid.base_mva * ((flows.conj().T * weights) @ flows).real, turn


def _losses(grid: Grid, voltage: np.ndarray) -> np.ndarray:
    """(K,) MW lost in the branches."""
    powers = voltage[grid.branches.ends.ravel()] * (grid.end_currents @ voltage).conj()
    return grid.base_mva * powers.real.sum(axis=0)


class _LossRecorder:
    def __init__(self, samples: int) -> None:
        self.losses = np.empty(samples)

    def add(self, batch: Batch) -> None:
        self.losses[batch.samples] = _losses(batch.solved.grid, batch.solved.states.voltage)


def _measured(case: Case) -> tuple[float | None, int]:
    recorder = _LossRecorder(len(case.injections))
    scan(case, solve_base_case(case, case.own_setpoints()), intact=[recorder])
    solved = recorder.losses[np.isfinite(recorder.losses)]
    return float(solved.mean()) if len(solved) else None, len(recorder.losses) - len(solved)
