"""Closed forms in volts, watts and megawatts, with generous supports and bounds."""

import cvxpy as cp
import numpy as np
import pytest
import sympy

from gridro import moments
from gridro.errors import InputError
from gridro.moments import Domain, MomentSet, Quadratic
from gridro.moments.sos.tolerance import TOLERANCE
from tests.moments.engineering import scarf

x, t = sympy.symbols("x t")


def two_moments(top, mean, std):
    bounds = [mean, mean**2 + std**2]
    return MomentSet(Domain(0, top), lambda d: d ** [1, 2], bounds, bounds)


def assert_optimal(result, value, bound_high_by=1e-9):
    assert result.status == "optimal"
    assert (result.objective, result.lower_bound) == pytest.approx((value, value), rel=1e-6, abs=0)
    assert result.lower_bound <= value + bound_high_by * abs(value)


@pytest.mark.parametrize(
    ("top", "mean", "std", "level"),
    [(1000, 230, 4, 253), (1e7, 4e5, 2e3, 4.2e5), (1e6, 10, 1, 11), (1e10, 2.2e9, 3e8, 2.5e9)],
)
def test_the_bounds_of_cantelli_and_scarf(top, mean, std, level):
    for function, value in [
        (lambda d: 1.0 * (d >= level), std**2 / (std**2 + (level - mean) ** 2)),
        (lambda d: np.maximum(d - level, 0), scarf(mean, std, level)),
    ]:
        worst = moments.worst_case_expectation(function, two_moments(top, mean, std))
        atoms, weights = (worst.distribution.atoms[:, 0] - mean) / std, worst.distribution.weights
        assert worst.converged
        assert worst.value == pytest.approx(value, rel=1e-6)
        assert [weights @ atoms, weights @ atoms**2] == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("function", "value"),
    [(lambda d: 1.0 * (d >= 50), 0.2), (np.square, 1e7), (lambda d: -(d**3), -1e3)],
    ids=["Markov", "far", "Jensen"],
)
def test_a_mean_near_one_end_of_a_wide_support(function, value):
    worst = moments.worst_case_expectation(function, MomentSet(Domain(0, 1e6), lambda d: d, 10, 10))
    assert (worst.converged, worst.value) == (True, pytest.approx(value, rel=1e-6))


def test_a_negative_variance_is_refused_on_a_wide_support():
    assert not moments.check_moments([10], [[99.5]], 0, 1e5).passes
    with pytest.raises(InputError, match="empty"):
        moments.worst_case_expectation(
            np.sqrt, MomentSet(Domain(0, 1e5), lambda d: d ** [1, 2], [10, 0], [10, 99.5])
        )
    for ambiguity in ("entrywise", "semidefinite"):
        with pytest.raises(InputError, match="empty"):
            moments.solve_quadratic_dro([Quadratic()], [10], [[99.5]], 0, 1e5, ambiguity=ambiguity)
    with pytest.raises(InputError, match="empty"):
        moments.solve_moment_dro(
            objective=x,
            decisions=[x],
            expectation=x - t,
            randoms=[t],
            support=[t * (1e5 - t)],
            moments=lambda E: [E(t) == 10, E(t**2) == 99.5],
        )


@pytest.mark.parametrize(
    ("cost", "low", "high", "top", "value"),
    [
        (cp.square, 1000, 4000, 8000, 1.6e7),
        (cp.square, 1e9, 4e9, 8e9, 1.6e19),
        (cp.square, 0, 1, 1e9, 1),
        (lambda q: 1e-9 * cp.square(q), 1e-4, 4e-4, 1, 1.6e-16),
        (lambda q: cp.exp(q / 1000), 1000, 4000, 8000, np.exp(4)),
        (lambda q: cp.power(q, 1.5, approx=False), 1000, 4000, 8000, 4000**1.5),
    ],
)
def test_the_default_centring_closes_the_gap_in_a_few_cuts(cost, low, high, top, value):
    q = cp.Variable()
    result = moments.solve_semi_infinite(
        cost(q), [q >= 0, q <= top], lambda d: d[:, 0] <= q, Domain(low, high)
    )
    assert_optimal(result, value)
    assert result.optimality_cuts < 10


