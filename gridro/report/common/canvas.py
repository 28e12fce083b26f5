"""What all figures share: colours, axes to draw on, and the way into a page."""

import base64
import io
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from gridro.errors import InputError

BLUE, ORANGE, GREEN, PURPLE, RED, GREY, INK = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#9a5ba6",
    "#c0272d",
    "#9aa3ad",
    "#1d2329",
)
AMBER = "#c77c02"  # a warning, and dark enough for text
CROWD = 400  # marks from which a layer is stored as pixels, to keep pages small
_PLOT_SIZE = (9.0, 5.0)  # inches, of a figure that the user asks for
# A page's figure is so narrow that its text keeps about its size on a phone. Wide screens enlarge it.
_PAGE_WIDTH, _PAGE_HEIGHT = 5.2, 3.8
_HANDLE_INCHES, _LETTER_INCHES = 0.44, 0.066  # of a legend's entry

Drawing = Callable[..., None]  # takes the axes first


def picture(draw: Drawing, *data: Any, height: float = _PAGE_HEIGHT) -> str:
    """A drawing as the data address of an SVG image. It leaves pyplot and the user's style alone."""
    buffer = io.BytesIO()
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams["svg.hashsalt"] = "gridro"
        figure = Figure((_PAGE_WIDTH, height), dpi=150, layout="constrained")
        draw(figure.add_subplot(), *data)
        # savefig would draw the whole figure twice, the first time only to lay it out.
        FigureCanvasSVG(figure).print_svg(buffer, metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def plotted(drawings: Mapping[str, Drawing], kind: str | None, ax: Axes | None, *data: Any) -> Axes:
    """Draw one kind, by default the first, on the user's axes or on a new pyplot figure."""
    kind = next(iter(drawings)) if kind is None else kind
    if not isinstance(kind, str) or kind not in drawings:
        raise InputError(f"There is no figure {kind!r} here. Choose one of {', '.join(drawings)}.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=_PLOT_SIZE, layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    drawings[kind](ax, *data)
    return ax


def finish(ax: Axes, x_label: str, y_label: str) -> None:
    ax.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8ebee")
    legend_above(ax)


def width_of(ax: Axes) -> float:
    """In inches."""
    return ax.bbox.width / ax.figure.dpi


def pale(colour: str) -> tuple[float, ...]:
    """An opaque tint, for a band. Transparent bands would blend into a colour that no legend has."""
    return tuple(0.7 + 0.3 * part for part in to_rgb(colour))


def legend_above(ax: Axes) -> None:
    """Outside the axes, where it can hide no data."""
    handles, labels = ax.get_legend_handles_labels()
    if labels:
        widths = np.array([_HANDLE_INCHES + _LETTER_INCHES * len(label) for label in labels])
        columns = len(labels)
        while columns > 1 and sum(part.max() for part in np.array_split(widths, columns)) > width_of(ax):
            columns -= 1
        style: dict[str, Any] = {
            "frameon": False,
            "fontsize": 9,
            "columnspacing": 1.0,
            "handletextpad": 0.5,
            "borderpad": 0,
        }
        ax.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **style)


def strokes(ax: Axes, spans: np.ndarray, colour: str, width: float, **style: Any) -> None:
    """(count, 2, 2) straight lines as one path, which is far smaller in a page than one path each."""
    points = np.concatenate([spans, np.full((len(spans), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    ax.plot(
        *points.T, color=colour, lw=width, solid_capstyle="butt", rasterized=len(spans) > 5 * CROWD, **style
    )


def nothing(ax: Axes, why: str) -> None:
    ax.text(0.5, 0.5, why, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()


def literal(text: object) -> str:
    """matplotlib reads what stands between two dollar signs as mathematics."""
    return str(text).replace("$", r"\$")
