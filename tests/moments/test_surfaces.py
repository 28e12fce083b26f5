import cvxpy as cp
import numpy as np
import pytest
import sympy
from scipy.optimize import linprog

from gridro.errors import InputError
from gridro.moments import (
    CutSettings,
    Domain,
    MomentSet,
    moment_box,
    solve_moment_dro,
    solve_moment_robust,
    solve_semi_infinite,
    worst_case_expectation,
)
from tests.moments.surface_examples import (
    TABLE_11,
    UNIT,
    example_1,
    example_2,
    example_3,
    example_4,
    uniform_moments,
    wave,
)

GRID = np.linspace(0, 1, 20001)[:, None]
DISC = Domain([-1, -1], [1, 1], lambda t: (t**2).sum(axis=1) <= 1)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"centring": 0},
        {"centring": 1, "upper_bound": 5},
        {"upper_bound": -3},
        {"rule": "gradient"},
        {"planes": True},
        {"planes": True, "rule": "gradient", "drop": 2},
    ],
    ids=str,
)
def test_example_1(settings):
    x, result = example_1(**settings)
    assert result.status == "optimal"
    assert "probabilistic" in result.message
    assert x.value == pytest.approx([0.20523677, 0.2], abs=2e-7)
    assert (result.objective, result.lower_bound) == pytest.approx([3.22117504] * 2, abs=5e-7)
    assert wave(GRID).max() * x.value[0] ** 2 <= x.value[1] + 1e-7
    assert result.worst_cases[0].atoms[0, 0] == pytest.approx(0.2134, abs=1e-4)


@pytest.mark.parametrize("settings", [{}, {"planes": True}, {"rule": "gradient", "drop": 2}], ids=str)
@pytest.mark.parametrize(
    ("curve", "radius", "centre"), [((4.5, 0, 2), 5.5, [0, 0]), ((40, 1, 1), 41.7489737, [0.2478572, 0])]
)
def test_example_2(curve, radius, centre, settings):
    x, result = example_2(*curve, **settings)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(radius, abs=1e-7 * radius + 5e-8)  # the reference is rounded
    # A minimiser is known only to the root of the gap.
    assert x.value == pytest.approx(centre, abs=radius * np.sqrt(2e-7))
    assert (result.dropped_cuts > 0) == ("drop" in settings)


@pytest.mark.parametrize("n", [5, 10, 20, 40])
def test_example_3(n):
    x, result = example_3(n)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(n / 2 + abs(np.sin(n)) / (2 * np.sin(1)), rel=2e-7)
    assert x.value == pytest.approx(1 / n, abs=np.sqrt(1e-7 * result.objective))


@pytest.mark.parametrize("order", range(7))
def test_table_11(order):
    x, result = example_4(order)
    assert result.status == "optimal"
    assert "probabilistic" in result.message
    assert x.value == pytest.approx([TABLE_11[order], 0.2], abs=2e-7)
    worst, powers = result.worst_cases[0], np.arange(order + 1)
    assert worst.weights @ worst.atoms**powers == pytest.approx(1 / (powers + 1), abs=1e-8)


def test_high_orders_approach_the_uniform_law():
    values = [worst_case_expectation(wave, uniform_moments(order)).value for order in (6, 12, 20)]
    assert values[0] > values[1] > values[2] > wave(GRID).mean()
    assert np.sqrt(0.2 / values[2]) == pytest.approx(0.27181, abs=1e-4)


def test_bounds_on_functions_that_are_not_polynomials_match_a_grid_lp():
    def basis(t):
        return np.c_[np.exp(t), np.abs(t - 0.25), np.cos(5 * t)]

    lower, upper = np.array([1.6, -np.inf, -0.1]), np.array([1.7, 0.3, -0.1])
    worst = worst_case_expectation(wave, MomentSet(UNIT, basis, lower, upper))
    grid = GRID[::5]
    table = basis(grid).T
    rows, limits = np.r_[table, -table[[0, 2]]], np.r_[upper, -lower[[0, 2]]]
    assert worst.converged
    assert worst.value == pytest.approx(-linprog(-wave(grid), rows, limits, grid.T**0, [1]).fun, abs=2e-6)
    moments = worst.distribution.weights @ basis(worst.distribution.atoms)
    assert (lower - 1e-8 <= moments).all() and (moments <= upper + 1e-8).all()


