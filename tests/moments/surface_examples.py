"""Section 5 of Mehrotra and Papp. Each example returns its decision and the solver's result."""

import cvxpy as cp
import numpy as np

from gridro.moments import CutSettings, Domain, MomentSet, solve_moment_robust, solve_semi_infinite

TABLE_11 = (0.2052368, 0.2465349, 0.2470891, 0.2623942, 0.2679379, 0.2697644, 0.2703917)  # x₁ by order
UNIT = Domain(0, 1)


def wave(t):
    return 5 * np.sin(np.pi * np.sqrt(t[:, 0])) / (1 + t[:, 0] ** 2)


def uniform_moments(order):
    powers = np.arange(1, order + 1)
    return MomentSet(UNIT, lambda t: t**powers, 1 / (powers + 1), 1 / (powers + 1))


def _parabolas():
    x = cp.Variable(2)
    bounds = [x >= [-1, 0], x <= [1, 0.2]]
    return x, cp.sum_squares(x - [2, 0.2]), bounds, lambda t: wave(t) * cp.square(x[0]) <= x[1]


def example_1(**settings):
    x, objective, bounds, rows = _parabolas()
    return x, solve_semi_infinite(objective, bounds, rows, UNIT, settings=CutSettings(**settings))


def example_2(c, ripple, turns, **settings):
    centre, radius = cp.Variable(2), cp.Variable(nonneg=True)

    def enclosed(t):
        curve = np.c_[c * np.cos(t) - np.cos(c * t), ripple * np.sin(20 * t) + c * np.sin(t) - np.sin(c * t)]
        return cp.norm(curve - centre[None], axis=1) <= radius

    bounds, index = [cp.abs(centre) <= c + 2], Domain(0, 2 * np.pi * turns)
    return centre, solve_semi_infinite(radius, bounds, enclosed, index, settings=CutSettings(**settings))


def example_3(n, **settings):
    x, root, i = cp.Variable(n), cp.Variable(nonneg=True), np.arange(1, n + 1)

    def below(t):
        return cp.norm(cp.multiply(i, x)[None] - (i / n + np.sin(2 * np.pi * t + i)), axis=1) <= root

    return x, solve_semi_infinite(root**2, [cp.abs(x) <= 1], below, UNIT, settings=CutSettings(**settings))


def example_4(order, **settings):
    x, objective, bounds, rows = _parabolas()
    moments = uniform_moments(order)
    return x, solve_moment_robust(
        objective, bounds, moments, expectation=rows, settings=CutSettings(**settings)
    )
