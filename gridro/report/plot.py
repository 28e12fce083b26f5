"""The figures of the studies, as one matplotlib call."""

import pandas as pd
from matplotlib.axes import Axes

from gridro.errors import InputError
from gridro.report.common.canvas import plotted
from gridro.report.compare import page as compare_page
from gridro.report.exactness import page as exactness_page
from gridro.report.hosting import page as hosting_page
from gridro.report.sweep import page as sweep_page
from gridro.report.sweep.text import RATES

_SWEEP = {"k", "method", "repeat", "status", "objective", "k_over_s", "bound"}
_SWEEP |= {f"{rate}_{part}" for rate in RATES for part in ("rate", "low", "high")}
_EXACTNESS = {"cycles", "exact", "gap", "rank"}
_COMPARE = {"controls", "status", "expected_cost", "curtailed_fraction", "worst_limit_rate", "joint_rate"}
_HOSTING = {"index", "capacity_mw", "limit"}


def plot(table: pd.DataFrame, kind: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a study's table, or some of its rows, with matplotlib. A solve has `Result.plot`.

    Parameters
    ----------
    table
        From `compare`, `hosting`, `sweep`, `sweep_qcqp` or `exactness`.
    kind
        By default the first that the study has. A comparison has "energy" and "rates", and hosting has
        "map" and "bars". A sweep has "tradeoff", "cost", "worst_limit", "mean_limit", "joint",
        "energy" and "promise". Exactness has "gap" and "rank", which is the default for one case.
    ax
        The Axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes

    Raises
    ------
    InputError
        If the table is of no study, or the study has no such figure.
    """
    columns = set(table.columns) if isinstance(table, pd.DataFrame) and len(table) else set()
    if columns >= _SWEEP:
        return plotted(sweep_page.FIGURES, kind, ax, table)
    if columns >= _COMPARE:
        return plotted(compare_page.FIGURES, kind, ax, table)
    if columns >= _HOSTING:
        return plotted(hosting_page.FIGURES, kind, ax, table)
    if columns >= _EXACTNESS:
        return plotted(
            exactness_page.FIGURES, "rank" if kind is None and len(table) == 1 else kind, ax, table
        )
    raise InputError(
        "plot takes rows of a table from sweep, sweep_qcqp or exactness, or from compare or hosting, with "
        "all its columns. For the result of a solve, call result.plot()."
    )
