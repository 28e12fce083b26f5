import cvxpy as cp
import numpy as np
import pytest
import sympy
from scipy.optimize import linprog

from gridro.errors import InputError
from gridro.moments.sample_box import moment_box
from gridro.moments.sos.solve import solve_moment_dro
from tests.moments.nie_examples import EXAMPLES, example_3

x, y, t, u = sympy.symbols("x y t u")
# By Jensen's inequality the least E[t³] is 1, with all mass at t = 1.
JENSEN = {
    "objective": -x,
    "decisions": [x],
    "constraints": [x],
    "expectation": t**3 - x,
    "randoms": [t],
    "support": [t * (2 - t)],
    "moments": lambda E: [E(1) == 1, E(t) == 1],
}
TWO = {"decisions": [x, y]}
SQUARE = {"randoms": [t, u], "support": [t * (1 - t), u * (1 - u)]}

# x*, then each atom followed by its weight, as printed. Only the unique ones are here.
PRINTED = {
    "5.1": ([0.6775, 0, 0, 0.3225], [[0.9913, 0.9957], [3, 0.0043]]),
    "5.2": ([0.4060, 0.0800, 0.4706], [[0.6325, 0.7745, 0.2527], [0.9434, 0.3317, 0.7473]]),
    "5.3": ([0.2692, -1.5454, -0.8493], [[0, 1, 0.0877], [0.6139, 0.3861, 0.9123]]),
    "5.4": ([0.6790, 0.3682, -2.0984], [[0.2438, -0.9698, 1]]),
    "5.5 corrected": ([0.1492, 0.3501, 0.5007], [[0.4911, 0, 0.1905, 0.5560], [0.7538, 1, 0.6005, 0.4440]]),
    "5.6": ([15], [[2, 1, 1]]),
    "5.7 (i) corrected": (
        [0.0159, 0.2824, 0.7017],
        [[0, 0.4555, 0.1266, 0.0746], [0.5675, 0, 0.1074, 0.7297], [0.8492, 1, 0.3832, 0.1957]],
    ),
    "5.7 (ii) corrected": (
        [0.0163, 0.2711, 0.7125],
        [[0, 0.5170, 0.1563, 0.0749], [0.5898, 0, 0.1103, 0.7320], [0.8103, 1, 0.4343, 0.1931]],
    ),
    "5.7 (iii) corrected": (
        [0.0171, 0.2829, 0.6999],
        [[0, 0.4666, 0.1370, 0.0937], [0.5616, 0, 0.1122, 0.7096], [0.8450, 1, 0.4474, 0.1967]],
    ),
}


def expectation_under(distribution, randoms):
    def expect(argument):
        table = np.array(argument.tolist() if hasattr(argument, "tolist") else argument, dtype=object)
        values = [sympy.lambdify(randoms, entry, "math") for entry in table.flat]
        means = [distribution.weights @ [f(*atom) for atom in distribution.atoms] for f in values]
        return cp.Constant(np.reshape(means, table.shape))

    return expect


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_of_the_paper(name):
    arguments, value, order = EXAMPLES[name]
    result = solve_moment_dro(**arguments)
    assert (result.status, result.order) == ("optimal", order)
    # The gap is relative, and the reference is rounded to six decimals or more.
    optimum = pytest.approx(value, abs=1e-6 * abs(value) + 5e-7)
    assert result.objective == optimum
    assert result.lower_bound == optimum

    worst, randoms = result.worst_case, arguments["randoms"]
    expect = expectation_under(worst, randoms)
    at_x = dict(zip(arguments["decisions"], result.x, strict=True))
    assert max(np.max(c.violation()) for c in arguments["moments"](expect)) < 1e-5
    assert min(sympy.lambdify(randoms, g)(*worst.atoms.T).min() for g in arguments["support"]) > -1e-6
    assert expect(arguments["objective"].subs(at_x)).value == optimum
    if "expectation" in arguments:
        terms = expect([term.subs(at_x) for term in sympy.expand(arguments["expectation"]).args]).value
        assert terms.sum() == pytest.approx(0, abs=max(1e-6 * np.abs(terms).sum(), 1e-5))
    if name in PRINTED:
        # The boxes of Example 5.7 are printed to four digits, and the atoms move with them.
        decision, atoms = PRINTED[name]
        assert result.x == pytest.approx(decision, abs=2e-4)
        assert np.c_[worst.atoms, worst.weights] == pytest.approx(np.array(atoms), abs=3e-4)


