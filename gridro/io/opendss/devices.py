"""A compiled model's RegControls and CapControls, as what they read of the state and how they answer."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from gridro.errors import some
from gridro.grid.network.automatic import PHASES, CapacitorControls, Pick, Quantity, Regulators
from gridro.grid.network.phases import voltage_rows
from gridro.io.findings import Findings
from gridro.io.opendss.branches import Network, tap_step
from gridro.io.opendss.compiled import Element
from gridro.io.opendss.wiring import PASSIVE, Wiring
from gridro.sparse import assemble

_PICKS = {"max": Pick.HIGHEST, "min": Pick.LOWEST, "avg": Pick.MEAN}
_QUANTITIES = {"current": Quantity.CURRENT, "voltage": Quantity.VOLTAGE, "kvar": Quantity.REACTIVE_POWER}


def acting_controls(wiring: Wiring, controls_act: bool, findings: Findings) -> dict[str, Element]:
    """Each control that acts in the samples, by the element that it moves."""
    model, acting, held = wiring.model, [], []
    controls = model.enabled("regcontrol", "capcontrol")
    if controls and not controls_act:
        findings.notes.append("The model sets ControlMode=Off, so its regulators and capacitors do not move.")
        return {}
    live = {str(each): each for each in model.enabled(*PASSIVE) if wiring.is_live(each)}
    for control in controls:
        if control.kind == "regcontrol":
            name = f"transformer.{control.text('transformer')}"
            if name not in live and f"autotrans.{control.text('transformer')}" in live:
                findings.problems.append(
                    f"{control}: a regulator on an AutoTrans is not modelled. Use a Transformer."
                )
            elif name in live and control.number("maxtapchange") > 0 and tap_step(live[name]) > 0:
                acting.append((name, control))
        elif (name := f"capacitor.{control.text('capacitor')}") in live:
            if control.text("type") in _QUANTITIES and control.text("element") in live:
                acting.append((name, control))
            else:
                held.append(control)
    if held:
        findings.warn(
            f"{some(held)}: only a CapControl on the current, voltage or kvar of a line or transformer acts "
            "in the samples. These capacitors stay as they are in the base case."
        )
    if twice := [name for name, count in Counter(name for name, _ in acting).items() if count > 1]:
        findings.problems.append(f"{some(twice)}: more than one control moves it. Disable all but one.")
    return dict(acting)


def read_regulators(network: Network, acting: dict[str, Element], findings: Findings) -> Regulators:
    controls = {name: control for name, control in acting.items() if control.kind == "regcontrol"}
    elements = {str(each): each for each in network.elements}
    voltages, currents, steps = [], [], []
    for name, control in controls.items():
        transformer, winding = elements[name], int(control.number("winding")) - 1
        phases = _phases(control.text("ptphase"), transformer.phases)
        pairs, ratio = _winding_nodes(network.wiring, transformer, winding, control.text("bus")), "ptratio"
        if control.text("bus"):
            ratio = "remoteptratio"
            currents.append(_no_rows(network))
        else:
            currents.append(_amperes(network, transformer, winding, phases) / control.number("ctprim"))
        voltages.append(_volts(network, pairs[phases]) / control.number(ratio))
        volts = 1e3 * float(transformer.texts("kvs")[winding])
        if transformer.phases in (2, 3) and transformer.texts("conns")[winding] != "delta":
            volts /= np.sqrt(3)
        way = 1 if transformer.facts["winding"] == winding + 1 else -1
        steps.append(way * tap_step(transformer) * volts / control.number("ptratio"))
    each = list(controls.values())
    if two_way := [control for control in each if control.flag("reversible") or control.flag("cogen")]:
        findings.warn(f"{some(two_way)}: its reverse settings are not used, whichever way the power flows.")
    is_remote, ceiling = (
        np.array([bool(control.text("bus")) for control in each], bool),
        _numbers(each, "vlimit"),
    )
    if (unused := is_remote & (ceiling > 0)).any():
        findings.warn(f"{some(np.array(each)[unused])}: Vlimit is not applied together with a remote bus.")
    return Regulators(
        element=np.array([list(network.adjustable).index(name) for name in controls], dtype=int),
        readings=_stacked(network, [*voltages, *currents]),
        pick=_picks(each, "ptphase"),
        target=_numbers(each, "vreg"),
        band=_numbers(each, "band"),
        compensator=_numbers(each, "r") + 1j * _numbers(each, "x"),
        drop=_numbers(each, "ldc_z"),
        ceiling=np.where((ceiling > 0) & ~is_remote, ceiling, np.inf),
        step=np.array(steps, dtype=float),
        most_steps=_numbers(each, "maxtapchange"),
        delay=_numbers(each, "delay"),
        inverse_time=np.array([control.flag("inversetime") for control in each], dtype=bool),
    )


def read_capacitor_controls(network: Network, acting: dict[str, Element]) -> CapacitorControls:
    controls = {name: control for name, control in acting.items() if control.kind == "capcontrol"}
    elements, wiring = {str(each): each for each in network.elements}, network.wiring
    parts: list[list[sp.csr_array]] = [[], [], [], []]
    for name, control in controls.items():
        watched, terminal = elements[control.text("element")], int(control.number("terminal")) - 1
        own = nodes = watched.nodes[terminal, : min(watched.phases, PHASES)]
        if control.text("vbus") and control.text("type") != "voltage":
            nodes = np.flatnonzero(wiring.names[wiring.bus[:-1]] == control.text("vbus"))[: len(own)]
        is_delta = elements[name].text("conn") == "delta" and control.text("ptphase") not in _PICKS
        pairs = np.column_stack([nodes, np.roll(nodes, -1) if is_delta else np.full(len(nodes), -1)])
        currents = _amperes(network, watched, terminal, _phases(control.text("ctphase"), len(own)))
        parts[0].append(
            _volts(network, pairs[_phases(control.text("ptphase"), len(nodes))]) / control.number("ptratio")
        )
        parts[1].append(currents / control.number("ctratio"))
        parts[2].append(_volts(network, np.column_stack([own, np.full(len(own), -1)])) / 1e3)
        parts[3].append(_amperes(network, watched, terminal, np.arange(len(own))))
    each = list(controls.values())
    overrides = np.array([one.flag("voltoverride") and one.text("type") != "voltage" for one in each], bool)
    # No time passes in a sample, so a capacitor that its control has opened is still in its dead time.
    was_opened = np.array([elements[name].facts["first_closed"] for name in controls], dtype=bool)
    return CapacitorControls(
        element=np.array([list(network.adjustable).index(name) for name in controls], dtype=int),
        readings=_stacked(network, [rows for part in parts for rows in part]),
        voltage_pick=_picks(each, "ptphase"),
        current_pick=_picks(each, "ctphase"),
        quantity=np.array([_QUANTITIES[control.text("type")] for control in each], dtype=int),
        on=_numbers(each, "onsetting"),
        off=_numbers(each, "offsetting"),
        vm_min=np.where(overrides, _numbers(each, "vmin"), -np.inf),
        vm_max=np.where(overrides, _numbers(each, "vmax"), np.inf),
        on_delay=_numbers(each, "delay") + was_opened * _numbers(each, "deadtime"),
        off_delay=_numbers(each, "delayoff"),
    )


def _numbers(controls: Sequence[Element], name: str) -> np.ndarray:
    return np.array([control.number(name) for control in controls], dtype=float)


def _picks(controls: Sequence[Element], name: str) -> np.ndarray:
    return np.array([_PICKS.get(control.text(name), Pick.HIGHEST) for control in controls], dtype=int)


def _phases(setting: str, count: int) -> np.ndarray:
    """Those that a PTPhase or a CTPhase reads, from zero."""
    if setting in _PICKS:
        return np.arange(min(count, PHASES))
    return np.array([int(setting) - 1 if 1 <= int(setting) <= count else 0])


def _winding_nodes(wiring: Wiring, transformer: Element, winding: int, remote: str) -> np.ndarray:
    """(phases, 2) the nodes across each coil of a winding, or the like ones at a remote bus."""
    count, nodes, connections = transformer.phases, transformer.nodes[winding], transformer.texts("conns")
    if remote:
        bus, *listed = remote.split(".")
        numbers = [*listed, *map(str, range(len(listed) + 1, count + 1))]
        if connections[winding] != "delta":
            numbers = numbers[:count]
        places = {name: place for place, name in enumerate(wiring.model.nodes)}
        nodes = np.array([*(places.get(f"{bus}.{number}", -1) for number in numbers), -1])
    first = np.arange(count)
    if connections[winding] != "delta":
        return np.column_stack([nodes[first], np.full(count, nodes[count])])
    # In a bank with one wye, the delta's coils run the way that makes the high side lead or lag.
    way, kilovolts = 1, [float(kv) for kv in transformer.texts("kvs")]
    if connections[0] != connections[1]:
        is_high_delta = connections[0 if kilovolts[0] >= kilovolts[1] else 1] == "delta"
        way = -1 if is_high_delta == (transformer.text("leadlag") in ("lag", "ansi")) else 1
    return np.column_stack([nodes[first], nodes[(first + way) % count if count > 2 else first + 1]])


def _volts(network: Network, pairs: np.ndarray) -> sp.csr_array:
    wiring = network.wiring
    rows = voltage_rows(wiring.conductor[pairs], wiring.volts[pairs].max(axis=1), network.size)
    return sp.csr_array(sp.vstack([rows, _no_rows(network)[len(pairs) :]]))


def _amperes(network: Network, element: Element, terminal: int, phases: np.ndarray) -> sp.csr_array:
    which = terminal * element.nodes.shape[1] + phases
    row, column, value = network.currents(element, which)
    volts = network.wiring.volts[element.nodes.ravel()[which]]
    return assemble((PHASES, network.size), (row, column, value * 1e6 / volts[row]))


def _no_rows(network: Network) -> sp.csr_array:
    return sp.csr_array((PHASES, network.size), dtype=complex)


def _stacked(network: Network, parts: list[sp.csr_array]) -> sp.csr_array:
    return sp.csr_array(sp.vstack([_no_rows(network)[:0], *parts]), dtype=complex)
