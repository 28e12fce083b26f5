"""Write a mean state's setpoints into a pandapower network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridro.errors import InputError, some
from gridro.grid.case import Case
from gridro.grid.controls.rule import unit_keys
from gridro.grid.flows import Point
from gridro.grid.scenarios.samples import Column
from gridro.io.profiles import driven_columns

# The columns among which a table's P and Q are divided. A regulating unit's Q follows from its voltage.
_PHASES = (("p_a_mw", "p_b_mw", "p_c_mw"), ("q_a_mvar", "q_b_mvar", "q_c_mvar"))
_PLAIN, _WARD = (("p_mw",), ("q_mvar",)), (("ps_mw",), ("qs_mvar",))
_COLUMNS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "ext_grid": ((), ()),
    "gen": (("p_mw",), ()),
    "sgen": _PLAIN,
    "load": _PLAIN,
    "storage": _PLAIN,
    "ward": _WARD,
    "xward": _WARD,
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
}
# The voltage column of each end of a DC line. The P of the line is that of the end that sends.
_DC_ENDS = {"dcline_from": "vm_from_pu", "dcline_to": "vm_to_pu"}


def write_setpoints(net: Any, case: Case, point: Point) -> None:
    """Set all that is controlled or sampled, and attach the rules. Nothing is written unless all fits."""
    if not isinstance(net, Mapping) or "bus" not in net:
        raise InputError(f"Setpoints are applied to a pandapowerNet, not to a {type(net).__name__}.")
    units, injections = case.grid.units, case.injections
    touched = (
        units.controllable
        | units.slack
        | injections.given_p
        | injections.given_q
        | (injections.vm_column >= 0)
    )
    tables = {
        element: np.flatnonzero(touched & (units.element == element))
        for element in sorted(set(units.element[touched]))
    }
    if unwritable := sorted(set(tables) - {*_COLUMNS, *_DC_ENDS}):
        raise InputError(f"Sampled means cannot be written to {some(unwritable)}. Model those as loads.")
    needed = [
        *unit_keys(case.grid, np.flatnonzero(touched)),
        *case.controls.settings(point.setpoints.parameters),
    ]
    needed = [("dcline" if element in _DC_ENDS else element, index) for element, index in needed]
    if lacking := [
        f"{table} {index}" for table, index in dict.fromkeys(needed) if index not in net[table].index
    ]:
        raise InputError(
            f"This network has no {some(lacking)}. Apply the result to the network it was solved on."
        )

    # pandapower makes loads follow the voltage itself, so they get their nominal power.
    power = case.schedule(point.setpoints).nominal(np.arange(len(units)))[:, 0]
    power[injections.plants] = point.power[injections.plants]
    _write_driven_scaling(net, case, power)
    for element, rows in tables.items():
        if element in _DC_ENDS:
            _write_dc_ends(net["dcline"], case, point, element, rows)
        else:
            _write_units(net[element], element, units.index[rows], power[rows], point.setpoints.vm[rows])
    ceilings = injections.plants[injections.own_ceiling]
    for (element, index), mean in zip(
        unit_keys(case.grid, ceilings), injections.at_units(ceilings).real, strict=True
    ):
        _write(net[element], "max_p_mw", np.array([index]), mean)
    _write_taps(net, case, point)
    _write_participation(net, case, point)

    from gridro.io.controller import attach_controller  # pandapower is slow to import

    attach_controller(net, case, point)


def _write_driven_scaling(net: Any, case: Case, power: np.ndarray) -> None:
    """Where a profile sets `scaling`, the mean goes there, so that the power which it multiplies stays."""
    units, driven = case.grid.units, driven_columns(net)
    for unit in np.flatnonzero(case.injections.given_p | case.injections.given_q):
        column = Column(units.element[unit], int(units.index[unit]), "scaling")
        if column not in driven:
            continue
        for quantity, mean, own in (
            ("p_mw", power[unit].real, units.p[unit]),
            ("q_mvar", power[unit].imag, units.q[unit]),
        ):
            if column._replace(quantity=quantity) not in driven and own * mean > 0:
                _write(net[column.element], "scaling", units.index[[unit]], np.array([mean / own]))
                break


def _write_units(table: Any, element: str, index: np.ndarray, power: np.ndarray, vm: np.ndarray) -> None:
    if "scaling" in table and element != "ext_grid":
        scaling = table.loc[index, "scaling"].to_numpy(float)
        scaling = np.where(np.isnan(scaling) | (scaling == 0), 1.0, scaling)
        _write(table, "scaling", index, scaling)
        power = power / scaling
    for columns, values in zip(_COLUMNS[element], (power.real, power.imag), strict=True):
        for column in columns:
            _write(table, column, index, values / len(columns))
    if element in ("ext_grid", "gen"):
        _write(table, "vm_pu", index, vm)


def _write_dc_ends(table: Any, case: Case, point: Point, element: str, ends: np.ndarray) -> None:
    index = case.grid.units.index
    _write(table, _DC_ENDS[element], index[ends], point.setpoints.vm[ends])
    sending = ends[np.isin(ends, case.grid.links.leader)]
    _write(table, "p_mw", index[sending], point.power[sending].real)


def _write_taps(net: Any, case: Case, point: Point) -> None:
    for place, position in case.controls.tap_positions(point.taps).items():
        changer = case.grid.taps[place]
        table = net[changer.element]
        _write(table, "tap_pos", np.array([changer.index]), np.array([position]))
        if changer.assumed_ratio:
            kinds = table.get("tap_changer_type")
            table["tap_changer_type"] = None if kinds is None else kinds.astype(object)
            table.at[changer.index, "tap_changer_type"] = "Ratio"


def _write_participation(net: Any, case: Case, point: Point) -> None:
    """`runpp(distributed_slack=True)` reads these."""
    factors = case.controls.participation(point.setpoints.parameters)
    for (element, index), factor in zip(unit_keys(case.grid, case.controls.sharing), factors, strict=True):
        _write(net[element], "slack_weight", np.array([index]), np.array([factor]))


def _write(table: Any, column: str, index: np.ndarray, values: np.ndarray) -> None:
    table[column] = table[column].astype(float) if column in table else np.nan
    table.loc[index, column] = values
