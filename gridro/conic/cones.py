"""Cone programs as data, and the geometry of their cones."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp

Kind = Literal["zero", "nonneg", "soc", "psd", "exp", "power"]

_TINY = 1e-300  # stands in for zero under a logarithm
_EXPONENTS = (-700.0, 50.0)  # below these exp underflows, and above them it is too steep to follow


@dataclass(frozen=True, eq=False)
class Cones:
    """matrix @ w + offset lies in a run of equal cones.

    A "psd" takes size² rows, a whole symmetric matrix. The others take `size` rows: a "soc" has its radius
    first, an "exp" is y·exp(x/y) ≤ z, and a "power" holds its last row below a geometric mean of the rest.
    """

    kind: Kind
    matrix: sp.csr_array
    offset: np.ndarray | float = 0.0
    size: int = 1
    exponents: tuple[float, ...] = ()  # of a "power" cone's mean

    @property
    def rows(self) -> int:
        return self.matrix.shape[0]

    @property
    def rows_each(self) -> int:
        return self.size**2 if self.kind == "psd" else self.size


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise linear·w + curvature·w² over the cones.

    The solver does not see `lower` and `upper`. Bounds and proofs hold for the feasible w between them.
    """

    linear: np.ndarray
    cones: Sequence[Cones]
    curvature: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @staticmethod
    def of(linear: np.ndarray, cones: Sequence[Cones]) -> "ConeProgram":
        """The program with a linear cost, and nothing known of the size of w."""
        free = np.full(len(linear), np.inf)
        return ConeProgram(linear, cones, np.zeros(len(linear)), -free, free)

    @cached_property
    def matrix(self) -> sp.csr_array:
        """The rows of all cones."""
        return sp.vstack([cones.matrix for cones in self.cones], format="csr")

    @cached_property
    def offset(self) -> np.ndarray:
        return np.concatenate([np.broadcast_to(cones.offset, cones.rows) for cones in self.cones])

    def within(self, reach: np.ndarray) -> "ConeProgram":
        """For proofs that need only cover |w| ≤ reach."""
        return replace(self, lower=-reach, upper=reach)

    def cost(self, w: np.ndarray) -> float:
        return float(self.linear @ w + self.curvature @ w**2)

    def into_dual_cones(self, duals: np.ndarray) -> np.ndarray:
        """Nearby multipliers y with y·(matrix @ w + offset) ≥ 0 at every feasible w."""
        return np.concatenate([_in_dual(cones, y) for cones, y in split(self.cones, duals)])

    def breach(self, w: np.ndarray) -> np.ndarray:
        """How far each row lies outside its cone."""
        slacks = split(self.cones, self.matrix @ w + self.offset)
        return np.abs(np.concatenate([s - _in_cone(cones, s) for cones, s in slacks]))


@dataclass(frozen=True, eq=False)
class ConeSolution:
    """A solver's answer. Its point and multipliers are as accurate as they happen to be."""

    status: str  # "solved", "infeasible", "unbounded", "time" or "failed"
    point: np.ndarray | None = None
    duals: np.ndarray = field(default_factory=lambda: np.zeros(0))  # one for each row


def split(cones: Sequence[Cones], values: np.ndarray) -> list[tuple[Cones, np.ndarray]]:
    """Each run of cones, with its part of an array that has one entry for each row."""
    ends = np.cumsum([run.rows for run in cones])
    return [(run, values[end - run.rows : end]) for run, end in zip(cones, ends, strict=True)]


def cone_rows(cones: Sequence[Cones]) -> list[tuple[Cones, np.ndarray]]:
    """Each run of cones, with the numbers of its rows as a (count, rows_each) table."""
    numbers = np.arange(sum(run.rows for run in cones))
    return [(run, at.reshape(-1, run.rows_each)) for run, at in split(cones, numbers)]


def with_rows(cones: Sequence[Cones], matrix: sp.csr_array, offset: np.ndarray) -> list[Cones]:
    """The same cones around other rows."""
    parts = zip(split(cones, matrix), split(cones, offset), strict=True)
    return [replace(run, matrix=rows, offset=constants) for (run, rows), (_, constants) in parts]


def _in_cone(cones: Cones, values: np.ndarray) -> np.ndarray:
    """A nearby point of the cones. A point inside keeps all its digits."""
    if cones.kind == "zero":
        return np.zeros(len(values))
    if cones.kind == "nonneg":
        return np.maximum(values, 0.0)
    if cones.kind == "psd":
        blocks = values.reshape(-1, cones.size, cones.size)
        blocks = (blocks + blocks.transpose(0, 2, 1)) / 2
        eigenvalues, vectors = np.linalg.eigh(blocks)
        negative_part = (vectors * np.minimum(eigenvalues, 0.0)[:, None, :]) @ vectors.transpose(0, 2, 1)
        return (blocks - negative_part).ravel()
    table = values.reshape(-1, cones.size)
    if cones.kind == "soc":
        radii = np.maximum(table[:, 0], np.linalg.norm(table[:, 1:], axis=1))
        return np.column_stack([radii, table[:, 1:]]).ravel()
    if cones.kind == "power":
        bases = np.maximum(table[:, :-1], 0.0)
        most = np.prod(bases**cones.exponents, axis=1)
        return np.column_stack([bases, np.clip(table[:, -1], -most, most)]).ravel()
    # Either x is lowered or z is raised, whichever moves less.
    x, (y, z) = table[:, 0], np.maximum(table[:, 1:], _TINY).T
    lowered = np.minimum(x, y * (np.log(z) - np.log(y)))
    raised = np.maximum(z, y * np.exp(np.clip(x, *np.outer(_EXPONENTS, y)) / y))
    by_z = (x <= _EXPONENTS[1] * y) & (raised - z < x - lowered)
    return np.column_stack([np.where(by_z, x, lowered), y, np.where(by_z, raised, z)]).ravel()


def _in_dual(cones: Cones, values: np.ndarray) -> np.ndarray:
    """The duals of the exponential and power cones are linear images of them. The rest are their own."""
    if cones.kind == "zero":
        return values
    if cones.kind == "psd":
        # A zero on the diagonal may be all that bounds a variable, so it stays and its row is cleared.
        used = np.einsum("bii->bi", values.reshape(-1, cones.size, cones.size)) != 0
        kept = (used[:, :, None] & used[:, None, :]).ravel()
        return kept * _in_cone(cones, kept * values)
    if cones.kind == "exp":
        u, v, w = values.reshape(-1, 3).T
        x, y, z = _in_cone(cones, np.column_stack([u - v, -u, w])).reshape(-1, 3).T
        return np.column_stack([-y, -y - x, z]).ravel()
    if cones.kind == "power":
        stretch = np.resize([*cones.exponents, 1.0], len(values))
        return stretch * _in_cone(cones, values / stretch)
    return _in_cone(cones, values)