@pytest.mark.parametrize(
    ("function", "moment_set", "value"),
    [
        (lambda t: t[:, 0] * t[:, 1], MomentSet(DISC, lambda t: t, 0, 0), 0.5),
        (lambda t: t.sum(axis=1) ** 2, MomentSet(Domain([0] * 5, 1), lambda t: t, 0.3, 0.3), 7.5),
        (lambda t: t**3, MomentSet(Domain(0, 2), lambda t: t, 2, 2), 8),
        (lambda t: t**3, MomentSet(Domain(0, 2), lambda t: t ** [0, 1, 1, 2], [1, 1, 1, 2], [1, 1, 1, 2]), 4),
        (lambda t: -(t**2), MomentSet(Domain(0, 2e6), lambda t: t, 1e6, np.inf), -1e12),
        (lambda t: t[:, 0] * t[:, 1], MomentSet(Domain([0, 3], [1, 3]), lambda t: t, 0, [0.5, 3]), 1.5),
    ],
)
def test_closed_forms(function, moment_set, value):
    worst = worst_case_expectation(function, moment_set)
    assert worst.converged
    assert worst.value == pytest.approx(value, rel=1e-7)


def test_a_set_with_one_member():
    worst = worst_case_expectation(np.exp, MomentSet(UNIT, lambda t: t ** [1, 2], [0.5, 0.25], [0.5, 0.25]))
    assert worst.value == pytest.approx(np.exp(0.5), abs=1e-6)


