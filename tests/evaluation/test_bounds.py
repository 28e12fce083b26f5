"""Bounds on a rate from blocks: against SciPy, against their definition, and by simulation."""

import math

import numpy as np
import pytest
from scipy.stats import beta, binom, binomtest

from gridro.errors import InputError
from gridro.evaluation.bounds import blocks_needed, rate_interval, rate_lower_bound, shows_rate

DAY = 96


def daily_counts(rng, shape):
    """Seven days in ten are clean, and the others break up to a fifth of their samples."""
    broken = rng.integers(0, 20, shape) * (rng.random(shape) < 0.3)
    return DAY - broken, 1 - 0.3 * 9.5 / DAY


def assert_rarely_wrong(wrong, risk=0.05):
    assert wrong.sum() <= binom.ppf(0.999, len(wrong), risk)


@pytest.mark.parametrize("held", [0, 1, 93, 100])
def test_single_samples_give_clopper_pearson(held):
    counts, sizes = np.arange(100) < held, np.ones(100, int)
    exact = binomtest(held, 100, alternative="greater").proportion_ci(0.9).low
    assert rate_lower_bound(counts, sizes, 0.9) == pytest.approx(exact, abs=1e-11)
    assert rate_interval(counts, sizes, 0.9) == pytest.approx(binomtest(held, 100).proportion_ci(0.9))


def test_flags_serve_as_counts():
    assert rate_interval(np.arange(50) > 2, np.ones(50, int), 0.95) == pytest.approx(
        binomtest(47, 50).proportion_ci(0.95)
    )


def test_59_clean_days_show_95_percent_and_58_do_not():
    assert rate_lower_bound(np.full(59, DAY), np.full(59, DAY), 0.95) >= 0.95
    assert rate_lower_bound(np.full(58, DAY), np.full(58, DAY), 0.95) < 0.95
    assert blocks_needed(1.0, 0.95, 0.95) == 59


def highest_capital(shares, rate, risk):
    """The capital process of Waudby-Smith and Ramdas for variables from 0 to 1, written out in loops."""
    capitals, highest = {1: 1.0, 2: 1.0, 4: 1.0}, 1.0
    for share in shares[np.random.default_rng(0).permutation(len(shares))]:
        for part in capitals:
            variance = rate * (1 - rate) / part
            bet = min(math.sqrt(2 * math.log(1 / risk) / (len(shares) * variance)), 1 / rate)
            capitals[part] *= 1 + bet * (share - rate)
        highest = max(highest, sum(capitals.values()) / 3)
    return highest


@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.999])
@pytest.mark.parametrize("days", [5, 80, 700])
def test_the_bound_is_where_the_capital_just_reaches_its_goal(days, confidence):
    held, sizes = daily_counts(np.random.default_rng(days), days)[0], np.full(days, DAY)
    bound, risk = rate_lower_bound(held, sizes, confidence), 1 - confidence
    assert highest_capital(held / DAY, bound, risk) == pytest.approx(1 / risk)
    assert shows_rate(held, sizes, bound - 1e-9, confidence)
    assert not shows_rate(held, sizes, bound + 1e-9, confidence)


@pytest.mark.parametrize("reliability", [0.5, 0.8, 0.9, 0.99, 0.999])
def test_clean_blocks_show_what_as_many_clean_samples_do(reliability):
    least = math.ceil(math.log(0.05) / math.log(reliability))
    for count in (least - 1, least, least + 1, 2 * least, 10 * least):
        days = np.full(count, DAY)
        assert shows_rate(days, days, reliability, 0.95) == (count >= least)


def test_one_more_broken_sample_never_raises_the_bound():
    rng = np.random.default_rng(0)
    sizes = rng.integers(20, DAY, 150)
    held = sizes - rng.integers(0, 19, 150) * (rng.random(150) < 0.3)
    assert (rate_lower_bound(held - np.eye(150), sizes, 0.95) <= rate_lower_bound(held, sizes, 0.95)).all()


