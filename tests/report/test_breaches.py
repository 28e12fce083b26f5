"""How breaches and rates are worded and drawn, and when a page is green."""

import numpy as np
import pandapower as pp
import pytest

import gridro
from gridro.evaluation.spells import State
from gridro.report.common.breaches import breach_text
from gridro.report.common.page import BAD, GOOD, MIXED, verdict_colour
from gridro.report.common.words import exact_percent, rate_text
from gridro.report.solve.summary import validation_summary
from gridro.report.solve.verdict import solve_verdict
from tests.evaluation.test_severity import feeder, table
from tests.grid.reference import gaussian
from tests.report.test_figures import assert_legible
from tests.report.test_pages import NAMES, opened
from tests.report.test_summary import flat

LINE = {"element": "line", "index": 0, "name": "Main", "quantity": "loading", "bound": 100.0, "unit": "%"}
LINE |= {"rate": 0.96, "worst": 201.3, "severe": True, "cause": "load"}
BUS = LINE | {"element": "bus", "name": "", "quantity": "upper voltage", "bound": 1.055, "unit": "p.u."}


@pytest.mark.parametrize(
    ("breach", "text"),
    [
        (
            LINE | {"hours_per_year": 320.0, "longest_hours": 0.75},
            'line 0 "Main" reaches 201% loading, and is over its 100% limit for 320 hours a year, '
            "up to 45 minutes at a time, because of load",
        ),
        (
            LINE | {"worst": 120.04, "outage": "trafo.1", "rate": 0.001, "cause": None},
            'with trafo 1 out, line 0 "Main" reaches 120.04% loading, and is over its 100% limit in 99.9% of '
            "the samples",
        ),
        (
            BUS | {"worst": 1.05502, "cause": "generation", "hours_per_year": 1.0, "longest_hours": None},
            "bus 0 rises to 1.05502 p.u., and is over its 1.055 p.u. limit for 1 hour a year, because of "
            "generation",
        ),
        (
            BUS | {"element": "gen", "quantity": "lower Q", "bound": -5.0, "worst": -7.25, "unit": "Mvar"},
            "gen 0 reaches -7.25 Mvar, and is past its lower Q limit of -5 Mvar in 4% of the samples, "
            "because of load",
        ),
    ],
)
def test_a_breach_in_words(breach, text):
    assert breach_text(breach) == text


@pytest.mark.parametrize(
    ("rate", "target", "text"),
    [
        (1.0, 0.95, "100.0%"),
        (0.9996, None, "99.96%"),
        (35039 / 35040, 0.95, "99.997%"),
        (1 - 1e-12, None, "99.999999%"),
        (0.9496, 0.95, "94.96%"),
        (0.95, 0.95, "95.0%"),
        (0.9504, 0.9503, "95.04%"),
        (0.7584, 0.95, "75.8%"),
    ],
)
def test_a_rate_never_reads_as_what_it_misses(rate, target, text):
    assert rate_text(rate, target) == text


def test_green_needs_the_target_and_no_severe_breach():
    cases = [(0.95, False), (0.949, False), (None, False), (0.99, True)]
    assert [verdict_colour(rate, 0.95, severe) for rate, severe in cases] == [GOOD, MIXED, MIXED, BAD]


def test_a_target_never_reads_as_certain():
    assert [exact_percent(target) for target in (0.95, 0.99999, 1.0)] == ["95%", "99.999%", "100%"]


def year(peak):
    """A load with one spell from 20:00 on 10 June to 03:00 on the 13th, and its peak in a single hour."""
    load = np.random.default_rng(0).uniform(1, 2, 8760)
    load[236:291] = 7.0
    load[238] = peak
    return table(load)


def net_of_one_limit():
    net = feeder()
    net.bus["min_vm_pu"] = 0.8
    net.line["max_loading_percent"], net.line["name"] = (100.0, np.nan), NAMES[0]
    return net


@pytest.fixture(scope="module")
def overloaded():
    return gridro.solve(net_of_one_limit(), year(9.0), holdout=0.5, block="day")


