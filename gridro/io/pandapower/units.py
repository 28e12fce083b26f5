"""All that injects or consumes power at a bus."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gridro.grid.network.model import Branches, Units
from gridro.io.draft import join, make_branches, make_units, pi_model
from gridro.io.findings import Findings
from gridro.io.pandapower.branches import Points
from gridro.io.pandapower.fields import Network, Table
from gridro.io.pandapower.transformers import listed_steps
from gridro.io.pandapower.zip_loads import voltage_dependence

_LIMITS = {"p_min": "min_p_mw", "p_max": "max_p_mw", "q_min": "min_q_mvar", "q_max": "max_q_mvar"}
ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
_INJECTING = ("ext_grid", "gen", "sgen", "asymmetric_sgen")


def read_units(net: Network) -> tuple[Units, np.ndarray]:
    """Every unit, and whether it is in service. Only those in service have their data checked."""
    parts: list[Units] = []
    in_service: list[bool] = []
    for element, describe in _READERS.items():
        table = net.table(element)
        running = table.flag("in_service", True)
        on, off = table.rows(running), table.rows(~running)
        sign = 1.0 if element in _INJECTING else -1.0
        common = {"element": element, "sign": sign}
        if len(on) or not parts:
            parts.append(
                make_units(on.index, name=on.text("name"), node=net.at(on), **common, **describe(on))
            )
        if len(off):
            power = {"p": off.optional("p_mw", 0.0), "scaling": off.optional("scaling", 1.0)}
            nowhere = np.zeros(len(off), int)
            parts.append(make_units(off.index, name=off.text("name"), node=nowhere, **common, **power))
        in_service += [True] * len(on) + [False] * len(off)
    units = join(parts)
    if not net.option("voltage_depend_loads", True):
        units = replace(units, const_z=np.zeros_like(units.const_z), const_i=np.zeros_like(units.const_i))
    return units, np.array(in_service, bool)


def _limits(table: Table, p_free: np.ndarray, q_free: np.ndarray) -> dict[str, np.ndarray]:
    limits = {key: table.optional(name, np.inf if "max" in key else -np.inf) for key, name in _LIMITS.items()}
    q_free = q_free & ~table.flag("reactive_capability_curve", False)
    for free, keys in ((p_free, ("p_min", "p_max")), (q_free, ("q_min", "q_max"))):
        lacking = {key: free & np.isinf(limits[key]) for key in keys}
        names = " or ".join(_LIMITS[key] for key in keys if lacking[key].any())
        table.note(lacking[keys[0]] | lacking[keys[1]], f"no {names} is given, so there is no such limit.")
    return limits


def _fixed_power(table: Table) -> dict[str, Any]:
    controllable = table.flag("controllable", False)
    power = {"p": table.number("p_mw"), "q": table.number("q_mvar"), "scaling": table.number("scaling", 1.0)}
    own = {"controllable": controllable, "sn_mva": rated_power(table)}
    return power | own | _limits(table, controllable, controllable)


def rated_power(table: Table) -> np.ndarray:
    """No power flow depends on sn_mva, so what is no positive number counts as not given."""
    mva = replace(table, findings=Findings()).optional("sn_mva")
    return np.where((mva > 0) & (mva < np.inf), mva, np.nan)


def _load(table: Table) -> dict[str, Any]:
    return _fixed_power(table) | voltage_dependence(table)


def _storage(table: Table) -> dict[str, Any]:
    table.note(table.flag("controllable", False), "one instant is dispatched, so energy limits do not apply.")
    return _fixed_power(table)


def _slack_weight(table: Table, default: float) -> np.ndarray:
    weight = table.optional("slack_weight", default)
    table.refuse((weight < 0) | np.isinf(weight), "slack_weight must be zero or a positive number.")
    return weight


def _gen(table: Table) -> dict[str, Any]:
    controllable, slack = table.flag("controllable", True), table.flag("slack", False)
    table.note(
        controllable & ~table.flag("controllable", False), "controllable is not set, and is taken as True."
    )
    weight = _slack_weight(table, 0.0)
    table.note(~slack & (weight > 0), "takes a share of the imbalance by slack_weight (distributed slack).")
    return {
        "p": table.number("p_mw"),
        "scaling": table.number("scaling", 1.0),
        "controllable": controllable,
        "regulates": True,
        "vm": table.number("vm_pu", positive=True),
        "slack": slack,
        "slack_weight": weight,
        "sn_mva": rated_power(table),
    } | _limits(table, controllable | slack, np.ones(len(table), bool))


def _ext_grid(table: Table) -> dict[str, Any]:
    # An external grid without limits is the usual case, and needs no note.
    unremarkable = np.zeros(len(table), bool)
    return {
        "controllable": table.flag("controllable", False),
        "regulates": True,
        "vm": table.number("vm_pu", positive=True),
        "slack": True,
        "va": np.radians(table.number("va_degree", 0.0)),
        "slack_weight": _slack_weight(table, 1.0),
    } | _limits(table, unremarkable, unremarkable)


def _motor(table: Table) -> dict[str, Any]:
    shaft = table.number("pn_mech_mw") * table.number("loading_percent", 100.0)
    p = shaft / table.number("efficiency_percent", 100.0, positive=True)
    cos_phi = table.number("cos_phi", positive=True)
    table.refuse(cos_phi > 1, "cos_phi is above 1. Correct it.")
    return {"p": p, "q": abs(p) * np.tan(np.arccos(cos_phi)), "scaling": table.number("scaling", 1.0)}


def _ward(table: Table) -> dict[str, Any]:
    return {"p": table.number("ps_mw"), "q": table.number("qs_mvar")}


def _asymmetric(table: Table) -> dict[str, Any]:
    return {
        "p": sum(table.number(f"p_{phase}_mw") for phase in "abc"),
        "q": sum(table.number(f"q_{phase}_mvar") for phase in "abc"),
        "scaling": table.number("scaling", 1.0),
    }


_READERS: dict[str, Callable[[Table], dict[str, Any]]] = {
    "ext_grid": _ext_grid,
    "gen": _gen,
    "sgen": _fixed_power,
    "load": _load,
    "storage": _storage,
    "motor": _motor,
    "ward": _ward,
    "xward": _ward,
    "asymmetric_load": _asymmetric,
    "asymmetric_sgen": _asymmetric,
}


def report_summed_phases(net: Network) -> None:
    for element in ASYMMETRIC:
        table = net.table(element).in_service()
        table.warn(
            np.ones(len(table), bool),
            "the three phases are summed and taken as balanced, as in runpp. So the answer does not cover "
            "single-phase units, which move their own phase's voltage far more. Add --phases.",
        )


def xward_sources(net: Network, points: Points) -> tuple[Branches, Units]:
    """An extended ward's voltage source, which holds an inner node behind an impedance and gives no P."""
    xward = net.table("xward").in_service()
    bus = net.at(xward)
    inner = points.add("inner node of xward", xward.index, bus)
    xward.refuse(
        xward.optional("slack_weight", 0.0) != 0,
        "balancing by an xward is not modelled. Set slack_weight to 0.",
    )
    series = net.kv[bus] ** 2 / net.base_mva / (xward.number("r_ohm") + 1j * xward.number("x_ohm"))
    name, ends = xward.text("name"), np.column_stack([bus, inner])
    vm = xward.number("vm_pu", positive=True)
    return (
        make_branches(xward.index, element="xward", name=name, ends=ends, admittance=pi_model(series, 0, 0)),
        make_units(xward.index, element="xward_source", name=name, node=inner, regulates=True, vm=vm),
    )


def bus_shunts(net: Network) -> np.ndarray:
    """(buses,) admittance to earth in p.u., from shunts and the constant-impedance part of wards."""
    consumed = np.zeros(len(net.bus), complex)
    shunt = net.table("shunt").in_service()
    if len(shunt):
        bus, uses = net.at(shunt), shunt.flag("step_dependency_table", False)
        power = (shunt.number("p_mw") + 1j * shunt.number("q_mvar")) * shunt.number("step", 1.0)
        listed = Table(
            "shunt", listed_steps(net, shunt, "shunt_characteristic_table", uses, "step"), net.findings
        )
        power = np.where(uses, listed.optional("p_mw", 0.0) + 1j * listed.optional("q_mvar", 0.0), power)
        kv = shunt.optional("vn_kv", net.kv[bus])
        shunt.refuse(kv == 0, "vn_kv is zero. Give it a value, or NaN for that of its bus.")
        np.add.at(consumed, bus, power * (net.kv[bus] / np.where(kv == 0, 1.0, kv)) ** 2)
    for element in ("ward", "xward"):
        ward = net.table(element).in_service()
        np.add.at(consumed, net.at(ward), ward.number("pz_mw") + 1j * ward.number("qz_mvar"))
    return consumed.conj() / net.base_mva
