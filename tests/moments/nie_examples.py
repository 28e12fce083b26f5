"""Section 5 of Nie, Yang, Zhong and Zhou as arguments of `solve_moment_dro`, with reference values."""

import math

import cvxpy as cp
import numpy as np
import sympy

from gridro.moments.polynomial import monomials

x1, x2, x3, x4 = sympy.symbols("x1:5")
t, t1, t2, t3 = sympy.symbols("t t1:4")


def terms(randoms, degree):
    """The monomials of degree 1 to `degree`, in the paper's order."""
    rows = monomials(len(randoms), degree)[1:].tolist()
    return [math.prod(v**k for v, k in zip(randoms, row, strict=True)) for row in rows]


def example_1():
    return {
        "objective": -x1 - 2 * x2 - x3 + 2 * x4,
        "decisions": [x1, x2, x3, x4],
        "constraints": [x1, x2, x3, x4, 1 - x1 - x2 - x3 - x4],
        "expectation": (x4 - x1 - 2) * t**5
        + (x4 - 1) * t**4
        + (2 * x1 + x2 + x4 + 1) * t**3
        + (2 * x1 - x2 + x4 - 1) * t**2
        + (2 - x2 - x3) * t,
        "randoms": [t],
        "support": [3 * t - t**2],
        "moments": lambda E: [E(1) >= 1, E(t**5) <= 2, *(E(t**i) <= E(t ** (i + 1)) for i in range(5))],
    }


def example_2():
    column, every = sympy.Matrix([t1, t2, t1**2, t2**2]), terms([t1, t2], 4)
    return {
        "objective": (x1 - x3 + x1 * x3) ** 2 + (2 * x2 + 2 * x1 * x2 - x3**2) ** 2,
        "decisions": [x1, x2, x3],
        "constraints": [1 - x1**2 - x2**2 - x3**2, 3 * x3 - x1**2 - 2 * x2**4],
        "expectation": (1 - x3) * t1**2 * t2**2
        + (x1 - x2 + x3 - 1) * t1 * t2**2
        + (x1 + x2 + x3 + 1) * t2**2
        + (x1 - x3) * t1**2
        - t2,
        "randoms": [t1, t2],
        "support": [1 - t1**2 - t2**2],
        "moments": lambda E: [
            E(1) == 1,
            E(every) >= 0.1,
            E(every) <= 1,
            E(column * column.T) << 2 * np.eye(4),
        ],
    }


def example_3():
    def moments(E):
        conditions = [E(1) == 1]
        for i in range(1, 5):
            conditions += [E(t1**i) >= 0.2**i, E(t1**i) <= 0.6**i, E(t1**i) >= 1.2 * E(t2**i)]
        return conditions

    return {
        "objective": x1**4 - 2 * x1**2 + 2 * x2**3 + x3**4,
        "decisions": [x1, x2, x3],
        "constraints": [x1**2 + x2**2 + x3**2 - 1, 4 - x1**2 - 2 * x2**2 - x3],
        "expectation": (x1 + x2 + 1) * t2**4
        + (3 * x1 + x2) * t1**2 * t2
        + (x1 + 2 * x2 + x3 + 1) * t1**3
        + (2 * x1 + x2 - 2 * x3),
        "randoms": [t1, t2],
        "support": [t1, t2, 1 - t1 - t2],
        "moments": moments,
    }


def example_4():
    return {
        "objective": x1**4 - x1 * x2 * x3 + x3**3 + 3 * x1 * x3 + x2**2,
        "decisions": [x1, x2, x3],
        "constraints": [x1 * x2 - 0.25, 6 - x1**2 - 4 * x1 * x2 - x2**2 - x3**2],
        "expectation": (2 - x1 + x2) * t2**4
        + (x1 + x3 + 1) * t1 * t2**2
        + (2 - x1 + 2 * x2) * t2**3
        + (x1 + 2 * x2 + x3 + 2) * t1**2
        + (3 * x2 - x1) * t2**2,
        "randoms": [t1, t2],
        "support": [t1**2 + t2**2 - 1, 4 - t1**2 - t2**2],
        "moments": lambda E: [E(1) == 1, cp.norm(E(terms([t1, t2], 4))) <= 6],
    }


