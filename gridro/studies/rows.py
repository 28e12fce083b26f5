"""One row of a sweep: a solve's cost and held-out rates, beside what the theory promises."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from scipy.optimize import brentq
from scipy.special import rel_entr

from gridro.quantile.guarantee import paper_bound, reliability_of
from gridro.studies.plan import Point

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
}


def row_of(
    point: Point, samples: int, confidence: float, result: Any, rates: Mapping[str, Any] | None
) -> Row:
    """`result` is that of `solve` or of `solve_qcqp`, and `rates` is shaped like a solve's `holdout`."""
    row: Row = dict.fromkeys(COLUMNS) | {"k": point.k, "method": point.method, "repeat": point.repeat}
    row |= {key: getattr(result, key) for key in ("status", "objective", "lower_bound", "message")}
    row["timed_out"] = any("time ran out" in text for text in (result.message, *result.notes))
    if point.k is not None:
        row |= {"k_over_s": point.k / samples, "reliability": reliability_of(point.k, samples, confidence)}
        row["bound"] = None if point.method == "moment" else paper_bound(point.k, samples)
    if rates is not None:
        values = [
            rates["worst_limit_rate"],
            *rates["worst_limit_interval"],
            rates["mean_limit_rate"],
            *mean_interval(rates["mean_limit_rate"], rates["samples"], confidence),
            rates["joint_rate"],
            *rates["joint_interval"],
        ]
        row |= zip(_RATES, values, strict=True)
    return row


def mean_interval(mean: float, samples: int, confidence: float) -> Sequence[float]:
    """The Chernoff-Hoeffding interval of a mean of values in [0, 1].

    Limits break together, so the share that hold in one sample is no binomial count.
    """
    allowed = math.log(2 / (1 - confidence)) / samples

    def excess(rate: float) -> float:
        return float(rel_entr(mean, rate) + rel_entr(1 - mean, 1 - rate)) - allowed

    ends = ((0.0, 1e-15), (1.0, 1 - 1e-15))
    return [end if end == mean or excess(near) <= 0 else brentq(excess, near, mean) for end, near in ends]
