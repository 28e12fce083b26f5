import numpy as np
import scipy.sparse as sp

from gridro.qcqp.problem import Pattern, unconstrained
from gridro.qcqp.refinement import refine


def test_one_step_squares_the_error_and_moves_no_variable_off_its_bound():
    rng, pattern = np.random.default_rng(0), Pattern.of_pairs(4, [(0, 1), (1, 2), (1, 3)])
    problem = unconstrained(pattern, np.zeros(pattern.width)).with_auxiliaries(np.zeros(2), np.ones(2))
    x, u = rng.normal(size=4) + 1j * rng.normal(size=4), np.array([0.5, 1.0])
    z, rows = problem.lift(x, u), rng.normal(size=(6, problem.width))
    problem = problem.with_rows(sp.csr_array(100 * rows), 100 * rows @ z, 100 * rows @ z)
    near = x + 1e-5 * (rng.normal(size=4) + 1j * rng.normal(size=4)), u + np.array([1e-5, 0.0])
    refined = refine(problem, *near, z)
    assert problem.violation(problem.lift(*near)) > 1e-5
    assert problem.violation(problem.lift(*refined)) < 1e-8
    assert refined[1][1] == 1.0
