"""Which of a compiled model's conductors are live, which bus each is on, and its voltage base."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridro.errors import InputError, some
from gridro.grid.network.phases import EARTH, Meters
from gridro.io.findings import Findings, counted
from gridro.io.opendss.compiled import Element, Model
from gridro.sparse import components

PASSIVE = ("line", "transformer", "autotrans", "reactor", "capacitor")
UNITS = ("load", "generator", "pvsystem", "storage")
_NEUTRAL = 4  # the number of a bus's neutral, by OpenDSS's custom
_DEAD = 0.2  # p.u.: a phase with less has only what its neighbours induce, or serves as a neutral
_PLAUSIBLE = (0.7, 1.3)  # p.u.: a base case outside these has the wrong base
# Of a winding's admittance: a path to earth with less is only that of ppm_antifloat.
_EARTHING = 1e-5
_OPPOSED = -0.85  # the cosine of an angle that is nearer to 180° than to 120°


@dataclass(frozen=True, eq=False)
class Wiring:
    """Arrays over OpenDSS's nodes have one more entry at the end, for earth, which is its node -1."""

    model: Model
    conductor: np.ndarray  # each one's place among the live ones, or EARTH if it is earth or dead
    bus: np.ndarray  # its place in `names`; -1 for earth, and at a dead bus
    number: np.ndarray  # at its bus
    names: np.ndarray  # (n,) of the live buses
    base: np.ndarray  # (n,) volts from phase to neutral
    floats: np.ndarray  # (n,) bool: nothing ties the bus's section to earth

    @property
    def conductors(self) -> int:
        return int(self.conductor.max()) + 1

    @cached_property
    def volts(self) -> np.ndarray:
        """Each node's base. Earth's is zero, so that whatever it scales drops out."""
        return np.where(self.conductor == EARTH, 0.0, self.base[self.bus])

    @cached_property
    def voltage(self) -> np.ndarray:
        """Each node's in the base case, p.u."""
        return np.where(
            self.conductor == EARTH, 0.0, np.append(self.model.voltage, 0.0) / self.base[self.bus]
        )

    def is_live(self, element: Element) -> bool:
        return bool((self.conductor[element.nodes] != EARTH).any())

    def in_mva(self, element: Element, siemens: np.ndarray) -> np.ndarray:
        """Admittances among its conductors, as MVA at 1 p.u."""
        volts = self.volts[element.nodes.ravel()]
        return np.asarray(siemens * np.outer(volts, volts) / 1e6)

    def nominal(self, pairs: np.ndarray) -> np.ndarray:
        """As `Ports.nominal`, for (p, 2) nodes."""
        return _nominal(self.voltage[pairs], self.number[pairs])

    @cached_property
    def meter_nodes(self) -> np.ndarray:
        """(v, 2) each phase against its neutral, else against earth, or else against the next phase."""
        at = np.full((len(self.names), _NEUTRAL + 1), -1)
        known = np.flatnonzero((self.conductor != EARTH) & (self.number <= _NEUTRAL))
        at[self.bus[known], self.number[known]] = known
        phases, neutral = at[:, 1:_NEUTRAL], at[:, _NEUTRAL:]
        between = self.floats[:, None] & (neutral < 0)
        other = np.where(between, np.roll(phases, -1, axis=1), neutral)
        is_metered = (phases >= 0) & ~(between & (other < 0))
        is_metered &= np.abs(self.voltage[phases] - self.voltage[other]) > _DEAD
        return np.column_stack([phases[is_metered], other[is_metered]])

    @cached_property
    def meters(self) -> Meters:
        first, second = self.meter_nodes.T
        nominal = np.where((second >= 0) & (self.number[second] != _NEUTRAL), np.sqrt(3), 1.0)
        return Meters(self.bus[first], self.number[first], self.conductor[self.meter_nodes], nominal)

    @property
    def metered(self) -> np.ndarray:
        """(v,) the meters' voltages in the base case, p.u."""
        first, second = self.voltage[self.meter_nodes.T]
        return np.asarray((first - second) / self.meters.nominal)


