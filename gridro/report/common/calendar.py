"""When limits break, as a figure of day against hour."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from gridro.documents import Calendar
from gridro.evaluation.spells import MARKS, State
from gridro.report.common.canvas import AMBER, INK, RED, finish, nothing

HEIGHT = 2.8  # inches on a page
_LOOKS = {
    State.NO_SAMPLE: ("white", ""),
    State.HOLDS: ("#dfe3e8", "All limits hold"),
    State.BREAKS: (AMBER, "A limit breaks"),
    State.SEVERE: (RED, "Severe breach"),
    State.NO_POWER_FLOW: (INK, "No power flow"),
}
_MOST_COLUMNS = 400  # about a phone's pixels. Beyond, days share a column, so that no breach is lost.


def draw_calendar(ax: Axes, calendar: Calendar | None) -> None:
    if not calendar:
        return nothing(ax, "No limit breaks, or the samples have no times.")
    dates = np.array(list(calendar), dtype="datetime64[D]")
    states = np.array([[MARKS.index(mark) for mark in hours] for hours in calendar.values()])
    day = (dates - dates.min()).astype(int)
    together = day.max() // _MOST_COLUMNS + 1
    cells = np.zeros((day.max() // together + 1, states.shape[1]), dtype=int)
    np.maximum.at(cells, day // together, states)

    first = float(date2num(dates.min()))
    ax.imshow(
        cells.T,
        ListedColormap([colour for colour, _ in _LOOKS.values()]),
        vmin=0,
        vmax=max(State),
        aspect="auto",
        interpolation="none",
        origin="lower",
        extent=(first, first + together * len(cells), 0, states.shape[1]),
    )
    for state, (colour, legend) in _LOOKS.items():
        if legend and (cells == state).any():
            ax.plot([], [], "s", color=colour, label=legend)
    locator = AutoDateLocator(minticks=min(len(cells), 3), maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))
    ax.set_yticks(range(0, states.shape[1] + 1, 6))
    worst_of = f", the worst of every {together}" if together > 1 else ""
    finish(ax, f"Days from {dates.min()} to {dates.max()}{worst_of}", "Hour of the day")
    ax.grid(False)
