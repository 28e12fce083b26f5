"""A compiled model's sources, loads, generators, PV systems and storage, as units and their ports."""

from dataclasses import replace

import numpy as np

from gridro.errors import some
from gridro.grid.network.inverters import Inverters
from gridro.grid.network.model import AbsentUnit, Units
from gridro.grid.network.phases import Ports, constant_ports
from gridro.io.draft import join, make_units
from gridro.io.findings import Findings
from gridro.io.opendss.compiled import Element, Model
from gridro.io.opendss.inverters import array_output, read_inverters
from gridro.io.opendss.wiring import UNITS, Wiring, live_ports, port_nodes, rated_volts

# For each class and model: the parts of P (real) and of Q (imaginary) that follow |V|², and |V|.
_MODELS: dict[str, dict[int, tuple[complex, complex]]] = {
    "load": {
        1: (0, 0),
        2: (1 + 1j, 0),
        3: (1j, 0),
        4: (0, 1 + 1j),
        5: (0, 1 + 1j),
        6: (0, 0),
        7: (1j, 0),
        8: (0, 0),
    },
    "generator": {1: (0, 0), 2: (1 + 1j, 0), 4: (0, 0), 5: (1j, 0), 7: (0, 0)},
    "pvsystem": {1: (0, 0)},
    "storage": {1: (0, 0)},
}
_EXPONENTIAL, _ZIP = 4, 8  # models of a load
_FIXED_Q = {("load", 6), ("load", 7), ("generator", 4), ("generator", 5)}  # no multiplier acts on it


def read_units(
    wiring: Wiring, controls_act: bool, findings: Findings
) -> tuple[Units, Ports, Inverters, tuple[AbsentUnit, ...]]:
    model, slacks = wiring.model, _slacks(wiring, findings)
    present, absent = _present(model, findings)
    for unit in present:
        _check(wiring, unit, findings)
    findings.problems.stop()
    powers = np.array([own_power(model, unit) for unit in present], dtype=complex)
    names = np.array([unit.name for unit in present], dtype=object)
    pairs = np.vstack([np.zeros((0, 2), dtype=int), *map(port_nodes, present)])
    owner = np.arange(len(present)).repeat([unit.phases for unit in present])
    units = make_units(
        names,
        element=[unit.kind for unit in present],
        name=names,
        node=wiring.bus[np.array([unit.nodes.max() for unit in present], dtype=int)],
        sign=[-1.0 if unit.kind == "load" else 1.0 for unit in present],
        p=powers.real,
        q=powers.imag,
        scaling=[scaling_of(model, unit) for unit in present],
    )
    ports = constant_ports(len(slacks) + owner, wiring.conductor[pairs], wiring.nominal(pairs))
    const_z, const_i, exponent = (
        np.array([_dependence(unit) for unit in present], complex).reshape(-1, 3)[owner].T
    )
    volts = wiring.base[units.node[owner]] * ports.nominal
    ports = replace(
        ports,
        own=(units.sign * units.scaling * powers)[owner] * ports.p_share,
        rated=np.array([rated_volts(unit) for unit in present])[owner] / volts,
        const_z=const_z,
        const_i=const_i,
        exponent=exponent,
    )
    by_place = {len(slacks) + at: unit for at, unit in enumerate(present) if unit.kind == "pvsystem"}
    inverters = read_inverters(wiring, by_place, ports, controls_act, findings)
    return _with_ratings(join([slacks, units]), inverters), ports, inverters, absent


def own_power(model: Model, unit: Element) -> complex:
    """MW and Mvar before scaling, with the element's own sign. That of a PV system is its available power."""
    if unit.kind == "storage":
        return complex(*unit.facts["power"]) / 1e3
    if unit.kind == "pvsystem":
        return complex(array_output(model, unit, np.ones(1))[0], unit.facts.get("fixed_kvar", 0.0) / 1e3)
    q = unit.number("kvar")
    if has_fixed_q(unit):
        q /= scaling_of(model, unit)
    return complex(unit.number("kw"), q) / 1e3


def has_fixed_q(unit: Element) -> bool:
    return (unit.kind, int(unit.number("model"))) in _FIXED_Q


def scaling_of(model: Model, unit: Element) -> float:
    """LoadMult or GenMult, where it applies."""
    if unit.kind not in ("load", "generator") or unit.text("status") != "variable":
        return 1.0
    return float(model.facts[f"{unit.kind}_scaling"]) or np.finfo(float).eps