def port_nodes(unit: Element) -> np.ndarray:
    """(phases, 2) the nodes of its ports. A wye's last conductor may be on any node, not only a neutral."""
    nodes, first = unit.nodes[0], np.arange(unit.phases)
    second = (first + 1) % len(nodes) if unit.text("conn") == "delta" else np.full(unit.phases, -1)
    return np.column_stack([nodes[first], nodes[second]])


def rated_volts(unit: Element) -> float:
    """Across each of its ports."""
    is_between_lines = unit.phases in (2, 3) and unit.text("conn") != "delta"
    return 1e3 * unit.number("kv") / (np.sqrt(3) if is_between_lines else 1.0)


def live_ports(model: Model, unit: Element) -> np.ndarray:
    """(phases,) bool."""
    first, second = (np.where(nodes < 0, 0.0, model.voltage[nodes]) for nodes in port_nodes(unit).T)
    return np.asarray(np.abs(first - second) > _DEAD / 2 * rated_volts(unit)) & (not unit.facts["is_open"])


def wiring_of(model: Model, findings: Findings) -> Wiring:
    names, numbers = zip(*(node.rsplit(".", 1) for node in model.nodes), strict=True)
    buses, firsts, bus = np.unique(names, return_index=True, return_inverse=True)
    is_live = _live_nodes(model)
    kept = np.unique(bus[is_live])
    kept = kept[np.argsort(firsts[kept])]
    place = np.full(len(buses), -1)
    place[kept] = np.arange(len(kept))
    if dead := buses[place < 0].tolist():
        findings.notes.append(f"Left out {counted(dead, 'bus')} with no path to a source: {some(dead)}.")
    conductor = np.append(np.where(is_live, is_live.cumsum() - 1, EARTH), EARTH)
    bus, number = np.append(place[bus], -1), np.append(np.array(numbers, dtype=int), 0)
    section = _sections(model, bus, len(kept))
    base = np.array([model.facts["bases"].get(name, 0.0) for name in buses[kept]])
    if not base.all():
        base = _with_bases_worked_out(model, base, section[bus], section, number, findings)
    floats = ~np.isin(section, _earthed(model, np.where(bus < 0, -1, section[bus])))
    wiring = Wiring(model, conductor, bus, number, buses[kept].astype(object), base, floats)
    _report(wiring, findings)
    return wiring


def _nominal(voltage: np.ndarray, number: np.ndarray) -> np.ndarray:
    first, second = voltage.T
    is_between_phases = (
        np.isin(number, (1, 2, 3)) & (np.abs(voltage) > _DEAD * np.abs(first - second)[:, None])
    ).all(axis=1)
    is_opposed = (first * second.conj()).real < _OPPOSED * np.abs(first * second)
    return np.where(is_between_phases, np.where(is_opposed, 2.0, np.sqrt(3)), 1.0)


def _live_nodes(model: Model) -> np.ndarray:
    """Those that a source reaches through admittances, or through units that have a voltage."""
    sources = model.enabled("vsource")
    pairs = [np.zeros((0, 2), dtype=int)]
    pairs += [each.nodes.ravel()[np.argwhere(each.admittance)] for each in model.enabled(*PASSIVE)]
    pairs += [port_nodes(unit)[live_ports(model, unit)] for unit in model.enabled(*UNITS)]
    links = np.vstack(pairs)
    group = components(len(model.voltage), links[(links >= 0).all(axis=1)])
    fed = np.concatenate([np.zeros(0, dtype=int), *(each.nodes.ravel() for each in sources)])
    if not np.abs(model.voltage[fed[fed >= 0]]).any():
        raise InputError(
            "The model's source gives no voltage. Check that it is enabled, and that its frequency is the "
            "DefaultBaseFrequency."
        )
    return np.isin(group, group[fed[fed >= 0]])


def _sections(model: Model, bus: np.ndarray, count: int) -> np.ndarray:
    """(n,) a number that buses share if no transformer lies between them."""
    ends = [bus[each.nodes].max(axis=1)[[0, -1]] for each in model.enabled("line", "reactor", "capacitor")]
    pairs = np.array(ends, dtype=int).reshape(-1, 2)
    return components(count, pairs[(pairs >= 0).all(axis=1)])