def test_order_2_of_example_3_is_safe_but_not_called_optimal():
    result = solve_moment_dro(**example_3(), max_order=2)
    assert (result.status, result.order) == ("feasible", 2)
    assert result.objective == pytest.approx(-6.999868, abs=1e-5)
    assert result.lower_bound is None or result.lower_bound <= -7.0017441 + 1e-6


@pytest.mark.parametrize(
    ("change", "value"),
    [
        ({}, -1),
        ({"support": [t >= 0, t <= 2]}, -1),
        ({"support": [t - 1, 1 - t]}, -1),
        ({"support": [sympy.Eq(t * (t - 2), 0)]}, -4),
        ({"support": [t * (2 - t), (t - 0.5) * (t - 1.5)]}, -1.75),
        ({"support": [t * (10000 - t)]}, -1),
        ({"support": [t * (1e7 - t)], "moments": lambda E: [E(t) == 1e5]}, -1e15),
        ({"support": [t * (0.002 - t)], "moments": lambda E: [E(t) == 0.001]}, -1e-9),
        ({"support": [(t - 1000) * (1002 - t)], "moments": lambda E: [E(t) == 1001]}, -(1001**3)),
        ({"moments": lambda E: [E(t) == 1, E(t**2) == 1]}, -1),
        ({"moments": lambda E: [E(t) == 1, E(t**2) == 2]}, -4),
        ({"moments": lambda E: [E(t) == 2]}, -8),
        ({"moments": lambda E: [cp.abs(E(t) - 1) <= 0.5]}, -0.125),
        ({"moments": lambda E: [cp.bmat([[E(t), 1], [1, E(t**2)]]) >> 0], "expectation": t**2 - x}, -1),
        ({"expectation": t**10 - x}, -1),
        ({"expectation": [t**3 - x, t / 2 - x]}, -0.5),
        ({"expectation": t, "constraints": [3 - x]}, -3),
        ({"objective": (x - 2) ** 2}, 1),
        ({"objective": -(x**2), "constraints": [x + 2]}, -4),
        ({"objective": -(x**2), "constraints": [1 - x**2]}, -1),
        ({"objective": (x - t) ** 2, "expectation": None}, 1),
        ({"objective": (x - t) ** 2, "expectation": t / 2 - x}, 1.25),
        (TWO, -1),
        (TWO | {"objective": -x * y, "constraints": [x, y], "expectation": t**3 - x - y}, -0.25),
        (
            TWO
            | {
                "objective": -x - y,
                "constraints": [sympy.Eq(x**2, x), sympy.Eq(y**2, y)],
                "expectation": 1.5 * t**3 - x - y,
            },
            -1,
        ),
        (
            {
                "randoms": [t, u],
                "support": [t, u, 1 - t, 1 - u],
                "expectation": 2 - t**2 - u**2 - x,
                "moments": lambda E: [E([t, u]) == 0.5],
            },
            -1,
        ),
        (
            {
                "randoms": [t, u],
                "support": [sympy.Eq(t**2 + u**2, 1)],
                "expectation": 2 + t * u - x,
                "moments": lambda E: [E(t) == 0],
            },
            -1.5,
        ),
    ],
)
def test_closed_forms(change, value):
    result = solve_moment_dro(**JENSEN | change)
    assert result.status == "optimal"
    assert (result.objective, result.lower_bound) == pytest.approx((value, value), rel=1e-6, abs=0)
    assert result.worst_case.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"constraints": [x - 2]}, "infeasible"),
        ({"constraints": [x - 1.01], "support": [t * (1000 - t)]}, "infeasible"),
        ({"constraints": [x - 2, 1 - x]}, "infeasible"),
        ({"constraints": [-1 - x**2]}, "infeasible"),
        ({"constraints": [x**2 - 4, x], "objective": x**2}, "infeasible"),
        ({"expectation": t - 2}, "infeasible"),
        ({"objective": x, "constraints": []}, "unbounded"),
        ({"objective": -(x**2), "constraints": []}, "unbounded"),
        (TWO | {"objective": x + y**2, "constraints": []}, "unbounded"),
        ({"time_limit": 1e-9}, "failed"),
    ],
)
def test_no_solution(change, status):
    result = solve_moment_dro(**JENSEN | change)
    assert (result.status, result.x, result.objective, result.worst_case) == (status, None, None, None)


