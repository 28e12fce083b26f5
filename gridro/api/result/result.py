"""The result of a solve on a grid, in memory or read back from disk."""

import copy
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import pandas as pd
from threadpoolctl import threadpool_limits

from gridro.api.inputs import table_source
from gridro.api.options import Options
from gridro.api.result.evidence import validated
from gridro.api.result.restore import options_of, restore
from gridro.api.types import FilePath, Table
from gridro.certify.independence import Trained
from gridro.documents import (
    AlgorithmFacts,
    BindingLimit,
    Breach,
    Certificate,
    DiagnosisFacts,
    EnergyFacts,
    Rates,
    RelaxationFacts,
    ResultDocument,
)
from gridro.errors import InputError
from gridro.evaluation.held_out import held_out_case
from gridro.evaluation.power_flows import PowerFlows, power_flows
from gridro.grid.case import Case
from gridro.grid.controls.share import SHARE
from gridro.grid.flows import Point
from gridro.grid.scenarios.samples import Samples
from gridro.io.apply import write_setpoints
from gridro.io.atomic import check_folder
from gridro.io.network import carried_net, is_network
from gridro.io.opendss import setpoints as opendss
from gridro.io.output import csv_text, plain
from gridro.io.saved import LATER_KEYS, Snapshot, holds_solution, read_result, write_result
from gridro.io.tables import PROFILES, is_profiles, read_samples
from gridro.progress import heartbeat
from gridro.report.solve.rules import described
from gridro.report.solve.summary import solve_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

log = logging.getLogger("gridro")

Value = TypeVar("Value")
_SETPOINT_COLUMNS = ["element", "index", "name", "p_mw", "q_mvar", SHARE, "available_mw", "vm_pu"]
_ENERGY_COLUMNS = ["curtailed_mw", "curtailed_fraction", "curtailed_mwh_per_year"]


