"""How breaches and rates are worded, and when a page is green."""

import pytest

from gridro.report.common.breaches import breach_text
from gridro.report.common.page import BAD, GOOD, MIXED, verdict_colour
from gridro.report.common.words import rate_text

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