@pytest.mark.parametrize("seed", range(5))
def test_min_max_on_a_sample_box_matches_a_grid_lp(seed):
    rng = np.random.default_rng(seed)
    box = moment_box(rng.beta(2, 3, (30, 2)), 3, seed=seed)
    first, second = rng.normal(size=(2, len(box.powers)))
    monomials = np.array([t**i * u**j for i, j in box.powers.tolist()])
    result = solve_moment_dro(
        objective=x * (first @ monomials) + (1 - x) * (second @ monomials),
        decisions=[x],
        constraints=[x, 1 - x],
        moments=box.conditions([t, u]),
        **SQUARE,
    )
    # The max-min over distributions on a grid, with the value as the last variable.
    table = box.basis(np.mgrid[0:1:51j, 0:1:51j].reshape(2, -1).T).T
    rows = np.c_[np.r_[table, -table, -np.array([first, second]) @ table], np.r_[0 * first, 0 * first, 1, 1]]
    bounds = [(0, None)] * table.shape[1] + [(None, None)]
    cost = np.r_[np.zeros(table.shape[1]), -1]
    reference = -linprog(cost, rows, np.r_[box.upper, -box.lower, 0, 0], bounds=bounds).fun
    assert result.status == "optimal"
    assert reference - 1e-6 <= result.objective <= reference + 1e-3


def test_moment_box_spans_the_halves_of_the_sample():
    box = moment_box([0.0, 1.0, 2.0, 5.0], 2, splits=40)
    assert box.powers.tolist() == [[0], [1], [2]]
    assert (box.lower.tolist(), box.upper.tolist()) == ([1, 0.5, 0.5], [1, 3.5, 14.5])
    with pytest.raises(InputError, match="at least 2 rows"):
        moment_box([1.0], 2)
    with pytest.raises(InputError, match="size limit"):
        moment_box(np.ones((3, 30)), 4)


@pytest.mark.parametrize("centre", [12345.678, 1234567.8])
@pytest.mark.parametrize("power", [2, 4])
def test_a_slack_expectation_does_not_loosen_a_tight_constraint(centre, power):
    solution = solve_moment_dro(
        objective=3 * x - centre,
        decisions=[x],
        randoms=[t],
        support=[t * (1 - t)],
        constraints=[(3 * x - centre) ** power <= 2**power],
        expectation=t + 1000 * centre - x,
    )
    assert solution.status == "optimal"
    assert 3 * solution.x[0] - centre == pytest.approx(-2, abs=1e-6)


def test_a_slack_expectation_does_not_let_a_decision_into_a_narrow_hole():
    offset = 3 * x - 12345.678
    problem = {
        "objective": offset,
        "decisions": [x],
        "randoms": [t],
        "support": [t * (1 - t)],
        "expectation": t + 1e7 - x,
    }
    outside = [offset**2 >= 4, offset >= -1]
    assert solve_moment_dro(**problem, constraints=outside).objective == pytest.approx(2, abs=1e-4)
    assert solve_moment_dro(**problem, constraints=[*outside, offset <= 1]).x is None


def test_a_floor_that_stands_for_zero_does_not_make_a_problem_infeasible():
    solution = solve_moment_dro(
        objective=x**2 + y**2,
        decisions=[x, y],
        randoms=[t],
        support=[t * (1 - t)],
        constraints=[x + 1e-12, y + 1e-12],
        expectation=x - t,
    )
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"moments": lambda E: [E(t) == 3]}, "moment set is empty"),
        ({"moments": lambda E: [E(t) == 1, E(t**2) == 0.999]}, "moment set is empty"),
        ({"moments": lambda E: [E(t) >= 1, E(t) <= 0.5]}, "moment set is empty"),
        ({"moments": lambda E: [cp.norm(E([t, t**2])) == 1]}, "convex hull"),
        ({"moments": lambda E: [0 <= E(t) <= 1]}, "two constraints"),
        ({"moments": lambda E: [E(x * t) <= 1]}, "argument of E"),
        ({"moments": [1]}, "function of E"),
        ({"support": [t]}, "unbounded"),
        ({"support": []}, "unbounded"),
        ({"support": [t**2 - 1]}, "unbounded"),
        ({"support": [-1 - t**2]}, "support is empty"),
        ({"expectation": t**30 - x}, "size limit"),
        ({"order": 13}, "size limit"),
        (SQUARE | {"max_order": 11}, "78 rows"),
        ({"order": 1}, "at least 2"),
        ({"expectation": sympy.sin(t) - x}, "polynomial"),
        ({"expectation": t - x**2}, "linear in the decisions"),
        ({"expectation": None}, "Nothing is uncertain"),
        ({"constraints": [x == 1]}, "Write Eq"),
        ({"randoms": [x]}, "Listed twice"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        solve_moment_dro(**JENSEN | change)