class _Key(Generic[Value]):
    """An attribute that reads the document's key of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: "Result | None", owner: type) -> Value:
        return self if result is None else copy.deepcopy(result._whole.get(self.name))  # type: ignore[return-value]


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
    relaxation = _Key[RelaxationFacts]()
    holdout = _Key[Rates | None]()
    training = _Key[Rates | None]()
    no_control = _Key[Rates | None]()
    breaches = _Key[list[Breach] | None]()
    binding = _Key[list[BindingLimit]]()
    diagnosis = _Key[DiagnosisFacts | None]()
    warnings = _Key[list[str]]()
    controls = _Key[list[str]]()
    outages = _Key[list[str]]()
    taps = _Key[list[dict[str, Any]]]()
    expected_cost = _Key[float | None]()
    energy = _Key[EnergyFacts | None]()
    certificate = _Key[Certificate | None]()
    algorithm = _Key[AlgorithmFacts | None]()

    def __init__(self, document: dict[str, Any], snapshot: Snapshot) -> None:
        self._document, self._snapshot = document, snapshot
        # This also has the keys that an earlier version did not save.
        self._whole = cast(ResultDocument, {**LATER_KEYS, **document})
        self._network: Any = None  # as the solve was given it, for its profiles; None in a saved result

    @property
    def setpoints(self) -> pd.DataFrame:
        """One row for each unit that is controlled or responds. Powers are at the mean, after scaling."""
        rows = self._document["setpoints"]
        more = [key for rule, _ in described(self._whole) for key in rule.keys]
        if self.controls:
            more = ["rated_mw", *more, *_ENERGY_COLUMNS]
        more = [key for key in more if key not in _SETPOINT_COLUMNS and any(key in row for row in rows)]
        return pd.DataFrame(copy.deepcopy(rows), columns=[*_SETPOINT_COLUMNS, *more])

    @property
    def buses(self) -> pd.DataFrame:
        """Each energised bus's voltage at the mean, its limits and its bands. Each phase has a row."""
        return pd.DataFrame(self._document["buses"])

    @property
    def branches(self) -> pd.DataFrame:
        """Each branch's loading at the mean, its limit and its bands."""
        return pd.DataFrame(self._document["branches"])

    def to_dict(self) -> ResultDocument:
        """The document that `gridro solve --json` prints."""
        return cast(ResultDocument, copy.deepcopy(self._document))

    def apply(self, net: Mapping[str, Any]) -> None:
        """Write the setpoints and the samples' means into a pandapowerNet, so `runpp` gives the base case.

        Control rules that were asked for by name are attached as pandapower controllers. They take each
        plant's `p_mw` as its available power, in `runpp(run_control=True)` and in `run_timeseries`.
        The network's profiles go on. Its other controllers are taken out of service, with a warning.

        Parameters
        ----------
        net
            The network that was solved, or a copy of it. It is changed in place.

        Raises
        ------
        InputError
            If the result has no solution or has phases, or the network lacks one of its elements. Nothing is
            then written.
        """
        self._snapshot.grid.require_balanced("apply")
        write_setpoints(net, *self._restored("apply", options_of(self._whole)))

    @heartbeat("Testing the setpoints")
    def validate(
        self,
        samples: Table,
        *,
        drop_missing: bool = False,
        block: str | None = None,
        outages: Sequence[str] | str | None = None,
        outage_loading: float | None = None,
    ) -> Rates:
        """Test the setpoints and the control rules on other samples, by AC power flow.

        Parameters
        ----------
        samples
            A table with every column of the training samples. It may add fixed elements. Or "profiles",
            or a network, for its time series. A saved result needs the network.
        drop_missing, block
            As for `solve`.
        outages, outage_loading
            As in `Security`. By default, those of the solve.

        Returns
        -------
        dict
            What `holdout` holds, and `notes`. Its `certificate` is null if they repeat training samples.

        Raises
        ------
        InputError
            If the result has no solution, or the samples do not fit it.
        """
        given: dict[str, Any] = {"block": block, "outages": outages, "outage_loading": outage_loading}
        options = replace(
            options_of(self._whole), **{key: value for key, value in given.items() if value is not None}
        )
        options.problems().stop()
        case, point = self._restored("validate", options)
        table = self._read(samples, drop_missing)
        trained = Trained.saved(self._snapshot.means.columns, self._document)
        with threadpool_limits(1):  # as in the solve, so that both give the same digits
            rates = validated(case, trained, table, point, options)
        return cast(Rates, plain(rates | {"notes": [*table.notes, *rates["notes"]]}))

    @heartbeat("Solving the power flows")
    def power_flow(self, samples: Table, *, drop_missing: bool = False) -> PowerFlows:
        """Solve the AC power flow of every sample, with these setpoints and control rules.

        Parameters
        ----------
        samples, drop_missing
            As for `validate`.

        Returns
        -------
        PowerFlows
            As `gridro.power_flow` does, for the network with no outage.

        Raises
        ------
        InputError
            If the result has no solution, or the samples do not fit it.
        """
        case, point = self._restored("run", options_of(self._whole))
        table = self._read(samples, drop_missing)
        case = held_out_case(case, self._snapshot.means.columns, table, point.setpoints)
        with threadpool_limits(1):
            return power_flows(case, point, table, table.notes)

    @heartbeat("Saving the result")
    def save(self, folder: FilePath) -> Path:
        """Write result.json, setpoints.csv, report.html and the grid, and for an OpenDSS model setpoints.dss.

        Parameters
        ----------
        folder
            It is made if it does not exist.

        Returns
        -------
        Path
            The folder that has the files. A result with no solution does not replace one that has: it goes
            into the subfolder no-solution.

        Raises
        ------
        InputError
            If the folder cannot be written.
        """
        from gridro.report.solve.page import solve_page  # matplotlib is slow to import

        path = check_folder(folder)
        if self.objective is None and holds_solution(path):
            log.warning("%s keeps its earlier solution. This run is saved in its no-solution folder.", path)
            path /= "no-solution"
        table = self.setpoints
        if self.taps:
            table = pd.concat(
                [table, pd.DataFrame(self.taps).drop(columns="tap_pos_at_mean")], ignore_index=True
            )
        others = {
            "setpoints.csv": csv_text(table),
            "report.html": solve_page(self._whole, self._snapshot.grid),
        }
        if self.objective is not None and opendss.is_written(self._snapshot.grid):
            others[opendss.FILE] = opendss.setpoints_script(*self._restored("save", options_of(self._whole)))
        write_result(path, self._document, self._snapshot, others)
        return path

    def plot(self, kind: str = "network", ax: "Axes | None" = None) -> "Axes":
        """Draw one figure of the result's page with matplotlib.

        Parameters
        ----------
        kind
            "network", "voltage", "loading", "setpoints", "curves" or "breaches".
        ax
            The Axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes

        Raises
        ------
        InputError
            If the kind is unknown, or this result has nothing to show of it.
        """
        from gridro.report.common.canvas import plotted
        from gridro.report.solve.page import FIGURES

        return plotted(FIGURES, kind, ax, self._whole, self._snapshot.grid)

    def __repr__(self) -> str:
        return solve_summary(self._whole)

    def _repr_html_(self) -> str:
        from gridro.report.common.page import verdict_html
        from gridro.report.solve.verdict import solve_verdict

        return verdict_html(solve_verdict(self._whole), self._whole)

    def _restored(self, action: str, options: Options) -> tuple[Case, Point]:
        if self.objective is None:
            raise InputError(f"This result has no setpoints to {action}: its status is {self.status}.")
        return restore(self._whole, self._snapshot, options)

    def _read(self, samples: Table, drop_missing: bool) -> Samples:
        net, source = None, table_source(samples, "holdout")
        if is_network(source):
            net, source = carried_net(source), PROFILES
        elif is_profiles(source) and self._network is not None:
            net = carried_net(self._network)
        elif is_profiles(source) and not os.path.exists(PROFILES):
            raise InputError(
                "A saved result does not keep its network's profiles. Give the network as the samples: its "
                "JSON file, its SimBench code, the pandapowerNet or the OpenDSS master file."
            )
        return read_samples(source, self._snapshot.grid, drop_missing=drop_missing, net=net)


def load_result(folder: FilePath) -> Result:
    """Open a saved result.

    Parameters
    ----------
    folder
        A folder that `--out` or `Result.save` wrote, in this version of gridro or an earlier one.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the folder holds no whole result.
    """
    return Result(*read_result(folder))
