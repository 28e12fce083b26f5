"""The figures of the studies, as one matplotlib call."""

from typing import Any

import pandas as pd

from gridro.errors import InputError
from gridro.report import exactness_page, sweep_page
from gridro.report.canvas import plotted
from gridro.report.sweep_text import RATES

_SWEEP = {"k", "method", "repeat", "status", "objective", "k_over_s", "bound"}
_SWEEP |= {f"{rate}_{part}" for rate in RATES for part in ("rate", "low", "high")}
_EXACTNESS = {"cycles", "exact", "gap", "rank"}


def plot(table: pd.DataFrame, kind: str | None = None, ax: Any = None) -> Any:
    """Draw a study's table, or some of its rows, with matplotlib. Returns the Axes.

    For a sweep, `kind` is "tradeoff" (the default), "cost", "worst_limit", "mean_limit" or "joint".
    For exactness it is "gap" (the default for several cases) or "rank". A solve has `Result.plot`.
    """
    columns = set(table.columns) if isinstance(table, pd.DataFrame) and len(table) else set()
    if columns >= _SWEEP:
        return plotted(sweep_page.FIGURES, kind, ax, table)
    if columns >= _EXACTNESS:
        return plotted(
            exactness_page.FIGURES, "rank" if kind is None and len(table) == 1 else kind, ax, table
        )
    raise InputError(
        "plot takes rows of a table from sweep, sweep_qcqp or exactness, with all its columns. "
        "For the result of a solve, call result.plot()."
    )