def test_a_constraint_that_vanishes_at_the_only_feasible_point():
    q = cp.Variable()
    result = moments.solve_semi_infinite(
        -q, [cp.abs(q) <= 8000], lambda d: d[:, 0] * q <= 0, Domain(-1000, 4000)
    )
    # A cost near 0 is measured against 1% of how much it varies.
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-7 * 0.01 * 8000))


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_a_narrow_miss_is_infeasible(unit):
    q, index = cp.Variable(), Domain(unit, 4 * unit)
    assert (
        moments.solve_semi_infinite(q, [q <= 3.9999 * unit], lambda d: d[:, 0] <= q, index).status
        == "infeasible"
    )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_scarfs_order_for_2200_megawatts(unit):
    q, mean, std = cp.Variable(), 2200 * unit, 300 * unit
    pieces = [Quadratic(), Quadratic(b=[200], c=-200 * q)]
    result = moments.solve_quadratic_dro(
        pieces,
        [mean],
        [[mean**2 + std**2]],
        0,
        1e4 * unit,
        objective=40 * q,
        constraints=[q >= 0, q <= 1e9 * unit],
    )
    assert_optimal(result, 40 * (mean + 2 * std))


@pytest.mark.parametrize("slope", [0, cp.Variable(nonneg=True)], ids=["fixed", "decided"])
def test_a_counterpart_of_a_product_of_large_numbers(slope):
    cap = cp.Variable()
    row = Quadratic(np.array([[0, 0.5], [0.5, 0]]), slope * np.ones(2), -cap)
    cp.Problem(cp.Minimize(cap), moments.robust_counterpart(row, [0, 0], 5e4)).solve(solver="CLARABEL")
    assert cap.value == pytest.approx(2.5e9, rel=1e-6)


def test_a_double_well_around_230_volts():
    result = moments.solve_moment_dro(
        objective=((x - 230) ** 2 - 25) ** 2 + 3 * (230 - x),
        decisions=[x],
        constraints=[(x - 220) * (240 - x)],
        expectation=x - t,
        randoms=[t],
        support=[(t - 220) * (240 - t)],
        moments=lambda E: [E(t) <= 224],
    )
    best = np.roots([4, 0, -100, -3]).max()
    assert_optimal(result, (best**2 - 25) ** 2 - 3 * best, bound_high_by=1e-7)


@pytest.mark.parametrize(
    ("change", "value"),
    [
        ({"support": [t * (1e7 - t)]}, -1),
        ({"objective": x, "expectation": x - t**2, "support": [t * (1e4 - t)]}, 1e4),
        ({"objective": (x - 2) ** 2, "constraints": [1e6 - x, x + 1e6]}, 1),
        (
            {"support": [(t - 220) * (240 - t)], "moments": lambda E: [E(t) == 230.1, E(t**2) == 230.1**2]},
            -(230.1**3),
        ),
        (
            {
                "expectation": t - x,
                "support": [(t - 3.6e5) * (4.4e5 - t)],
                "moments": lambda E: [cp.square(E(t) - 4e5) <= 1e6],
            },
            -3.99e5,
        ),
    ],
)
def test_polynomial_problems(change, value):
    arguments = {
        "objective": -x,
        "decisions": [x],
        "expectation": t**3 - x,
        "randoms": [t],
        "support": [t * (2 - t)],
        "moments": lambda E: [E(t) == 1],
    }
    result = moments.solve_moment_dro(**arguments | change)
    assert result.status == "optimal"
    assert (result.objective, result.lower_bound) == pytest.approx((value, value), rel=1e-6)


def test_a_saddle_whose_centre_has_no_exact_float():
    first, second = 3 * x - 230.1, 7 * sympy.Symbol("y") - 230.1
    result = moments.solve_moment_dro(
        objective=first * second,
        decisions=sympy.symbols("x y"),
        constraints=[1 - first**2, 1 - second**2],
        expectation=t,
        randoms=[t],
        support=[t * (2 - t)],
    )
    assert_optimal(result, -1, bound_high_by=1e-7)


@pytest.mark.parametrize("constraints", [[], [x]], ids=str)
def test_a_millionth_of_the_mass_far_away_is_bracketed(constraints):
    """The worst E[t²] is 10⁶. The decision of a low order must survive the failure of the higher ones."""
    result = moments.solve_moment_dro(
        objective=x,
        decisions=[x],
        constraints=constraints,
        expectation=x - t**2,
        randoms=[t],
        support=[t * (1e6 - t)],
        moments=lambda E: [E(t) == 1],
    )
    assert result.objective == pytest.approx(1e6, rel=1e-6)
    assert result.lower_bound <= 1e6 * (1 + TOLERANCE)
