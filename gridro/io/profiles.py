"""The time series that a pandapower network carries itself: its controllers' data, or SimBench's profiles."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridro.errors import InputError, some
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.samples import Column
from gridro.io import sizes
from gridro.io.findings import Findings, counted
from gridro.io.tabular.formats.frames import as_cells
from gridro.io.tabular.headers import Catalogue
from gridro.io.tabular.sheet import Cells, Sheet

_SOURCE = "the network's profiles"
LOAD_SHAPES = "load_shapes"  # the key under which an OpenDSS model carries its own
SAMPLED = ("p_mw", "q_mvar", "vm_pu", "max_p_mw", "scaling")
# pandapower's models of an inverter's Q that do not read the voltage.
_MODELS_OF_P = ("QModelCosphiP", "QModelCosphiPQ", "QModelCosphiSn", "QModelCosphiPCurve")
# For each table and quantity: SimBench's tables of relative profiles, and the ending of a profile's name.
_SIMBENCH = {
    ("load", "p_mw"): (("load",), "_pload"),
    ("load", "q_mvar"): (("load",), "_qload"),
    ("sgen", "p_mw"): (("renewables", "powerplants"), ""),
    ("gen", "p_mw"): (("powerplants", "renewables"), ""),
    ("storage", "p_mw"): (("storage",), ""),
}


class _Series(NamedTuple):
    """A column is its profile times a factor. Many share a profile, which is not copied."""

    cells: Cells
    factor: float


def has_profiles(net: Mapping[str, Any] | None) -> bool:
    return net is not None and bool(LOAD_SHAPES in net or _controllers(net) or _simbench_tables(net))


def with_scaling_to_sample(grid: Grid, net: Mapping[str, Any] | None) -> Grid:
    """A time series that ends at night leaves a scaling of 0 behind, which would cancel its own samples."""
    driven = {column[:2] for column in driven_columns(net) if column.quantity == "scaling"}
    keys = zip(grid.units.element, grid.units.index.tolist(), strict=True)
    idle = np.array([key in driven for key in keys], bool) & (grid.units.scaling == 0)
    return replace(grid, units=replace(grid.units, scaling=np.where(idle, 1.0, grid.units.scaling)))


def driven_columns(net: Mapping[str, Any] | None) -> set[Column]:
    """What the network's controllers set from their data."""
    return {
        Column(controller.element, int(index), controller.variable)
        for controller in _controllers(net or {})
        for index in _listed(controller.element_index)
    }


def inverter_profiles(controller: Any, net: Mapping[str, Any]) -> dict[Column, pd.Series]:
    """The samples that a DERController gives. There are none without data."""
    if not _is_a(controller, "PQController") or not _has_data(controller):
        return {}
    series = _from_inverters(controller, net, Findings())
    return {column: pd.Series(one.cells, controller.data_source.df.index) for column, one in series.items()}


def open_profiles(net: Mapping[str, Any] | None, catalogue: Catalogue, findings: Findings) -> Sheet:
    """Controllers come first, as they are what pandapower's own time series would run."""
    if net is None or not has_profiles(net):
        raise InputError(
            "The network carries no profiles: neither SimBench's net.profiles nor a ConstControl with data. "
            "Give a table of samples."
        )
    tables = _simbench_tables(net)
    times = next((table["time"] for table in tables.values() if "time" in table), None)
    if LOAD_SHAPES in net:
        times, shaped, notes = net[LOAD_SHAPES]
        series = {column: _Series(*one) for column, one in shaped.items()}
        findings.notes.extend(notes)
    elif controllers := _controllers(net):
        series, index = _from_controllers(controllers, net, catalogue, findings)
        # SimBench's own controllers count the rows of its profiles.
        if times is not None and index.dtype.kind in "iu" and index.isin(times.index).all():
            times = times.loc[index]
        else:
            times = index
    else:
        series = _from_simbench(net, tables, catalogue, findings)
    if decided := [column for column in series if _follows_from_flow(column, catalogue)]:
        findings.notes.append(f"Profiles are not used where the power flow gives the value: {some(decided)}.")
    series = {column: one for column, one in series.items() if column not in decided}
    findings.problems.stop()
    if not series:
        raise InputError("No load or generator of the network has a profile. Give a table of samples.")
    if stored := {column.number for column in series if column.element == "storage"}:
        findings.notes.append(
            f"Storage follows its profile ({counted(stored, 'unit')}), as a schedule that gridro does not "
            "change. To leave it idle, set its p_mw to 0 or take it out of service."
        )
    rows = len(next(iter(series.values())).cells)
    sizes.check_table(rows, len(series), "The table of the network's profiles")
    return Sheet(
        _SOURCE,
        ["time", *map(str, series)],
        [as_cells(pd.RangeIndex(rows) if times is None else times), *(one.cells for one in series.values())],
        lambda row: f"row {row + 1}",
        factors=np.array([1.0, *(one.factor for one in series.values())]),
    )


