"""A QCQP with stochastic rows, and the deterministic problems that are cut from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridro.qcqp.problem import QCQP, THRESHOLDS, row_sizes
from gridro.qcqp.relaxation import Relaxed
from gridro.quantile.tolerance import row_scales
from gridro.quantile.twins import least_in_group, twin_groups
from gridro.sparse import selection, widen

_TRACE = 1e-10  # of a cut's largest weight: smaller ones are rounding errors that would only fill the master
_TWINS = 1e-12  # scaled samples that differ by less differ by rounding


@dataclass(frozen=True, eq=False)
class SampledModel:
    """Minimise `problem` with forms @ z ≥ ξ. Each row is scaled so that its samples are of order one."""

    problem: QCQP
    forms: sp.csr_array  # (m, width)
    samples: np.ndarray  # (S, m)
    k: int
    seed: int

    @staticmethod
    def scaled(problem: QCQP, forms: sp.csr_array, samples: np.ndarray, k: int, seed: int) -> "SampledModel":
        forms = widen(forms, problem.width)
        scales = row_scales(samples, k, row_sizes(forms))
        return SampledModel(
            problem, sp.csr_array(sp.diags_array(1 / scales) @ forms), samples / scales, k, seed
        )

    @property
    def q(self) -> int:
        return len(self.samples) - self.k + 1

    @cached_property
    def quantiles(self) -> np.ndarray:
        """(m,) each row's k-th least sample: the naive thresholds, which every method must reach."""
        return np.partition(self.samples, self.k - 1, axis=0)[self.k - 1]

    @cached_property
    def twins(self) -> np.ndarray:
        """(m,) each row's group of twins."""
        return twin_groups(self.samples, _TWINS)

    def values(self, z: np.ndarray) -> np.ndarray:
        """(m,) the rows' values y as the condition sees them: each is the least among its twins."""
        return least_in_group(self.forms @ z[: self.problem.width], self.twins)[self.twins]

    @cached_property
    def with_values(self) -> tuple[QCQP, sp.csr_array]:
        """The problem with a variable for the value of each group of twins, and the (m, width) rows that
        read those variables.

        A cut on them is sparse, and stands for every choice among the twins. Their bounds lose nothing,
        since a row that holds in all samples takes no part in a violation.
        """
        lower = least_in_group(self.quantiles, self.twins) - 1.0
        upper = least_in_group(self.samples.max(axis=0), self.twins) + 1.0
        problem = self.problem.with_auxiliaries(lower, upper)
        values = selection(problem.aux_columns(self.problem.aux_count + self.twins), problem.width)
        return problem.with_rows(widen(self.forms, problem.width) - values, 0.0), values

    def above(self, thresholds: np.ndarray) -> QCQP:
        return self.problem.with_rows(self.forms, thresholds, name=THRESHOLDS)

    def duals(self, relaxed: Relaxed) -> np.ndarray:
        """(m,) the stochastic rows' duals, in `above` or in a master problem."""
        return np.maximum(relaxed.duals[len(self.problem.lower) :][: len(self.quantiles)], 0.0)


@dataclass(frozen=True, eq=False)
class CutPool:
    """The pool of cuts weights @ y ≥ levels. Only the `active` ones go into the master problem."""

    weights: np.ndarray  # (count, m) on the simplex: the paper's ν
    levels: np.ndarray  # (count,) the k-th least weighted sample
    active: np.ndarray  # (count,) mask

    @staticmethod
    def single_rows(model: SampledModel) -> "CutPool":
        m = len(model.quantiles)
        return CutPool(np.eye(m), model.quantiles, np.ones(m, dtype=bool))

    def master(self, model: SampledModel) -> QCQP:
        problem, values = model.with_values
        rows = sp.csr_array(self.weights[self.active]) @ values
        return problem.with_rows(rows, self.levels[self.active], name=THRESHOLDS)

    def slacks(self, y: np.ndarray) -> np.ndarray:
        return self.weights @ y - self.levels

    def joined(self, model: SampledModel, weights: np.ndarray) -> "CutPool":
        """With new cuts for these weightings (count, m)."""
        weights = np.where(weights > _TRACE * weights.max(axis=1, keepdims=True), weights, 0.0)
        weights /= weights.sum(axis=1, keepdims=True)
        levels = np.partition(weights @ model.samples.T, model.k - 1, axis=1)[:, model.k - 1]
        return CutPool(
            np.vstack([self.weights, weights]),
            np.concatenate([self.levels, levels]),
            np.concatenate([self.active, np.ones(len(levels), dtype=bool)]),
        )

    def nearest(self, y: np.ndarray, count: int) -> "CutPool":
        """Activate the single rows, which keep the master bounded, and the cuts with the least slack."""
        active = np.arange(len(self.levels)) < len(y)
        active[np.argsort(self.slacks(y), kind="stable")[:count]] = True
        return CutPool(self.weights, self.levels, active)
