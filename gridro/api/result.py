"""The result of a solve on a grid, in memory or read back from disk."""

import copy
import logging
import os
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd
from threadpoolctl import threadpool_limits

from gridro.api.document import setpoints_from
from gridro.api.inputs import table_source
from gridro.errors import InputError
from gridro.grid.case import Point
from gridro.grid.holdout import held_out_case
from gridro.grid.loads import Loads, Setpoints, tie
from gridro.grid.validation import supply_rates, survey
from gridro.io.apply import write_setpoints
from gridro.io.atomic import check_folder
from gridro.io.output import csv_text, plain
from gridro.io.saved import Snapshot, holds_solution, read_result, write_result
from gridro.io.tables import read_samples
from gridro.report.summary import solve_summary

log = logging.getLogger("gridro")

Value = TypeVar("Value")
_SETPOINT_COLUMNS = ["element", "index", "name", "p_mw", "q_mvar", "share", "available_mw", "vm_pu"]


class _Key(Generic[Value]):
    """An attribute that reads the document's key of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: "Result | None", owner: type) -> Value:
        return self if result is None else copy.deepcopy(result._document[self.name])  # type: ignore[return-value]


class Result:
    """Attributes are the keys of result.json. Get one from `solve` or `load_result`."""

    status = _Key[str]()
    message = _Key[str]()
    notes = _Key[list[str]]()
    method = _Key[str]()
    model = _Key[str]()
    objective = _Key[float | None]()
    lower_bound = _Key[float | None]()
    k = _Key[int | None]()
    samples = _Key[int]()
    reliability = _Key[float | None]()
    confidence = _Key[float]()
    paper_bound = _Key[float | None]()
    relaxation = _Key[dict[str, Any]]()
    holdout = _Key[dict[str, Any] | None]()
    training = _Key[dict[str, Any] | None]()
    no_control = _Key[dict[str, Any] | None]()
    binding = _Key[list[dict[str, Any]]]()
    diagnosis = _Key[dict[str, Any] | None]()

    def __init__(self, document: dict[str, Any], snapshot: Snapshot) -> None:
        self._document, self._snapshot = document, snapshot

    @property
    def setpoints(self) -> pd.DataFrame:
        """One row for each unit that is controlled or responds. Powers are at the mean, after scaling."""
        return pd.DataFrame(self._document["setpoints"], columns=_SETPOINT_COLUMNS)

    @property
    def buses(self) -> pd.DataFrame:
        """Each energised bus's voltage at the mean, its limits and its bands."""
        return pd.DataFrame(self._document["buses"])

    @property
    def branches(self) -> pd.DataFrame:
        """Each branch's loading at the mean, its limit and its bands."""
        return pd.DataFrame(self._document["branches"])

    def to_dict(self) -> dict[str, Any]:
        """The document that `gridro solve --json` prints."""
        return copy.deepcopy(self._document)

    def apply(self, net: Any) -> None:
        """Write the setpoints and sample means into a pandapowerNet, so `runpp` gives the mean state."""
        write_setpoints(net, self._snapshot.grid, *self._mean_state("apply"))

    def validate(self, samples: Any, *, drop_missing: bool = False) -> dict[str, Any]:
        """Test the setpoints on other samples. Returns what `holdout` holds, and `notes`."""
        snapshot, (_, setpoints) = self._snapshot, self._mean_state("validate")
        table = read_samples(table_source(samples, "holdout"), snapshot.grid, drop_missing=drop_missing)
        case = held_out_case(snapshot.grid, snapshot.means.columns, table, setpoints)
        point = Point(setpoints, snapshot.voltage, self._document["objective"])
        with threadpool_limits(1):  # as in the solve, so that both give the same digits
            if self.model == "supply":
                rates = supply_rates(case, point, self.confidence)
            else:
                rates = survey(case, point, self.confidence).rates
        return dict(plain(rates | {"notes": table.notes}))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write result.json, setpoints.csv, report.html and the grid. Returns the folder that has them.

        A result with no solution does not replace one that has: it goes into the subfolder no-solution.
        """
        from gridro.report.solve_page import solve_page  # matplotlib is slow to import

        path = check_folder(folder)
        if self.objective is None and holds_solution(path):
            log.warning("%s keeps its earlier solution. This run is saved in its no-solution folder.", path)
            path /= "no-solution"
        page = solve_page(self._document, self._snapshot.grid)
        others = {"setpoints.csv": csv_text(self.setpoints), "report.html": page}
        write_result(path, self._document, self._snapshot, others)
        return path

    def plot(self, kind: str = "network", ax: Any = None) -> Any:
        """Draw "network", "voltage", "loading" or "setpoints" with matplotlib, and return the Axes."""
        from gridro.report.canvas import plotted
        from gridro.report.solve_page import FIGURES

        return plotted(FIGURES, kind, ax, self._document, self._snapshot.grid)

    def __repr__(self) -> str:
        return solve_summary(self._document)

    def _repr_html_(self) -> str:
        from gridro.report.page import verdict_html
        from gridro.report.solve_verdict import solve_verdict

        return verdict_html(solve_verdict(self._document), self._document["notes"])

    def _mean_state(self, action: str) -> tuple[Loads, Setpoints]:
        if self.objective is None:
            raise InputError(f"This result has no setpoints to {action}: its status is {self.status}.")
        loads = tie(self._snapshot.grid, self._snapshot.means)
        return loads, setpoints_from(self._document["setpoints"], self._snapshot.grid, loads)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result that `--out` or `Result.save` wrote."""
    return Result(*read_result(folder))