def portfolio(corrected, lower=0.1, upper=1.0):
    """Examples 5.5 and 5.7."""
    first = -1 + t1 + t1 * t2 - 2 * t1**3 - (t2**2 if corrected else t1 * t3)
    second = -1 - t1 * t2 - t2 * t3 + (t1 * t3 + t1 * t2**2 if corrected else t2**2 + t2**3)
    every = terms([t1, t2, t3], 3)
    return {
        "objective": x1 * first + x2 * second + x3 * (-1 + t2 * t3 - t3**2 - t3**3),
        "decisions": [x1, x2, x3],
        "constraints": [x1, x2, x3, sympy.Eq(x1 + x2 + x3, 1)],
        "randoms": [t1, t2, t3],
        "support": [v * (1 - v) for v in (t1, t2, t3)],
        "moments": lambda E: [E(1) == 1, E(every) >= lower, E(every) <= upper],
    }


def example_6():
    def moments(E):
        powers = E([t1**i for i in range(1, 5)])
        chain = [E(1) == 1, E(t2) >= 1, E(t2) <= E(t2**2), E(t2**2) <= 4]
        return [*chain, powers >= [2, 4, 8, 16], powers <= [4, 16, 64, 256]]

    return {
        "objective": -0.5 * x1,
        "decisions": [x1],
        "constraints": [x1],
        "expectation": 2 - t1 + t2 - t1**2 + 2 * t2**2 + t1**4 - x1,
        "randoms": [t1, t2],
        "support": [t1 * (5 - t1), t2 * (5 - t2)],
        "moments": moments,
    }


# Example 5.7: the lower and upper bounds for 50, 100 and 200 samples, in units of 1e-4.
BOXES = 1e-4 * np.fromstring(
    """
    4354 3779 3873 2757 1916 1872 1975 1549 2018 2027 1299 1161 1111 848 1025 1193 801 866 1207
    5803 4606 4808 3938 2696 2579 2838 2109 3293 2913 1870 1821 1662 1091 1793 2027 1235 1361 2560
    4935 3799 4135 3150 1828 2065 1975 1745 2459 2261 1061 1268 924 837 1280 1195 926 1102 1709
    5882 4545 5182 4156 2529 2838 2833 2294 3545 3178 1768 1941 1565 1242 1844 2035 1451 1570 2716
    4803 4177 4157 3170 1957 2253 2508 1784 2580 2310 1274 1459 1170 875 1348 1719 998 1048 1886
    5647 4698 5137 3939 2712 2738 2883 2250 3387 3097 1904 1950 1662 1300 1889 2062 1396 1510 2470
    """,
    sep=" ",
).reshape(3, 2, 19)

# name: (arguments, F*, order)
EXAMPLES = {
    "5.1": (example_1(), -0.0325596, 3),
    "5.2": (example_2(), 0.0160167, 2),
    "5.3": (example_3(), -7.0017441, 3),
    "5.4": (example_4(), -12.6419995, 2),
    "5.5 as printed": (portfolio(False), -0.8512846, 2),
    "5.5 corrected": (portfolio(True), -1.0136468, 2),
    "5.6": (example_6(), -7.5, 2),
    "5.7 (i) as printed": (portfolio(False, *BOXES[0]), -1.1116, 2),
    "5.7 (ii) as printed": (portfolio(False, *BOXES[1]), -1.1874, 2),
    "5.7 (iii) as printed": (portfolio(False, *BOXES[2]), -1.2216, 2),
    "5.7 (i) corrected": (portfolio(True, BOXES[0, 0] / 10, BOXES[0, 1]), -0.971130, 2),
    "5.7 (ii) corrected": (portfolio(True, BOXES[1, 0] / 10, BOXES[1, 1]), -0.974328, 2),
    "5.7 (iii) corrected": (portfolio(True, BOXES[2, 0] / 10, BOXES[2, 1]), -0.974929, 2),
}
