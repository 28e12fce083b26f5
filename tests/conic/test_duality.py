"""Bounds and proofs hold whatever the size of the variables, and however poor the multipliers."""

import numpy as np
import pytest
import scipy.sparse as sp

from gridro.conic.cones import ConeProgram, Cones
from gridro.conic.duality import proved_bound, proves_infeasibility
from gridro.qcqp.matrices import read_matrices
from gridro.qcqp.relaxation import relax


def free_program(cost, *cones):
    return ConeProgram.of(np.array(cost, dtype=float), cones)


def diagonal(cost, rows, sides):
    problem, forms = read_matrices(np.diag(cost), [np.diag(row) for row in rows])
    return problem.with_rows(forms, np.array(sides, dtype=float))


@pytest.mark.parametrize("solver", [None, "SCS"])
@pytest.mark.parametrize("size", [1e4, 1e8, 1e11])
def test_an_unscaled_relaxation_claims_nothing_false(size, solver):
    assert relax(diagonal([1, -0.5 / size], [[1, 0], [0, -1]], [1, -size]), solver).bound <= 0.5 + 1e-12
    assert relax(diagonal([1, -1 / size], [[1, 0]], [1]), solver).bound == -np.inf
    far = relax(diagonal([1, 1], [[1, 0], [-1, 1 / size]], [1, 0]), solver)
    assert far.status != "infeasible"
    assert far.bound <= (1 + size) * (1 + 1e-12)


@pytest.mark.parametrize("noise", [1e-9, 1e-5, 1e-1])
def test_noisy_multipliers_are_repaired_to_a_true_bound(noise):
    # The least eigenvalue of a matrix is the least of its inner product with an X ⪰ 0 of trace one.
    rng = np.random.default_rng(0)
    i, j = np.triu_indices(4)
    entries = np.zeros((4, 4, len(i)))
    entries[i, j, np.arange(len(i))] = entries[j, i, np.arange(len(i))] = 1.0
    matrix = rng.normal(size=(4, 4))
    matrix += matrix.T
    values, vectors = np.linalg.eigh(matrix)
    program = free_program(
        np.einsum("ij,ijk->k", matrix, entries),
        Cones("zero", sp.csr_array([1.0 * (i == j)]), -1.0),
        Cones("psd", sp.csr_array(entries.reshape(16, -1)), size=4),
    )
    duals = np.append(values[0], matrix - values[0] * np.eye(4)) + noise * rng.normal(size=17)
    bound, _ = proved_bound(program, duals, vectors[i, 0] * vectors[j, 0])
    assert values[0] - 10 * noise - 1e-8 <= bound <= values[0] + 1e-11


def test_a_certificate_that_is_almost_right_proves_only_what_is_true():
    def program(slope):  # a ≥ 1, b ≥ 0 and slope·b ≥ a
        return free_program(
            [0, 0], Cones("nonneg", sp.csr_array([[1, 0], [0, 1], [-1, slope]]), np.r_[-1, 0, 0])
        )

    duals = np.array([1 + 1e-7, 1e-9, 1.0])
    assert proves_infeasibility(program(-1e-10), duals)
    assert not proves_infeasibility(program(1e-10), duals)