def test_a_clean_start_does_not_lift_the_bound_above_the_rate_seen():
    held = np.zeros(200, int)
    held[np.random.default_rng(0).permutation(200)[:100]] = DAY
    assert rate_lower_bound(held, np.full(200, DAY), 0.95) < 0.5


def test_limits_together_and_empty_blocks():
    rng = np.random.default_rng(1)
    held = np.vstack([daily_counts(rng, (3, 80))[0], np.full(80, DAY), np.zeros(80, int)])
    sizes = np.full(80, DAY)
    bounds = rate_lower_bound(held, sizes, 0.95)
    assert bounds == pytest.approx([rate_lower_bound(row, sizes, 0.95) for row in held], abs=1e-12)
    padded = rate_lower_bound(np.pad(held, ((0, 0), (0, 5))), np.pad(sizes, (0, 5)), 0.95)
    assert padded == pytest.approx(bounds, abs=1e-12)
    assert rate_lower_bound(np.zeros(0), np.zeros(0), 0.95) == 0


@pytest.mark.parametrize("days", [5, 60, 200])
@pytest.mark.parametrize("kind", ["whole days", "shares", "rare disasters", "seasons"])
def test_the_bound_is_wrong_no_more_often_than_allowed(kind, days):
    rng, shape = np.random.default_rng(2), (600, days)
    if kind == "whole days":
        held, rate = DAY * (rng.random(shape) < 0.95), 0.95
    elif kind == "shares":
        held, rate = daily_counts(rng, shape)
    elif kind == "rare disasters":
        # Just rare enough that one draw in twenty sees none.
        safe = 0.049 ** (1 / days)
        held, rate = (DAY - 1) * (rng.random(shape) < safe), safe * (DAY - 1) / DAY
    else:
        chance = np.linspace(1, 0.8, days)
        held, rate = (DAY - 2) * (rng.random(shape) < chance), 0.9 * (DAY - 2) / DAY
    assert_rarely_wrong(rate_lower_bound(held, np.full(days, DAY), 0.95) > rate)
    lower, upper = rate_interval(held[:150], np.full(days, DAY), 0.9)
    assert_rarely_wrong((lower > rate) | (upper < rate), 0.1)


def test_large_blocks_that_break_more_count_by_their_size():
    rng = np.random.default_rng(3)
    sizes = np.where(np.arange(200) < 30, DAY, 4)
    chance = np.where(sizes == DAY, 0.85, 1.0)
    held = sizes * (rng.random((600, 200)) < chance)
    bounds = rate_lower_bound(held, sizes, 0.95)
    assert_rarely_wrong(bounds > chance @ sizes / sizes.sum())
    assert bounds.mean() > 0.7


def test_realistic_days_show_more_than_days_that_break_wholly():
    held, rate = daily_counts(np.random.default_rng(4), (200, 200))
    bounds = rate_lower_bound(held, np.full(200, DAY), 0.95)
    assert np.mean(bounds >= 0.95) > 0.8
    assert beta.ppf(0.05, rate * 200, 200 - rate * 200 + 1) < 0.945
    # No valid bound can exceed this: blocks that break wholly in 1.5% of days would often go unseen.
    assert bounds.mean() > rate * 0.05 ** (1 / 200) - 0.002


def test_blocks_needed_is_the_least_that_suffices():
    needed = blocks_needed(0.98, 0.95, 0.95)
    shown = [beta.ppf(0.05, 0.98 * count, 0.02 * count + 1) for count in (needed - 1, needed)]
    assert shown[0] < 0.95 <= shown[1]
    assert blocks_needed(0.95, 0.95, 0.95) is None


@pytest.mark.parametrize(
    ("held", "sizes", "confidence"),
    [([1, 2], [2], 0.9), ([3], [2], 0.9), ([-1], [2], 0.9), ([np.nan], [2], 0.9), ([1], [2], 1.0)],
)
def test_bad_counts_are_refused(held, sizes, confidence):
    with pytest.raises(InputError):
        rate_lower_bound(np.array(held), np.array(sizes), confidence)