def _follows_from_flow(column: Column, catalogue: Catalogue) -> bool:
    unit, units = catalogue.position.get(column[:2], -1), catalogue.grid.units
    follows = {"p_mw": units.slack, "q_mvar": units.regulates}.get(column.quantity)
    return unit >= 0 and follows is not None and bool(follows[unit])


def _simbench_tables(net: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    profiles = net.get("profiles")
    if not isinstance(profiles, Mapping):
        return {}
    return {name: table for name, table in profiles.items() if isinstance(table, pd.DataFrame) and len(table)}


def _from_simbench(
    net: Mapping[str, Any], tables: dict[str, pd.DataFrame], catalogue: Catalogue, findings: Findings
) -> dict[Column, _Series]:
    """Each element's own value times its relative profile."""
    if len({len(table) for table in tables.values()}) > 1:
        lengths = some(f"{name} has {len(table):,}" for name, table in tables.items())
        raise InputError(f"The tables of net.profiles differ in rows: {lengths}. Take the same rows of each.")
    series, without, unknown = {}, [], []
    for (element, quantity), (kinds, ending) in _SIMBENCH.items():
        table = net.get(element)
        if not isinstance(table, pd.DataFrame) or not len(table):
            continue
        profiles = {
            name: as_cells(values)
            for kind in reversed(kinds)
            for name, values in tables.get(kind, pd.DataFrame()).items()
            if name != "time"
        }
        names = table["profile"] if "profile" in table else [None] * len(table)
        for index, name, own in zip(table.index, names, table[quantity], strict=True):
            unit = catalogue.position.get((element, index), -1)
            if unit >= 0:  # as it was solved, since `apply` leaves the mean in the table
                own = (catalogue.grid.units.p if quantity == "p_mw" else catalogue.grid.units.q)[unit]
            if pd.isna(name) or name == "":
                without.append(f"{element} {index}")
            elif f"{name}{ending}" in profiles:
                series[Column(element, int(index), quantity)] = _Series(
                    profiles[f"{name}{ending}"], float(own)
                )
            else:
                unknown.append(f"{name}{ending} (of {element} {index})")
    if unknown:
        findings.problems.append(
            f"net.profiles lacks {some(unknown)}. Add each, or correct the element's profile column."
        )
    findings.notes.append("The samples are SimBench's relative profiles, times each element's own power.")
    if without:
        findings.notes.append(f"These have no profile, and keep their value: {some(dict.fromkeys(without))}.")
    return series


def _controllers(net: Mapping[str, Any]) -> list[Any]:
    """The ConstControls and DERControllers in service with data, in pandapower's order."""
    table = net.get("controller")
    if not isinstance(table, pd.DataFrame) or not len(table):
        return []
    running = table[table["in_service"].astype(bool)]
    levels = [np.max(level) if level is not None else 0 for level in running["level"]]
    ordered = running.assign(level=levels).sort_values(["level", "order"], kind="stable")
    return [controller for controller in ordered["object"] if _has_data(controller)]


def _has_data(controller: Any) -> bool:
    if not _is_a(controller, "ConstControl") or getattr(controller, "data_source", None) is None:
        return False
    return not _is_a(controller, "PQController") or controller.p_profile is not None


def _from_controllers(
    controllers: list[Any], net: Mapping[str, Any], catalogue: Catalogue, findings: Findings
) -> tuple[dict[Column, _Series], pd.Index]:
    """What each controller would write at each time step, and those steps."""
    series: dict[Column, _Series] = {}
    steps, ignored, kinds = None, [], Counter[str]()
    for controller in controllers:
        frame = getattr(controller.data_source, "df", None)
        if controller.variable not in SAMPLED:
            ignored.append(_label(controller))
            continue
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"The data of {_label(controller)} is no DFData. Give its values as a table of samples."
            )
        steps = frame.index if steps is None else steps
        if not frame.index.equals(steps):
            raise InputError(
                f"{_label(controller)} has other time steps than those before it. Give all the same."
            )
        kinds[type(controller).__name__] += 1
        if _is_a(controller, "PQController"):
            series |= _from_inverters(controller, net, findings)
        else:
            series |= _read(controller, "profile_name", controller.variable, controller.scale_factor)
    if ignored:
        findings.warn(f"these set what cannot be sampled, and are not used: {some(ignored)}.")
    used = " and ".join(counted(count, kind) for kind, count in kinds.items())
    findings.notes.append(f"The samples are the data of {used}.")
    return _with_own_q(series, catalogue), pd.RangeIndex(0) if steps is None else steps


