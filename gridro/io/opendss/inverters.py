"""A compiled model's PV systems: what their arrays give, their inverters, and the curves of an InvControl."""

import numpy as np

from gridro.errors import some
from gridro.grid.network.inverters import Inverters, Priority
from gridro.grid.network.phases import Ports
from gridro.io.findings import Findings
from gridro.io.opendss.compiled import Element, Model
from gridro.io.opendss.wiring import Wiring, port_nodes, rated_volts

_SPAN = (0.0, 2.0)  # p.u. to which a curve is drawn out, since OpenDSS's go on straight beyond their ends
# What an InvControl must have, where gridro models nothing else.
_USUAL = {"voltage_curvex_ref": "rated", "hysteresis_offset": "0", "monvoltagecalc": "avg"}


def array_output(model: Model, pv: Element, shape: np.ndarray) -> np.ndarray:
    """The MW that it could give, at each of these multiples of its irradiance in turn."""
    warmth = model.curve(pv.text("p-tcurve"), np.array(pv.number("temperature")))
    direct = pv.number("pmpp") * pv.number("irradiance") * warmth * shape / pv.number("kva")
    starts, stops = direct >= pv.number("%cutin") / 100, direct < pv.number("%cutout") / 100
    # Between those two, it stays as it last was.
    last = np.maximum.accumulate(np.where(starts | stops, np.arange(len(shape)), -1))
    is_on = np.where(last < 0, True, ~stops[last])
    return np.asarray(is_on * direct * model.curve(pv.text("effcurve"), direct) * pv.number("kva") / 1e3)


def read_inverters(
    wiring: Wiring, by_place: dict[int, Element], ports: Ports, controls_act: bool, findings: Findings
) -> Inverters:
    """`by_place` has the PV systems by their places in Units."""
    systems, places = list(by_place.values()), np.array(list(by_place), dtype=int)
    controls = _controls(wiring.model, systems, findings) if controls_act else {}

    def numbers(name: str) -> np.ndarray:
        return np.array([pv.number(name) for pv in systems], dtype=float)

    first = np.searchsorted(ports.unit, places)
    volts = np.array([rated_volts(pv) for pv in systems]) / ports.rated[first]
    terminals = [_terminals(wiring, pv) for pv in systems]
    volt_var, volt_watt = [], []
    for pv, own, per_unit in zip(systems, terminals, volts, strict=True):
        curves = _curves(wiring, pv, controls.get(pv.name), own, per_unit, findings)
        volt_var.append(curves[0])
        volt_watt.append(curves[1])
    if idle := [pv for pv in systems if _has_q_thresholds(pv)]:
        findings.warn(
            f"{some(idle)}: Q is not reduced at low power, by %PminNoVars, %PminkvarMax or VarFollowInverter."
        )
    factor, has_factor = numbers("pf"), np.array(["fixed_kvar" not in pv.facts for pv in systems], dtype=bool)
    each = [controls.get(pv.name) for pv in systems]
    return Inverters(
        unit=places,
        mva=numbers("kva") / 1e3,
        array_mw=numbers("pmpp") / 1e3,
        most_p=numbers("pmpp") * numbers("%pmpp") / 1e5,
        most_q=numbers("kvarmax") / 1e3,
        least_q=-numbers("kvarmaxabs") / 1e3,
        priority=np.array([_priority(pv) for pv in systems], dtype=int),
        tangent=np.where(has_factor, np.sqrt(1 - factor**2) / np.where(factor == 0, 1.0, factor), np.nan),
        volt_var=_padded(volt_var),
        volt_watt=_padded(volt_watt),
        of_headroom=np.array([bool(one and one.text("refreactivepower") == "varaval") for one in each], bool),
        of_available=np.array(
            [bool(one and one.text("voltwattyaxis") == "pavailablepu") for one in each], bool
        ),
        control=np.array([one.name if one else "" for one in each], dtype=object),
        terminals=np.array([" ".join(own) for own in terminals], dtype=object),
        volts=volts,
    )


