"""The parts of a result's JSON document, in the user's own indices and units."""

import platform
from functools import cache
from importlib.metadata import version

import numpy as np

import gridro
from gridro.documents import BindingLimit, Row
from gridro.evaluation.bands import Bands
from gridro.evaluation.energy import energy_fields
from gridro.evaluation.flows import base_margins
from gridro.evaluation.rates import Evaluation
from gridro.evaluation.reserves import reserve_fields
from gridro.grid.case import Case
from gridro.grid.controls.rule import unit_keys
from gridro.grid.controls.share import SHARE
from gridro.grid.flows import Point, base_state
from gridro.grid.limits.loading import loading_percent
from gridro.opf.decisions import decisions_of
from gridro.opf.outcome import Outcome

_LIBRARIES = ("numpy", "scipy", "cvxpy", "clarabel", "casadi", "pyomo", "highspy", "pandapower")


def listed_units(case: Case) -> np.ndarray:
    """The units that are controlled or that respond."""
    units = case.grid.units
    listed = (units.controllable | units.regulates) & (units.element != "xward_source")
    listed[case.injections.plants] = True
    return np.flatnonzero(listed)


def setpoint_rows(
    case: Case, point: Point, training: Evaluation | None, reliability: float | None = None
) -> list[Row]:
    """One row for each unit that is listed or that a rule sets, with its power at the mean.

    Reserves are for this `reliability`.
    """
    units, settings = case.grid.units, case.controls.settings(point.setpoints.parameters)
    plants, own = _plant_fields(case, point, training), _own_values(case)
    reserves = reserve_fields(case, point, None if training is None else reliability)
    listed, rows = {*listed_units(case).tolist(), *reserves}, []
    for unit, key in enumerate(unit_keys(case.grid, np.arange(len(units)))):
        if unit not in listed and key not in settings:
            continue
        power = point.power[unit] if unit in plants else point.setpoints.power[unit]
        row = {"element": key[0], "index": key[1], "name": units.name[unit]}
        row |= {"p_mw": power.real + 0.0, "q_mvar": power.imag + 0.0} | plants.get(unit, {})
        if units.regulates[unit]:
            row["vm_pu"] = point.setpoints.vm[unit]
        rows.append(row | own.get(unit, {}) | reserves.get(unit, {}) | settings.get(key, {}))
    return rows


def _plant_fields(case: Case, point: Point, training: Evaluation | None) -> dict[int, Row]:
    plants, fields = case.controls.plants, {}
    available = case.schedule(point.setpoints, case.injections.at_mean).available.real[:, 0]
    for at, unit in enumerate(plants.units.tolist()):
        fields[unit] = {SHARE: 1.0, "available_mw": available[at], "rated_mw": plants.rated[at]}
        if training is not None:
            energy = energy_fields(training.energy.available[at], training.energy.curtailed[at])
            fields[unit] = {**energy, **fields[unit]}
    return fields


def _own_values(case: Case) -> dict[int, dict[str, float]]:
    """The network's own value of each setpoint that was a free choice, to show what moved."""
    decisions, units, own = decisions_of(case), case.grid.units, case.own_setpoints()
    values: dict[int, dict[str, float]] = {}
    for reactive, unit in zip(
        *np.divmod(decisions.quantity[decisions.chosen[decisions.powers]], len(units)), strict=True
    ):
        field = {"own_q_mvar": own.power[unit].imag} if reactive else {"own_p_mw": own.power[unit].real}
        values.setdefault(int(unit), {}).update(field)
    for unit in np.flatnonzero(units.regulates & np.isin(units.node, decisions.nodes)):
        values.setdefault(int(unit), {})["own_vm_pu"] = own.vm[unit]
    return values


def tap_rows(case: Case, point: Point) -> list[Row]:
    """Each transformer that a rule moves, with its position or its band."""
    settings, rows = case.controls.settings(point.setpoints.parameters), []
    for place, position in case.controls.tap_positions(point.taps).items():
        changer = case.grid.taps[place]
        row = {
            "element": changer.element,
            "index": changer.index,
            "name": case.grid.branches.name[changer.branches[0]],
        }
        rows.append(row | {"own_tap_pos": changer.own, "tap_pos_at_mean": position} | settings[changer.key])
    return sorted(rows, key=lambda row: (row["element"], row["index"]))


def binding_rows(case: Case, outcome: Outcome, training: Evaluation | None) -> list[BindingLimit]:
    """Each limit with its value at the mean, its shadow price and its rate in the training samples."""
    assert outcome.point is not None
    whole, rows = outcome.case or case, []
    binding = np.asarray(outcome.binding)
    part = whole.with_outages(
        {each.label for each, run in whole if ((run.start <= binding) & (binding < run.stop)).any()}
    )
    limits = part.limits
    values = limits.values(base_margins(part, outcome.point))
    for limit, at in zip(binding, np.searchsorted(whole.numbers_of(part), binding), strict=True):
        row: BindingLimit = {**limits.describe(at), "at_mean": values[at], "rate": None, "shadow_price": None}
        if training is not None and outcome.case is None:
            row["rate"] = training.breaches.holds(np.array([limit])).mean()
        if outcome.duals is not None:
            row["shadow_price"] = outcome.duals[limit] * limits.margin_per_unit[at]
        rows.append(row)
    return rows


def bus_rows(case: Case, outcome: Outcome, controlled: Bands | None, free: Bands | None) -> list[Row]:
    """One for each bus, or for each of its phases."""
    assert outcome.point is not None
    grid, (row, meter) = case.grid, case.grid.bus_meters
    (bus, node), nodes = grid.buses[row].T, grid.nodes
    voltage = grid.metered(outcome.point.voltage[:, None])[meter, 0]
    prices = {} if outcome.prices is None else {"price_per_mw": outcome.prices[node]}
    return _rows(
        index=grid.bus_index(bus),
        name=np.where(nodes.bus[node] == bus, nodes.name[node], ""),
        **({} if grid.phases is None else {"phase": grid.meters.phase[meter]}),
        vm_pu=np.abs(voltage),
        va_degree=np.angle(voltage, deg=True),
        min_vm_pu=np.where(nodes.vm_min > 0, nodes.vm_min, np.nan)[node],
        max_vm_pu=nodes.vm_max[node],
        band=None if controlled is None else controlled.vm[meter].round(6),
        no_control_band=None if free is None else free.vm[meter].round(6),
        **prices,
    )


def branch_rows(case: Case, point: Point, controlled: Bands | None, free: Bands | None) -> list[Row]:
    branches = case.grid.branches
    return _rows(
        element=branches.element,
        index=branches.index,
        name=branches.name,
        loading_percent=loading_percent(base_state(case, point))[:, 0],
        max_loading_percent=100 * branches.max_loading,
        band=None if controlled is None else controlled.loading.round(4),
        no_control_band=None if free is None else free.loading.round(4),
    )


@cache
def versions() -> dict[str, str]:
    own = {"gridro": gridro.__version__, "python": platform.python_version()}
    return own | {library: version(library) for library in _LIBRARIES}


def _rows(**columns: np.ndarray | None) -> list[Row]:
    count = max(len(column) for column in columns.values() if column is not None)
    lists = [[None] * count if column is None else column.tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