def _is_a(controller: Any, name: str) -> bool:
    return any(kind.__name__ == name for kind in type(controller).__mro__)


def _label(controller: Any) -> str:
    return f"{type(controller).__name__} {controller.index} ({controller.element}.{controller.variable})"


def _read(controller: Any, field: str, quantity: str, scale: Any) -> dict[Column, _Series]:
    """The profiles that a controller's `field` names, one for each of its elements."""
    frame = controller.data_source.df
    indices, names = _listed(controller.element_index), _listed(getattr(controller, field))
    if len(names) == 1:
        names = names * len(indices)
    if lacking := [name for name in names if name not in frame.columns]:
        raise InputError(
            f"The {field} of {_label(controller)} names {some(map(repr, lacking))}, but its data has only "
            f"the columns {some(map(repr, frame.columns))}. Correct one of them."
        )
    if len(names) != len(indices):
        raise InputError(
            f"{_label(controller)} has {counted(indices, 'element')}, and {len(names)} in its {field}. "
            "Give one for each."
        )
    if twice := frame.columns[frame.columns.duplicated()].intersection(names).tolist():
        raise InputError(f"The data of {_label(controller)} has the column {some(twice)} twice. Keep one.")
    return {
        Column(controller.element, int(index), quantity): _Series(as_cells(frame[name]), float(factor))
        for index, name, factor in zip(indices, names, np.broadcast_to(scale, len(indices)), strict=True)
    }


def _from_inverters(controller: Any, net: Mapping[str, Any], findings: Findings) -> dict[Column, _Series]:
    """A DERController's P, and its Q wherever that follows from P alone."""
    rated = net[controller.element]["sn_mva"].loc[_listed(controller.element_index)].to_numpy(float)
    if not controller.ts_absolute and np.isnan(rated).any():
        raise InputError(f"The profile of {_label(controller)} is relative to sn_mva. Give each element one.")
    scale = controller.pq_simultaneity_factor * controller.profile_scale
    series = _read(controller, "p_profile", "p_mw", scale if controller.ts_absolute else scale * rated)
    if not all(isinstance(one.cells, np.ndarray) for one in series.values()):
        raise InputError(f"The p_profile of {_label(controller)} holds text. Give numbers.")
    p = np.column_stack([one.cells * one.factor for one in series.values()]).clip(min=0)
    q = _q_of_p(controller, np.nan_to_num(p), rated)
    unused = [
        name
        for name, is_unused in (
            ("q_model", q is None and getattr(controller, "q_model", None) is not None),
            ("pqv_area", getattr(controller, "pqv_area", None) is not None),
            ("saturate_sn_mva", np.isfinite(getattr(controller, "saturate_sn_mva", np.nan)).any()),
        )
        if is_unused
    ]
    if unused:
        findings.warn(
            f"{_label(controller)} gives the samples its profile, but its {some(unused)} is not applied. "
            "--controls has rules for curves that follow the voltage."
        )
    found = {column: _Series(cells, 1.0) for column, cells in zip(series, p.T, strict=True)}
    if q is not None:
        found |= {
            column._replace(quantity="q_mvar"): _Series(cells, 1.0)
            for column, cells in zip(series, q.T, strict=True)
        }
    return found


def _q_of_p(controller: Any, p: np.ndarray, rated: np.ndarray) -> np.ndarray | None:
    """(rows, elements) Mvar by the controller's q_model. None without one, or if it reads the voltage."""
    model = getattr(controller, "q_model", None)
    if model is None or np.isnan(rated).any():
        return None
    if _is_a(model, "QModelConstQ"):
        return np.broadcast_to(np.asarray(model.q_pu, float) * rated, p.shape)
    if not any(_is_a(model, name) for name in _MODELS_OF_P):
        return None
    per_unit = model.step(p_pu=(p / rated).ravel(), vm_pu=None)
    return np.broadcast_to(per_unit, p.size).reshape(p.shape) * rated


def _listed(items: Any) -> list[Any]:
    return list(items) if pd.api.types.is_list_like(items) else [items]


def _with_own_q(series: dict[Column, _Series], catalogue: Catalogue) -> dict[Column, _Series]:
    """A load with no Q column would keep its power factor, where pandapower keeps its Q."""
    added = {}
    for column, one in series.items():
        unit, target = catalogue.position.get(column[:2], -1), column._replace(quantity="q_mvar")
        if column[::2] == ("load", "p_mw") and target not in series and unit >= 0:
            own = catalogue.grid.units.q[unit]
            if own != 0:
                added[target] = _Series(np.broadcast_to(1.0, len(one.cells)), own)
    return series | added