def _priority(pv: Element) -> Priority:
    if pv.flag("pfpriority") and "fixed_kvar" not in pv.facts:
        return Priority.POWER_FACTOR
    return Priority.P if pv.flag("wattpriority") else Priority.Q


def _has_q_thresholds(pv: Element) -> bool:
    return pv.number("%pminnovars") > 0 or pv.number("%pminkvarmax") > 0 or pv.flag("varfollowinverter")


def _terminals(wiring: Wiring, pv: Element) -> list[str]:
    bus = wiring.names[wiring.bus[pv.nodes.max()]]
    return [
        ".".join([bus, *(str(wiring.number[node]) for node in pair if node >= 0)]) for pair in port_nodes(pv)
    ]


def _controls(model: Model, systems: list[Element], findings: Findings) -> dict[str, Element]:
    """The InvControl of each PV system that has one."""
    found: dict[str, Element] = {}
    storage = {str(unit) for unit in model.enabled("storage")}
    for control in model.enabled("invcontrol"):
        listed = control.texts("derlist")
        mode = control.text("combimode") or control.text("mode")
        odd = [
            f"{name}={control.text(name)}" for name, usual in _USUAL.items() if control.text(name) != usual
        ]
        odd += [] if mode in ("voltvar", "voltwatt", "vv_vw") else [f"the mode {mode}"]
        odd += [f"control of {name}" for name in listed if name in storage]
        if odd:
            findings.problems.append(
                f"{control}: {some(odd)} is not modelled. gridro runs volt-var and volt-watt curves of PV "
                "systems, on their rated voltage."
            )
        for pv in systems:
            if str(pv) in listed and found.setdefault(pv.name, control) is not control:
                findings.problems.append(
                    f"{pv} has more than one InvControl. Give it one, with CombiMode=VV_VW."
                )
    findings.problems.stop()
    return found


def _curves(
    wiring: Wiring,
    pv: Element,
    control: Element | None,
    terminals: list[str],
    volts: float,
    findings: Findings,
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Its volt-var and volt-watt curves as `Inverters` has them, each (points, 2) or None."""
    if control is None:
        return None, None
    rated = rated_volts(pv)
    if watched := control.texts("monbus"):
        bases = {float(text) for text in control.texts("monbusesvbase")}
        if watched != terminals or len(bases) != 1:
            findings.problems.append(f"{control}: a MonBus other than the terminals of {pv} is not modelled.")
        rated = max(bases, default=rated)
    elif pv.text("conn") == "delta" and pv.phases == 3:
        findings.warn(
            f"{control} reads the voltages of {pv} to earth, and gridro reads those between its phases."
        )
    elif (port_nodes(pv) >= 0).all():
        findings.problems.append(
            f"{control} reads the voltage of {pv} to earth, and gridro reads it across its terminals. Give "
            f"it an InvControl of its own, with MonBus=[{' '.join(terminals)}] and MonBusesVBase."
        )

    def curve(name: str, scale: float) -> np.ndarray | None:
        if not name:
            return None
        x = np.unique([*_SPAN, *wiring.model.facts["curves"][name][0]])
        return np.column_stack([x * rated / volts, scale * wiring.model.curve(name, x)])

    most = {"pmpppu": pv.number("pmpp"), "kvaratingpu": pv.number("kva"), "pavailablepu": 1e3}
    scale = most.get(control.text("voltwattyaxis"), pv.number("pmpp") * pv.number("%pmpp") / 100) / 1e3
    mode = control.text("combimode") or control.text("mode")
    return (
        curve(control.text("vvc_curve1") if mode != "voltwatt" else "", 1.0),
        curve(control.text("voltwatt_curve") if mode != "voltvar" else "", scale),
    )


def _padded(curves: list[np.ndarray | None]) -> np.ndarray:
    """Shorter curves repeat their last point."""
    table = np.full(
        (len(curves), max((len(curve) for curve in curves if curve is not None), default=1), 2), np.nan
    )
    for row, curve in zip(table, curves, strict=True):
        if curve is not None:
            row[:], row[: len(curve)] = curve[-1], curve
    return table
