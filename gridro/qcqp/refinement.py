"""Take a cone solver's last error out of a point from rank reduction.

The solver meets the cones to about ten digits. A row whose terms cancel may need more, as does a small load
on a line that carries a large one.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridro.qcqp.problem import FEASIBILITY, QCQP
from gridro.sparse import assemble

SLIGHT = 1000 * FEASIBILITY  # a larger violation is no solver's error, but a relaxation that is not exact
_DAMPING = 1e-6  # settles what the rows leave open, such as the common phase


def refine(problem: QCQP, x: np.ndarray, u: np.ndarray, relaxed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One Gauss-Newton step, which gives the tight rows the values that they have at the `relaxed` z."""
    n, targets = len(x), problem.rows @ relaxed
    tight = np.minimum(targets - problem.lower, problem.upper - targets) <= SLIGHT
    free = np.minimum(u - problem.aux_lower, problem.aux_upper - u) > FEASIBILITY
    moving = np.append(np.ones(2 * n, dtype=bool), free)
    slopes = (problem.rows[tight] @ _lift_slopes(problem, x, u))[:, moving]
    errors = (targets - problem.rows @ problem.lift(x, u))[tight]
    count, size = slopes.shape
    system = sp.block_array([[sp.eye_array(count), slopes], [slopes.T, -_DAMPING * sp.eye_array(size)]])
    step = np.zeros(len(moving))
    try:
        factors = splu(sp.csc_array(system))
    except RuntimeError:  # singular in spite of the damping
        return x, u
    step[moving] = factors.solve(np.append(errors, np.zeros(size)))[count:]
    return x + step[:n] + 1j * step[n : 2 * n], u + step[2 * n :]


def _lift_slopes(problem: QCQP, x: np.ndarray, u: np.ndarray) -> sp.csr_array:
    """(width, 2n + p) the derivatives of z by Re x, Im x and u."""
    n, (i, j) = len(x), problem.pattern.edges.T
    node, real, aux = np.arange(n), n + np.arange(len(i)), np.arange(len(u))
    imaginary, at = real + len(i), problem.aux_columns(aux)
    return assemble(
        (problem.width, 2 * n + len(u)),
        (node, node, 2 * x.real),
        (node, n + node, 2 * x.imag),
        (real, i, x.real[j]),
        (real, j, x.real[i]),
        (real, n + i, x.imag[j]),
        (real, n + j, x.imag[i]),
        (imaginary, i, -x.imag[j]),
        (imaginary, j, x.imag[i]),
        (imaginary, n + i, x.real[j]),
        (imaginary, n + j, -x.real[i]),
        (at, 2 * n + aux, 1.0),
        (at + 1, 2 * n + aux, 2 * u),
    )
