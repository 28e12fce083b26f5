import numpy as np
import pytest
from scipy.optimize import linprog

from gridro.errors import InputError
from gridro.moments.tail import moment_intervals, worst_case_cvar


def columns(count, seed=0):
    rng = np.random.default_rng(seed)
    samples = np.c_[
        rng.normal(size=count),
        rng.exponential(size=count),
        -rng.exponential(size=count),
        rng.uniform(size=count),
        np.arange(count) % 3 == 0,
        np.arange(count) % 3 != 0,
    ]
    room = np.array([[9, 9], [0, 30], [5, 0.5], [0.01, 2], [0, 0], [0, 0.1]])
    return samples, np.c_[samples.min(axis=0) - room[:, 0], samples.max(axis=0) + room[:, 1]]


def on_a_grid(column, ends, level, order):
    """The same worst case by an LP over the masses of the tail and the rest at fixed points."""
    mean, std = column.mean(), column.std()
    z = (np.union1d(np.linspace(*ends, 1500), column) - mean) / std
    low, high = moment_intervals(((column - mean) / std)[:, None], order, 0.95)
    powers = np.tile(z ** np.arange(1, order + 1)[:, None], 2)
    masses = np.kron(np.eye(2), np.ones(len(z)))
    result = linprog(
        np.r_[-z, 0 * z], np.r_[powers, -powers], np.r_[high[0], -low[0]], masses, [1 - level, level]
    )
    return mean - std * result.fun / (1 - level)


@pytest.mark.parametrize(
    ("order", "count", "level"),
    [(1, 20, 0.5), (2, 5, 0.95), (2, 50, 0.3), (2, 200, 0.9), (3, 40, 0.9), (4, 20, 0.95), (6, 200, 0.95)],
)
def test_agrees_with_a_grid_lp(order, count, level):
    samples, support = columns(count)
    bound = worst_case_cvar(samples, support, level, order=order)
    reference = np.array([on_a_grid(samples[:, j], support[j], level, order) for j in range(6)])
    assert (bound >= reference - 1e-6).all()
    assert bound == pytest.approx(reference, abs=2e-3)


@pytest.mark.parametrize("order", [1, 2, 4, 5])
def test_follows_shifts_and_scales(order):
    samples, support = columns(30)
    moved = worst_case_cvar(1e-4 * samples + 7, 1e-4 * support + 7, 0.9, order=order)
    assert (moved - 7) / 1e-4 == pytest.approx(worst_case_cvar(samples, support, 0.9, order=order), abs=1e-4)


def test_tightens_with_samples_and_order_towards_the_two_moment_formula():
    rng = np.random.default_rng(1)
    support = np.tile([-50.0, 50.0], (20, 1))
    tables = [rng.normal(size=(count, 20)) for count in (5, 20, 200, 20000)]
    means = [worst_case_cvar(table, support, 0.95).mean() for table in tables]
    assert means == sorted(means, reverse=True)
    assert means[-1] == pytest.approx(np.sqrt(19), rel=0.02)
    second, fourth, sixth = (worst_case_cvar(tables[2], support, 0.95, order=k) for k in (2, 4, 6))
    assert (fourth < second).all()
    assert (sixth <= fourth + 1e-5).all()
    assert (sixth >= np.sort(tables[2], axis=0)[-10:].mean(axis=0)).all()


def test_intervals_cover_normal_moments_about_as_often_as_stated():
    samples = np.random.default_rng(2).normal(size=(50, 4000))
    mean = samples.mean(axis=0)
    low, high = moment_intervals(samples - mean, 2, 0.95)
    truth = np.c_[-mean, 1 + mean**2]
    assert ((low <= truth) & (truth <= high)).mean(axis=0) == pytest.approx([0.95, 0.95], abs=0.04)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_constant_and_nearly_constant_columns(order):
    samples = np.c_[np.full(7, 0.1), np.full(7, 0.1), 0.1 + 1e-13 * np.arange(7)]
    bound = worst_case_cvar(samples, [[0.1, 0.1], [-1, 1], [-1, 1]], 0.95, order=order)
    assert bound == pytest.approx(0.1, abs=1e-10)
    assert worst_case_cvar(np.empty((5, 0)), np.empty((0, 2)), 0.95, order=order).shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"support": [[0, np.inf]]}, "unbounded"),
        ({"support": [[0, 0.5]]}, "outside the support"),
        ({"support": [0, 1]}, "shape"),
        ({"order": 7}, "limit of 6"),
        ({"level": 1}, "between 0 and 1"),
        ({"samples": [[0.5]]}, "at least 2 rows"),
        ({"samples": [[0.5], [np.nan]]}, "NaN"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        worst_case_cvar(**{"samples": [[0.0], [1.0]], "support": [[0, 1]], "level": 0.9} | change)