def test_a_result_has_its_breaches_over_all_samples(overloaded):
    net = net_of_one_limit()
    net.load["p_mw"] = 9.0
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    (breach,) = overloaded.breaches
    found = breach["worst"], breach["hours_per_year"], breach["longest_hours"]
    assert found == pytest.approx((net.res_line.loading_percent[0], 55, 55))
    assert all(
        rates["breaches"][0]["longest_hours"] < 55 for rates in (overloaded.training, overloaded.holdout)
    )
    assert overloaded.branches["band"][0][-1] == pytest.approx(
        overloaded.holdout["breaches"][0]["worst"], abs=1e-4
    )


def test_a_severe_breach_is_in_the_first_sentence_and_the_page_is_red(overloaded, tmp_path):
    clause = f"but with a severe breach: {breach_text(overloaded.breaches[0])}."
    assert flat(overloaded).startswith(f"network: feasible, certified, {clause}")
    validation = validation_summary(overloaded.to_dict(), overloaded.validate(year(9.0)))
    assert flat(validation).startswith(f"network: not certified, {clause}")
    assert solve_verdict(overloaded.to_dict()).colour == BAD
    page = opened(gridro.load_result(overloaded.save(tmp_path)).save(tmp_path / "again") / "report.html")
    assert {"Certified, but with a severe breach:", "Limits that break", "55 hours", NAMES[0]} <= set(
        page.texts
    )
    assert "script" not in page.tags
    assert "k =" not in repr(overloaded)


@pytest.mark.parametrize(
    ("peak", "method", "colour", "lead"),
    [
        (7.0, "dro", GOOD, "Certified."),
        (7.0, "nominal", MIXED, "Optimal."),
        (5e3, "dro", BAD, "Certified, but not always with a power flow:"),
    ],
)
def test_only_a_tested_result_with_nothing_severe_is_green(peak, method, colour, lead):
    result = gridro.solve(net_of_one_limit(), year(peak), holdout=0.5, block="day", method=method)
    verdict = solve_verdict(result.to_dict())
    assert (verdict.colour, verdict.verdict) == (colour, lead)
    assert 'Worst breach line 0 "<script>' in flat(result)


def test_the_figures_show_when_and_where(overloaded):
    ax = overloaded.plot("breaches")
    hours = np.asarray(ax.images[0].get_array()).T.ravel()
    assert np.flatnonzero(hours != State.HOLDS).tolist() == list(range(236, 291))
    assert np.flatnonzero(hours == State.SEVERE).tolist() == [238]
    assert_legible(ax)
    ax = overloaded.plot("network")
    texts = {text.get_text(): np.array(text.xy) for text in ax.texts}
    assert texts["line 0 loading"] == pytest.approx((texts["0"] + texts["1"]) / 2)
    assert "Severe breach" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_figure_of_many_years_loses_no_breach(overloaded, changed):
    calendar = dict.fromkeys(np.arange("2020", "2025", dtype="datetime64[D]").astype(str).tolist(), 24 * ".")
    calendar["2022-03-04"] = "X" + 23 * "."
    cells = changed(overloaded, breach_calendar=calendar).plot("breaches").images[0].get_array()
    assert cells.shape[1] <= 400 and (cells == State.SEVERE).sum() == 1


@pytest.mark.parametrize(
    ("battery", "columns", "words"),
    [
        (
            {"controllable": True},
            {},
            "discharges 100 kW in every sample and never charges. That takes 876 MWh",
        ),
        ({"p_mw": 0.05}, {}, "charges 50 kW in every sample and never discharges. That takes 438 MWh"),
        ({}, {}, None),
        ({"p_mw": 0.05}, {"storage_0_p_mw": (0.01, 0.02)}, None),
    ],
)
def test_a_battery_with_one_fixed_power_is_warned_of(battery, columns, words):
    net, ranges = feeder(), {"min_p_mw": -0.1, "max_p_mw": 0.1, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    pp.create_storage(net, 2, **({"p_mw": 0.0} | battery), max_e_mwh=0.2, name="Shed", **ranges)
    result = gridro.solve(net, gaussian(60, load_0_p_mw=(1.0, 0.1), **columns))
    said = [text for text in result.warnings if 'storage 0 "Shed"' in text]
    assert [words in text for text in said] == ([] if words is None else [True])
