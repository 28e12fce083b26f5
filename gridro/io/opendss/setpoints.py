"""A result's setpoints as OpenDSS commands, to redirect after the model's master file."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridro.errors import some
from gridro.grid.case import Case
from gridro.grid.controls.rule import Settings
from gridro.grid.controls.share import SHARE
from gridro.grid.flows import Point
from gridro.grid.network.inverters import Inverters
from gridro.grid.network.model import Grid
from gridro.notes import warning

FILE = "setpoints.dss"
_SPAN = (0.0, 2.0)  # p.u. to which a curve is drawn out flat, since OpenDSS's go on straight
# OpenDSS's own tolerances leave Q up to 2.5% off its curve, and its own steps may hunt.
_SETTLING = (
    "deltaQ_factor=0.2 deltaP_factor=0.2 VoltageChangeTolerance=1e-5 VarChangeTolerance=1e-4 "
    "ActivePChangeTolerance=1e-4"
)
_HEAD = (
    "! Setpoints from gridro. Redirect this file after the model's master file.",
    "! PV systems keep their power at every voltage, as gridro takes them, so that a cap is never passed.",
    "BatchEdit PVSystem..* vminpu=0.1 vmaxpu=10",
)


def is_written(grid: Grid) -> bool:
    return grid.phases is not None and grid.phases.by_name


def unwritten_notes(case: Case) -> list[str]:
    """Warnings on the settings that the file cannot hold."""
    if not is_written(case.grid):
        return []
    units, notes = case.grid.units, []
    plants = case.controls.plants.units
    others = plants[units.element[plants] != "pvsystem"]
    if len(others) and any(rule.needs_plants for rule in case.controls.rules):
        notes.append(
            f"Warning: {FILE} leaves out {some(map(units.label, others))}, since OpenDSS has caps and curves "
            "for PV systems alone. Their settings are in setpoints.csv."
        )
    if any(rule.name.startswith("cos-phi-p") for rule in case.controls.rules):
        notes.append(f"Warning: {FILE} leaves out the cos φ(P) curves. They are in setpoints.csv.")
    return [warning(note) for note in notes]


def setpoints_script(case: Case, point: Point) -> str:
    grid, settings = case.grid, case.controls.settings(point.setpoints.parameters)
    assert grid.phases is not None
    lines = [*_HEAD] if len(grid.phases.inverters) else [_HEAD[0]]
    lines += [f"! {note}" for note in unwritten_notes(case)]
    for place, position in case.controls.tap_positions(point.taps).items():
        tap, element = grid.taps[place], grid.phases.adjustable[place]
        ratio = element.ratios[position - tap.positions[0]]
        lines.append(f'Edit "Transformer.{tap.index}" wdg={element.winding} tap={ratio:.12g}')
    return "\n".join([*lines, *_limits(case, settings), *_curves(case, settings), ""])


def _limits(case: Case, settings: Settings) -> Iterator[str]:
    """A share lowers the array's peak, and a cap is a percentage of that."""
    inverters = case.controls.inverters
    for name, array, most in zip(_names(case), inverters.array_mw, inverters.most_p, strict=True):
        own = settings.get(("pvsystem", name), {})
        share, cap = own.get(SHARE, 1.0), min(own.get("cap_mw", np.inf), most)
        if share * array == 0:
            yield f'Edit "PVSystem.{name}" %Pmpp=0'
        elif share < 1:
            peak = share * array
            yield f'Edit "PVSystem.{name}" Pmpp={1e3 * peak:.12g} %Pmpp={100 * cap / peak:.12g}'
        elif cap < most:
            yield f'Edit "PVSystem.{name}" %Pmpp={100 * cap / array:.12g}'


def _curves(case: Case, settings: Settings) -> Iterator[str]:
    """An InvControl for each PV system with a rule, and for the others of one that is taken out for them."""
    own, kept, names = case.controls.plants.inverters, case.controls.inverters, _names(case)
    replaced = sorted(set(own.control[own.has_curves & ~kept.has_curves]))
    lines = [f'Edit "InvControl.{control}" enabled=no' for control in replaced]
    kept = replace(kept, of_headroom=kept.of_headroom & kept.has_curves)
    for at, name in enumerate(names):
        ruled = settings.get(("pvsystem", name), {})
        var, watt = ruled.get("volt_var"), ruled.get("volt_watt")
        if var is not None:
            vm, q = np.array(var).T
            var = np.column_stack([vm, q / np.where(q > 0, own.most_q[at], -own.least_q[at]).clip(1e-12)])
        if own.control[at] in replaced and kept.has_curves[at]:
            var, watt = (
                None if np.isnan(curve).any() else curve for curve in (own.volt_var[at], own.volt_watt[at])
            )
        elif own.control[at] in replaced:
            # A control that has run leaves its last Q and its last limit on P behind.
            lines.append(f'Edit "PVSystem.{name}" {_own_q(case, own, at)}')
            if watt is None and np.isfinite(own.volt_watt[at]).all():
                watt = [[1.0, own.mva[at]]]
        if var is not None or watt is not None:
            lines += _control(name, kept, at, var, watt)
    if lines:
        yield from [*lines, "Set MaxControlIter=2000"]


def _control(
    name: str, inverters: Inverters, at: int, var: np.ndarray | None, watt: np.ndarray | None
) -> Iterator[str]:
    """`var` is in parts of the Q limits, and `watt` as in `Inverters`."""
    texts = ["CombiMode=VV_VW" if var is not None and watt is not None else ""]
    if var is not None:
        yield _curve(f"{name}_volt_var", var)
        reference = "VARAVAL" if inverters.of_headroom[at] else "VARMAX"
        texts[0] = texts[0] or "Mode=VOLTVAR"
        texts.append(f'vvc_curve1="gridro_{name}_volt_var" RefReactivePower={reference}')
    if watt is not None:
        of_available = inverters.of_available[at] and inverters.has_curves[at]
        yield _curve(f"{name}_volt_watt", np.array(watt) / [1.0, 1.0 if of_available else inverters.mva[at]])
        axis = "PAVAILABLEPU" if of_available else "KVARATINGPU"
        texts[0] = texts[0] or "Mode=VOLTWATT"
        texts.append(f'voltwatt_curve="gridro_{name}_volt_watt" VoltwattYAxis={axis}')
    terminals = inverters.terminals[at].split()
    bases = " ".join([f"{inverters.volts[at]:.12g}"] * len(terminals))
    yield f'New "InvControl.gridro_{name}" DERList=["PVSystem.{name}"] {" ".join(texts)}'
    yield f"~ MonBus=[{' '.join(terminals)}] MonBusesVBase=[{bases}] {_SETTLING}"


def _curve(name: str, points: np.ndarray) -> str:
    vm = np.unique([*_SPAN, *points[:, 0]])
    x, y = (" ".join(f"{value:z.12g}" for value in values) for values in (vm, np.interp(vm, *points.T)))
    return f'New "XYcurve.gridro_{name}" npts={len(vm)} Xarray=[{x}] Yarray=[{y}]'


def _own_q(case: Case, inverters: Inverters, at: int) -> str:
    if np.isnan(tangent := inverters.tangent[at]):
        return f"kvar={1e3 * case.grid.units.q[inverters.unit[at]]:.12g}"
    return f"pf={(-1 if tangent < 0 else 1) / np.hypot(1.0, tangent):.12g}"


def _names(case: Case) -> list[str]:
    return list(case.grid.units.index[case.controls.inverters.unit])