def _slacks(wiring: Wiring, findings: Findings) -> Units:
    """One for each bus that has sources. Import costs 1 per MW, so that curtailing has a price."""
    firsts: dict[int, Element] = {}
    for source in wiring.model.enabled("vsource"):
        if (first := firsts.setdefault(int(wiring.bus[source.nodes.max()]), source)) is not source:
            findings.notes.append(f"{source} counts as a part of {first}, which is at the same bus.")
    names = np.array([source.name for source in firsts.values()], dtype=object)
    return make_units(
        names,
        element="vsource",
        name=names,
        node=np.array(list(firsts)),
        regulates=True,
        vm=[source.number("pu") for source in firsts.values()],
        slack=True,
        slack_weight=1.0,
        p_cost=[0.0, 1.0, 0.0],
    )


def _present(model: Model, findings: Findings) -> tuple[list[Element], tuple[AbsentUnit, ...]]:
    present, absent = [], []
    for unit in (each for each in model.elements if each.kind in UNITS):
        is_live = live_ports(model, unit) if unit.facts["enabled"] else np.zeros(1, dtype=bool)
        if is_live.all():
            present.append(unit)
        elif is_live.any():
            findings.problems.append(
                f"{unit} has a voltage on only some of its phases. Check its bus and its kV."
            )
        else:
            power = unit.number("kw") / 1e3 if unit.kind in ("load", "generator") else 0.0
            absent.append(AbsentUnit(unit.kind, unit.name, unit.name, unit.facts["enabled"], power))
    if cut_off := [f"{unit.element}.{unit.name}" for unit in absent if unit.cut_off]:
        findings.warn(
            f"these have next to no voltage, and are left out: {some(cut_off)}. Check their buses and kV."
        )
    if disabled := [f"{unit.element}.{unit.name}" for unit in absent if not unit.cut_off]:
        findings.notes.append(f"Disabled and left out: {some(disabled)}.")
    return present, tuple(absent)


def _check(wiring: Wiring, unit: Element, findings: Findings) -> None:
    models, texts = _MODELS[unit.kind], unit.facts["texts"]
    if int(unit.number("model")) not in models:
        findings.problems.append(
            f"{unit}: model={unit.text('model')} is not modelled. Give it one of {some(models, 8)}."
        )
    if texts.get("balanced") == "Yes" and unit.phases > 1:
        findings.problems.append(f"{unit}: Balanced=Yes is not modelled. Set it to No.")
    if texts.get("controlmode", "GFL") != "GFL":
        findings.problems.append(f"{unit}: a grid-forming inverter is not modelled. Set ControlMode=GFL.")
    if wiring.floats[wiring.bus[unit.nodes.max()]] and (port_nodes(unit) < 0).any():
        findings.problems.append(
            f"{unit} lies between a phase and earth, where no transformer or source is earthed. Connect it "
            "between two phases."
        )


def _dependence(unit: Element) -> tuple[complex, complex, complex]:
    """As `Ports.const_z`, `const_i` and `exponent`."""
    number = int(unit.number("model"))
    if (unit.kind, number) == ("load", _ZIP):
        z_p, i_p, _, z_q, i_q, _ = map(float, unit.texts("zipv")[:6])
        return complex(z_p, z_q), complex(i_p, i_q), 1 + 1j
    if (unit.kind, number) == ("load", _EXPONENTIAL):
        return *_MODELS["load"][number], complex(unit.number("cvrwatts"), unit.number("cvrvars"))
    return *_MODELS[unit.kind][number], 1 + 1j


def _with_ratings(units: Units, inverters: Inverters) -> Units:
    """A limit on Q that is the whole rating is none of its own, and would be too wide for a tuned curve."""
    p_min, p_max, q_min, q_max, sn_mva = (
        part.copy() for part in (units.p_min, units.p_max, units.q_min, units.q_max, units.sn_mva)
    )
    at, mva = inverters.unit, inverters.mva
    p_min[at], p_max[at], sn_mva[at] = 0.0, np.minimum(inverters.most_p, mva), mva
    q_min[at] = np.where(inverters.least_q > -mva, inverters.least_q, -np.inf)
    q_max[at] = np.where(inverters.most_q < mva, inverters.most_q, np.inf)
    return replace(units, p_min=p_min, p_max=p_max, q_min=q_min, q_max=q_max, sn_mva=sn_mva)
