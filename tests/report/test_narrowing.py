"""What narrows a certificate is in its JSON, and in the headline of every command."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr

import gridro
from gridro.report.common.page import GOOD, MIXED
from gridro.report.compare.text import compare_summary
from gridro.report.hosting.text import hosting_summary
from gridro.report.solve.summary import validation_summary
from gridro.report.solve.verdict import solve_verdict
from gridro.report.sweep.text import sweep_verdict
from tests.api.test_certify import star

PLANT = "sgen.0.p_mw"
SUMMER = "The season from 1 April to 30 September is not covered"


@pytest.fixture(scope="module")
def net():
    return star(1)


def wind(days, memory=0.0, seed=0, start="2023-01-01"):
    """Every three hours, up to 1.2 MW on a line that carries 1 MW."""
    rng = np.random.default_rng(seed)
    daily = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=days))
    power = 1.2 * ndtr(daily.repeat(8) + 0.3 * rng.normal(size=8 * days))
    return pd.DataFrame({PLANT: power}, pd.date_range(start, periods=8 * days, freq="3h"))


def hosting(net, samples, **options):
    return gridro.hosting(net, samples / 2, profile=PLANT, buses=1, **options)


def headline(screen):
    return " ".join(screen.split("\n\n")[0].split("\n!")[0].split())


def test_every_headline_names_the_missing_season(net):
    winter, next_winter = wind(182, start="2022-10-01"), wind(182, seed=1, start="2025-10-01")
    result = gridro.solve(net, winter, controls="cap", certify=True)
    assert result.certificate["certified"] and "in the long run" in headline(str(result))
    assert result.certificate["narrowed_by"] == {
        "missing_season": {"first_day": "04-01", "last_day": "09-30"}
    }
    compared = gridro.compare(net, winter, holdout=next_winter, controls=["cap", "share"], certify=True)
    swept = gridro.sweep(net, winter, holdout=next_winter, method="naive", reliability=0.95, certify=True)
    for screen in (
        str(result),
        validation_summary(result.to_dict(), result.validate(next_winter)),
        hosting_summary(hosting(net, winter)),
        compare_summary(compared),
        sweep_verdict(swept),
    ):
        assert SUMMER in headline(screen)
    assert "not for the best of 2" in headline(compare_summary(compared))


@pytest.mark.parametrize(("days", "colour"), [(182, MIXED), (365, GOOD)])
def test_a_narrowed_certificate_is_not_green(net, days, colour):
    result = gridro.solve(net, wind(days), controls="cap", certify=True)
    assert result.certificate["certified"]
    assert solve_verdict(result.to_dict()).colour == colour


def test_a_whole_year_of_independent_days_is_not_narrowed(net):
    certificate = hosting(net, wind(365)).attrs["certificate"]
    assert certificate["block"] == "days" and "narrowed_by" not in certificate


def test_a_pasted_month_is_too_little_proof(net):
    pasted = wind(390).assign(**{PLANT: np.tile(wind(30)[PLANT], 13)})
    table, result = hosting(net, pasted), gridro.solve(net, pasted, controls="cap", certify=True)
    assert table.attrs["certificate"] is None and not result.certificate["certified"]
    assert table["capacity_mw"][0] <= hosting(net, wind(30))["capacity_mw"][0]
    assert "Too few days to certify: 30 of the 59 needed." in headline(hosting_summary(table))
    for screen in (hosting_summary(table), str(result)):
        assert "leaves 30 of 390 days" in headline(screen)


def test_blocks_that_are_far_too_short_and_rows_that_are_alike(net):
    lasting = wind(365, 0.8)
    assert hosting(net, lasting).attrs["certificate"]["block"] == "blocks of 4 days"
    assert "far longer than the 1-day blocks" in headline(hosting_summary(hosting(net, lasting, block="day")))
    result = gridro.solve(net, lasting, controls="cap", certify=True, block="none")
    assert "Rows that are alike count as independent" in headline(str(result))


@pytest.mark.parametrize("seed", range(3))
def test_a_longer_block_never_gives_a_bolder_answer(net, seed):
    samples, lengths = wind(365, 0.5, seed), ("none", "day", "2d", "3d", "4d", "6d", "week", "30d")
    tables = [hosting(net, samples, block=block) for block in lengths]
    sizes = [table["capacity_mw"][0] for table in tables]
    assert sizes == sorted(sizes, reverse=True) and sizes[-1] < sizes[1] < sizes[0]
    assert [table.attrs["certificate"] is not None for table in tables] == [False, *[True] * 5, False, False]
    result = gridro.solve(net, wind(30, seed=9), controls="cap", method="naive")
    bounds = [result.validate(samples, block=block)["certificate"]["reliability"] for block in lengths]
    assert bounds == sorted(bounds, reverse=True) and bounds[-1] < bounds[1] < bounds[0]
