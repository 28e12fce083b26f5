"""A certificate takes the least bound of all limits, which need not be that of the one broken most."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridro
from gridro.evaluation.bounds import rate_lower_bound
from gridro.evaluation.certificate import BlockCounts, Promise, certificate
from gridro.grid.scenarios.times import Blocks, Days
from tests.grid.reference import gaussian, line_net

DAY, HOUR = np.divmod(np.arange(60 * 24), 24)
# The first limit breaks for two hours of every day, and the second on four whole days.
BROKEN = np.array([HOUR < 2, DAY % 15 == 7])
LEAST_BOUND = rate_lower_bound(24 * ~BROKEN[1, ::24], np.full(60, 24), 0.95)  # of the second
ASKED = 0.86


def test_the_limit_broken_most_would_pass_by_itself():
    assert BROKEN[0].sum() > BROKEN[1].sum()
    assert rate_lower_bound(np.full(60, 22), np.full(60, 24), 0.95) > ASKED > LEAST_BOUND


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_least_bound_counts(order):
    counts = BlockCounts.of(~BROKEN[order], np.ones(len(DAY), dtype=bool), Blocks(DAY, "days"))
    shown = certificate(counts, Promise(ASKED, 0.95), "holdout")
    assert shown["reliability"] == pytest.approx(LEAST_BOUND) and not shown["certified"]
    assert counts.interval(False, 0.9)[0] == pytest.approx(LEAST_BOUND)


def test_validate_gives_the_least_bound():
    net = line_net(max_loading_percent=100.0)
    pp.create_line_from_parameters(
        net, 0, pp.create_bus(net, 20.0), 2.0, 0.3, 0.3, 10.0, 0.2, max_loading_percent=100.0
    )
    pp.create_loads(net, [1, 2], 1.0)
    training = gaussian(60, load_0_p_mw=(1.0, 0.1), load_1_p_mw=(1.0, 0.1))
    result = gridro.solve(net, training, reliability=ASKED, method="naive")
    loads = np.where(BROKEN.T, 8.0, 1.0) + np.random.default_rng(0).uniform(0.0, 0.1, BROKEN.T.shape)
    hours = pd.date_range("2024-01-01", periods=len(DAY), freq="h")
    rates = result.validate(pd.DataFrame(loads, hours, training.columns), block="day")
    assert [(row["limit"], row["rate"]) for row in rates["most_broken"]] == [
        ("line 0 loading", 22 / 24),
        ("line 1 loading", 56 / 60),
    ]
    assert rates["certificate"]["reliability"] == pytest.approx(LEAST_BOUND)
    assert not rates["certificate"]["certified"]


def test_longer_blocks_never_show_more_by_the_luck_of_their_order():
    rng, day = np.random.default_rng(0), np.arange(4 * 365) // 4
    days, rises = Blocks(day, "days", days=Days(day, np.zeros(len(day), dtype=bool), 1)), 0
    for _ in range(20):
        holds, converged = (rng.random(365) < 0.9).repeat(4), np.ones(len(day), dtype=bool)
        lengths = [days.of_length(length) for length in range(1, 6)]
        bounds = [BlockCounts.of(holds[None], converged, each).lower_bound(False, 0.95) for each in lengths]
        assert bounds == sorted(bounds, reverse=True)
        alone = [rate_lower_bound(np.bincount(each.labels, holds), each.sizes, 0.95) for each in lengths]
        rises += alone != sorted(alone, reverse=True)
    assert rises > 0