def _earthed(model: Model, section: np.ndarray) -> list[int]:
    """The sections in which a current flows to earth if all their conductors rise together."""
    found = []
    for each in model.enabled("vsource", "transformer", "autotrans", "reactor", "line"):
        if each.kind == "line" and (each.nodes >= 0).all():
            continue  # its capacitance is too weak a hold
        own, admittance = section[each.nodes.ravel()], each.admittance
        for number in set(own.tolist()) - {-1}:
            block = admittance[own == number][:, own == number]
            if abs(block.sum()) > _EARTHING * np.abs(block).max():
                found.append(number)
    return found


def _with_bases_worked_out(
    model: Model,
    base: np.ndarray,
    of_node: np.ndarray,
    section: np.ndarray,
    number: np.ndarray,
    findings: Findings,
) -> np.ndarray:
    """A section gets the base of its other buses, else its units' usual rating, else its feeder's."""
    voltage = np.append(model.voltage, 0.0)
    of_units: dict[int, Counter[float]] = {}
    for unit in model.enabled(*UNITS):
        for pair in port_nodes(unit)[live_ports(model, unit)]:
            volts = rated_volts(unit) / _nominal(voltage[pair[None]], number[pair[None]])[0]
            of_units.setdefault(of_node[pair.max()], Counter())[volts] += 1
    rated = {}
    for each in model.enabled("autotrans", "transformer", "vsource"):
        kilovolts = [each.text("basekv")] if each.kind == "vsource" else each.texts("kvs")
        for nodes, kv in zip(each.nodes, kilovolts, strict=False):
            ends = nodes[None, [0, -1]]
            across = np.sqrt(3) if each.phases > 1 else _nominal(voltage[ends], number[ends])[0]
            rated[of_node[nodes.max()]] = 1e3 * float(kv) / across
    rated |= {place: counts.most_common(1)[0][0] for place, counts in of_units.items()}
    rated |= dict(zip(section[base > 0].tolist(), base[base > 0].tolist(), strict=True))
    found = np.where(base > 0, base, [rated.get(place, 0.0) for place in section.tolist()])
    if not found.all():
        raise InputError("Some buses have no voltage base. Add Set VoltageBases=[...] and CalcVoltageBases.")
    listed = some(f"{volts:.5g} V" for volts in np.unique(found[base == 0].round(1))[::-1])
    findings.warn(
        f"the model gives {counted(int((base == 0).sum()), 'bus')} no voltage base. From the ratings of "
        f"units and transformers, 1 p.u. is taken as {listed}, from phase to neutral. For others, add Set "
        "VoltageBases=[...] and CalcVoltageBases."
    )
    return found


def _report(wiring: Wiring, findings: Findings) -> None:
    nodes, meters, vm = np.array(wiring.model.nodes), wiring.meters, np.abs(wiring.metered)
    if len(meters) == 0:
        raise InputError(
            "No bus has a voltage near its base. Check Set VoltageBases against the source's kV."
        )
    if (odd := (vm < _PLAUSIBLE[0]) | (vm > _PLAUSIBLE[1])).any():
        buses = some(dict.fromkeys(wiring.names[meters.node[odd]]))
        findings.warn(
            f"in the base case, these buses are far from 1 p.u.: {buses}. Check their voltage bases."
        )
    is_metered = np.isin(np.arange(len(nodes)), wiring.meter_nodes)
    is_other = (wiring.conductor != EARTH)[:-1] & (wiring.number != _NEUTRAL)[:-1] & ~is_metered
    if is_other.any():
        findings.notes.append(
            "These nodes are no live phase 1, 2 or 3, so their voltage is not limited: "
            f"{some(nodes[is_other])}."
        )
    if (between := meters.nominal > 1).any():
        buses = some(dict.fromkeys(wiring.names[meters.node[between]]), 3)
        findings.notes.append(
            f"Where nothing is earthed, a phase's voltage is that to the next phase: {buses}."
        )
