"""A cone program in a frame of its own: variables centred and scaled, and rows scaled within their cones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridro.conic.cones import ConeProgram, Cones, cone_rows, with_rows
from gridro.conic.units import ROUNDING, Frame, balancing_factors, least_squares
from gridro.sparse import assemble

_VANISHED = 1e-9  # a slack that centring brings to this share of its unit counts as 0
_ZOOM = 1e-4  # the most that a row's unit shrinks from one frame to the next
_NOISE_TRUST = 1e-3  # a slack that is only rounding sets a unit where nothing else does


@dataclass(frozen=True, eq=False)
class Scaled:
    """`program` is in the variables of `frame`, and its cost in `cost_unit`."""

    program: ConeProgram
    frame: Frame
    cost_unit: float
    row_map: sp.csr_array  # from the original rows to the scaled ones
    row_factors: np.ndarray
    noise: np.ndarray  # the rounding in each scaled row


class RowScaling:
    """The ways to scale rows that leave their cones as they are.

    cvxpy writes x² ≤ t as ‖(1 − t, 2x)‖ ≤ 1 + t, where the 1 is lost if t is far from it. So such a cone is
    first turned into ‖z‖² ≤ p·m, in which p and m can have units of their own.
    """

    def __init__(self, cones: Sequence[Cones], matrix: sp.csr_array) -> None:
        count = matrix.shape[0]
        magnitudes = abs(matrix)
        differs = abs(magnitudes[:-1] - magnitudes[1:]).sum(axis=1) > 0
        # Row i is scaled by the geometric mean of the factors of rows first[i] and second[i].
        first, second, self._groups = np.arange(count), np.arange(count), np.arange(count)
        p = np.zeros(0, dtype=int)  # the first row of each cone that is turned
        for run, at in cone_rows(cones):
            first[at] = second[at] = self._groups[at] = at[:, :1]
            if run.kind == "psd":
                first[at], second[at] = at[:, :1] + np.indices((run.size, run.size)).reshape(2, 1, -1)
            elif run.kind == "soc" and run.size > 2:
                turned = at[~differs[at[:, 0]]]
                first[turned[:, 1:2]] = second[turned[:, 1:]] = turned[:, 1:2]
                p = np.append(p, turned[:, 0])
        rows, diagonal, halves = np.arange(count), np.ones(count), np.ones(count)
        diagonal[p + 1], halves[p], halves[p + 1] = -1.0, 0.5, 0.5
        self._shares = assemble((count, count), (rows, first, 0.5), (rows, second, 0.5))
        self.turn = assemble((count, count), (rows, rows, diagonal), (p, p + 1, 1.0), (p + 1, p, 1.0))
        self.turn_back = sp.csr_array(sp.diags_array(halves) @ self.turn)

    def balance(
        self, matrix: sp.csr_array, sizes: np.ndarray, trust: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Factors for the turned rows and units for the columns, given the size of each row's constant."""
        entries = sp.coo_array(matrix)
        entries.eliminate_zeros()
        pick = sp.eye_array(matrix.shape[1], format="csr")
        known = np.flatnonzero(sizes)
        exponents = sp.block_array(
            [[self._shares[entries.row], pick[entries.col]], [self._shares[known], None]]
        )
        terms = np.r_[np.abs(entries.data), sizes[known]]
        logs = balancing_factors(sp.csr_array(exponents), terms, np.r_[np.ones(entries.nnz), trust[known]])
        factors, units = np.exp(self._shares @ logs[: len(sizes)]), np.exp(logs[len(sizes) :])
        largest, rows = np.zeros(len(sizes)), np.r_[entries.row, known]
        np.maximum.at(
            largest,
            self._groups[rows],
            terms * factors[rows] * np.r_[units[entries.col], np.ones(len(known))],
        )
        return factors / np.where(largest > 0, largest, 1.0)[self._groups], units


class Scaler:
    """Makes frames for one program."""

    def __init__(self, program: ConeProgram) -> None:
        self._program = program
        # The cost is balanced as one more row, since it alone may say how large a variable is.
        stacked = sp.vstack([program.matrix, sp.csr_array(program.linear[None])], format="csr")
        self._rows = RowScaling(program.cones, stacked)
        self._stacked, self._turn = self._rows.turn @ stacked, self._rows.turn[:-1, :-1]
        self._matrix, self._offset = self._stacked[:-1], self._turn @ program.offset

    def at_origin(self) -> Scaled:
        """The frame that only changes units."""
        return self._around(np.zeros(len(self._program.linear)), 0.0)

    def overall(self) -> Scaled:
        """The frame around the point where the rows are nearest to 0, which is amid the constraints."""
        first = self.at_origin()
        matrix, offset = first.program.matrix, first.program.offset
        step = least_squares(matrix, -offset)
        step += least_squares(matrix, -offset - matrix @ step)  # takes out the bias of the ridge
        # Many rows can be brought to 0 exactly, and what is left of them says nothing of their size.
        return self._around(first.frame.outward(step), _VANISHED / first.row_factors)

    def closer(self, last: Scaled, point: np.ndarray) -> Scaled:
        """The frame around a `point` that was found in the `last` one."""
        return self._around(last.frame.outward(point), _ZOOM / last.row_factors, 1.0)

    def _around(self, centre: np.ndarray, least: np.ndarray | float, weak: float = _NOISE_TRUST) -> Scaled:
        """A slack below `least` counts as that large, and is trusted `weak`ly."""
        slack = self._matrix @ centre + self._offset
        noise = ROUNDING * (abs(self._matrix) @ np.abs(centre) + np.abs(self._offset))
        # A row without variables has its exact size, however small the last frame made it look.
        least = least * (abs(self._matrix).sum(axis=1) > 0)
        least = np.maximum(least, 1e3 * noise)
        sizes, trust = np.maximum(np.abs(slack), least), np.where(np.abs(slack) > least, 1.0, weak)
        factors, units = self._rows.balance(self._stacked, np.r_[sizes, 0.0], np.r_[trust, 0.0])
        factors = factors[:-1]
        rows = self._rows.turn_back[:-1, :-1] @ sp.diags_array(factors)
        cost = self._program.linear * units
        cost_unit = float(np.abs(cost).max()) or 1.0
        matrix = sp.csr_array(rows @ self._matrix @ sp.diags_array(units))
        program = ConeProgram.of(cost / cost_unit, with_rows(self._program.cones, matrix, rows @ slack))
        return Scaled(program, Frame(centre, units), cost_unit, rows @ self._turn, factors, abs(rows) @ noise)