def test_a_seed_fixes_the_run():
    first, again, other = (worst_case_expectation(wave, uniform_moments(3), seed=s) for s in (1, 1, 2))
    assert np.array_equal(first.distribution.atoms, again.distribution.atoms)
    assert not np.array_equal(first.distribution.atoms, other.distribution.atoms)
    assert first.value == pytest.approx(other.value, rel=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_column_generation_agrees_with_moment_sos(seed):
    box = moment_box(np.random.default_rng(seed).uniform(-0.6, 0.7, (20, 2)), 2)

    def returns(t, u):
        return t**3 - t * u + u / 2, u**4 - t * u**2 - t / 2

    x, t, u = sympy.symbols("x t u")
    first, second = returns(t, u)
    polynomial = solve_moment_dro(
        objective=x**2 + x * first + (1 - x) * second,
        decisions=[x],
        constraints=[x, 1 - x],
        randoms=[t, u],
        support=[1 - t**2 - u**2],
        moments=box.conditions([t, u]),
    )
    share = cp.Variable()
    sampled = solve_moment_robust(
        cp.square(share),
        [share >= 0, share <= 1],
        MomentSet(DISC, box.basis, box.lower, box.upper),
        loss=lambda points: np.transpose(returns(*points.T)) @ cp.hstack([share, 1 - share]),
    )
    assert (polynomial.status, sampled.status) == ("optimal", "optimal")
    assert sampled.objective == pytest.approx(polynomial.objective, abs=1e-6)
    assert share.value == pytest.approx(polynomial.x[0], abs=1e-3)


def test_scarfs_newsvendor_with_a_loss_that_has_a_kink():
    order, (mean, std) = cp.Variable(), (10, 2)
    moments = [mean, mean**2 + std**2]
    demand = MomentSet(Domain(0, 30), lambda t: t ** [1, 2], moments, moments)
    result = solve_moment_robust(
        order, [order >= 0, order <= 30], demand, loss=lambda t: 5 * cp.pos(t[:, 0] - order)
    )
    assert result.status == "optimal"
    assert result.objective == pytest.approx(mean + 2 * std, rel=1e-6)
    assert order.value == pytest.approx(mean + 0.75 * std, abs=5e-3)


def test_two_families_give_chebyshevs_approximation():
    line, error = cp.Variable(3), cp.Variable()
    sides = [lambda t, s=s: s * (t ** [0, 1, 2] @ line - t[:, 0] ** 3) <= error for s in (1, -1)]
    result = solve_semi_infinite(error, [cp.abs(line) <= 10], sides, Domain(-1, 1))
    assert (result.status, len(result.worst_cases)) == ("optimal", 2)
    assert np.r_[line.value, result.objective] == pytest.approx([0, 0.75, 0, 0.25], abs=1e-6)


def test_an_oracle_replaces_the_search():
    x = cp.Variable(2)
    result = solve_semi_infinite(
        -cp.sum(x),
        [cp.abs(x) <= 2],
        lambda t: t @ x <= 1,
        DISC,
        oracle=lambda: x.value / np.linalg.norm(x.value),
    )
    assert result.objective == pytest.approx(-np.sqrt(2), abs=1e-6)
    assert "probabilistic" not in result.message


def test_one_feasible_point_no_feasible_point_and_no_time():
    x = cp.Variable()
    arguments = (lambda t: t[:, 0] <= x, UNIT)
    assert solve_semi_infinite(-x, [x <= 1], *arguments).objective == pytest.approx(-1, abs=1e-7)
    assert solve_semi_infinite(-x, [x <= 0.999], *arguments).status == "infeasible"
    assert x.value is None
    assert solve_semi_infinite(-x, [x <= 1], *arguments, time_limit=1e-9).status == "failed"
    robust = solve_moment_robust(x, [x <= 0.49], uniform_moments(1), expectation=arguments[0])
    assert robust.status == "infeasible"


z = cp.Variable()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Domain(0, np.inf), "unbounded"),
        (lambda: Domain(1, 0), "support is empty"),
        (lambda: worst_case_expectation(wave, MomentSet(UNIT, np.sqrt, 1.01, 2)), "looks empty"),
        (
            lambda: worst_case_expectation(
                wave, MomentSet(UNIT, lambda t: t ** [1, 2], [0.5, 0], [1, 0.249])
            ),
            "looks empty",
        ),
        (lambda: worst_case_expectation(wave, MomentSet(UNIT, np.sqrt, 0.6, 0.5)), "is empty"),
        (lambda: worst_case_expectation(wave, MomentSet(UNIT, np.sqrt, [0, 0], 1)), "1 entries"),
        (lambda: worst_case_expectation(wave, uniform_moments(501)), "size limit"),
        (lambda: worst_case_expectation(np.sum, MomentSet(UNIT)), "one value for each point"),
        (lambda: worst_case_expectation(lambda t: t * np.nan, MomentSet(UNIT)), "NaN"),
        (lambda: worst_case_expectation(wave, MomentSet(Domain(0, 1, lambda t: t == 0.5))), "no volume"),
        (lambda: solve_semi_infinite(-z, [], lambda t: t[:, 0] <= z, UNIT), "finite bounds"),
        (lambda: solve_semi_infinite(z, [], lambda t: t[:, 0] <= z**2, UNIT), "not convex"),
        (lambda: solve_semi_infinite(z, [], lambda t: t[:, 0] - z, UNIT), "inequality"),
        (lambda: solve_semi_infinite(-(z**2), [], lambda t: t[:, 0] <= z, UNIT), "convex scalar"),
        (lambda: solve_moment_robust(z, [], MomentSet(UNIT)), "Nothing is uncertain"),
        (lambda: CutSettings(drop=1), "above 1"),
        (lambda: CutSettings(centring=-1), "positive"),
        (lambda: CutSettings(rule="other"), "constant or gradient"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
