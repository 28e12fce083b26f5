"""One row of a sweep: a solve's cost and held-out rates, beside what the theory promises."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from scipy.optimize import brentq
from scipy.special import rel_entr

from gridro.api.result.result import Result
from gridro.documents import HeldRates, ResultDocument
from gridro.quantile.guarantee import paper_bound, reliability_of
from gridro.quantile.result import QuantileResult
from gridro.report.common.breaches import severe_text
from gridro.report.common.page import is_severe
from gridro.studies.runner.tables import timed_out
from gridro.studies.sweep.plan import SweepPoint

Row = dict[str, Any]

_RATES = [
    f"{rate}_{part}" for rate in ("worst_limit", "mean_limit", "joint") for part in ("rate", "low", "high")
]
COLUMNS = {
    "k": "Int64",
    "method": object,
    "repeat": int,
    "status": object,
    "objective": float,
    "lower_bound": float,
    **dict.fromkeys(_RATES, float),
    "k_over_s": float,
    "bound": float,
    "reliability": float,
    "timed_out": bool,
    "message": object,
    "asked_reliability": float,
    "expected_cost": float,
    "curtailed_fraction": float,
    "curtailed_mwh_per_year": float,
    "certified": "boolean",
    "promised": float,
    "missed": "boolean",
    "severe": "boolean",
    "severe_breach": object,
}


def grid_row(point: SweepPoint, document: ResultDocument, certify: bool) -> Row:
    """The columns that only a grid has."""
    row: Row = {"timed_out": timed_out(document), "expected_cost": document["expected_cost"]}
    if (energy := document["energy"]) is not None:
        row |= {key: energy[key] for key in ("curtailed_fraction", "curtailed_mwh_per_year")}
    if (rates := document["holdout"]) is not None:
        row |= {"severe": is_severe(rates), "severe_breach": severe_text(rates["breaches"]) or None}
    if certify:
        row |= {"k": point.k, "k_over_s": None, "bound": None}  # no k chose these setpoints
        if (certificate := document["certificate"]) is not None:
            row |= {"certified": certificate["certified"], "promised": certificate["reliability"]}
    return row


def completed(given: Mapping[str, Any]) -> Row:
    """The row with every column, and with whether it misses its promise."""
    row: Row = {**dict.fromkeys(COLUMNS), **given}
    rate = row["joint_rate" if row["method"] == "joint" else "worst_limit_rate"]
    if rate is not None and row["reliability"] is not None:
        if row["promised"] is None:
            row["promised"] = row["reliability"]
        row["missed"] = rate < row["promised"]
    return row


def unsolved_row(point: SweepPoint) -> Row:
    return {
        "k": point.k,
        "method": point.method,
        "repeat": point.repeat,
        "asked_reliability": point.reliability,
    }


def solved_row(point: SweepPoint, samples: int, confidence: float, result: Result | QuantileResult) -> Row:
    k = point.k if point.reliability is None else result.k
    row = unsolved_row(point) | {"k": k, "reliability": point.reliability}
    row |= {key: getattr(result, key) for key in ("status", "objective", "lower_bound", "message")}
    if point.k is not None:
        row["reliability"] = reliability_of(point.k, samples, confidence)
    if k:
        row |= {
            "k_over_s": k / samples,
            "bound": None if point.method == "moment" else paper_bound(k, samples),
        }
    return row


def rate_columns(rates: HeldRates, independent: float, confidence: float) -> Row:
    """The held-out samples are worth so many `independent` ones."""
    values = [
        rates["worst_limit_rate"],
        *rates["worst_limit_interval"],
        rates["mean_limit_rate"],
        *mean_interval(rates["mean_limit_rate"], independent, confidence),
        rates["joint_rate"],
        *rates["joint_interval"],
    ]
    return dict(zip(_RATES, values, strict=True))


def mean_interval(mean: float, samples: float, confidence: float) -> Sequence[float]:
    """The Chernoff-Hoeffding interval of a mean of so many independent values in [0, 1].

    Limits break together, so the share that hold in one sample is no binomial count.
    """
    allowed = math.log(2 / (1 - confidence)) / samples

    def excess(rate: float) -> float:
        return float(rel_entr(mean, rate) + rel_entr(1 - mean, 1 - rate)) - allowed

    ends = ((0.0, 1e-15), (1.0, 1 - 1e-15))
    return [end if end == mean or excess(near) <= 0 else brentq(excess, near, mean) for end, near in ends]
