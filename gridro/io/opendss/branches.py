"""The admittances of a compiled model: its fixed matrix, its sources, and what is adjustable."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridro.errors import some
from gridro.grid.network.model import Branches, TapChanger
from gridro.grid.network.phases import EARTH, Adjustable, Ends, Sources, first_currents
from gridro.io.draft import make_branches, pi_model
from gridro.io.findings import Findings, counted
from gridro.io.opendss.compiled import Element
from gridro.io.opendss.script import Script
from gridro.io.opendss.wiring import PASSIVE, Wiring
from gridro.sparse import assemble

_DEFAULT_AMPERES = 400.0  # OpenDSS's for a line
_ON_A_STEP = 1e-6  # of a tap's step: what is nearer is rounding
_SAME_CURRENT = 1e-12  # of a line's admittance: with less to earth, both its ends carry the same current

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Network:
    """The live passive elements, with the state that they give the grid."""

    wiring: Wiring
    elements: list[Element]
    adjustable: dict[str, Adjustable]  # by the element, such as "transformer.main", in the state's order
    sources: Sources

    @cached_property
    def firsts(self) -> dict[str, int]:
        """Where each adjustable element's currents begin in the state, and under "" the positions."""
        firsts = first_currents(
            self.wiring.conductors, len(self.sources.node), tuple(self.adjustable.values())
        )
        return dict(zip([*self.adjustable, ""], firsts.tolist(), strict=True))

    @property
    def size(self) -> int:
        return self.firsts[""] + len(self.adjustable)

    def admittance(self) -> sp.csr_array:
        terms: list[Entries] = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0, dtype=complex))]
        for each in self.elements:
            if str(each) not in self.adjustable:
                row, column, value = self.currents(each, np.arange(each.nodes.size))
                terms.append((self.wiring.conductor[each.nodes.ravel()[row]], column, value))
        return joined((self.wiring.conductors,) * 2, terms)

    def currents(self, element: Element, which: np.ndarray) -> Entries:
        """Rows from the state to the currents into these of its conductors, counted through its terminals."""
        conductors = self.wiring.conductor[element.nodes.ravel()]
        if str(element) in self.adjustable:
            row = np.flatnonzero(conductors[which] != EARTH)
            place = np.cumsum(conductors != EARTH) - 1
            return row, self.firsts[str(element)] + place[which[row]], np.ones(len(row), dtype=complex)
        block = self.wiring.in_mva(element, element.admittance)[which]
        row, column = np.nonzero(block)
        return row, conductors[column], block[row, column]


def joined(shape: tuple[int, int], terms: list[Entries]) -> sp.csr_array:
    """As `assemble`, for thousands of terms that need no broadcasting."""
    rows, columns, values = (np.concatenate(parts) for parts in zip(*terms, strict=True))
    return assemble(shape, (rows, columns, values))


def network_of(wiring: Wiring, moving: set[str]) -> Network:
    """`moving` are the elements that a control moves. Other transformers with taps come first, for a rule."""
    elements = [each for each in wiring.model.enabled(*PASSIVE) if wiring.is_live(each)]
    controls = wiring.model.enabled("regcontrol")
    regulated = {f"transformer.{control.text('transformer')}" for control in controls} & moving
    free = [
        each for each in elements if "taps" in each.facts and str(each) not in regulated and _has_range(each)
    ]
    adjustable = {
        str(each): _adjustable(wiring, each, _free_taps(each)[1])
        for each in free
        if len(_buses(wiring, each)) > 1
    }
    for each in elements:
        if str(each) in moving:
            adjustable[str(each)] = _adjustable(
                wiring, each, _regulated_taps(each) if "taps" in each.facts else None
            )
    return Network(wiring, elements, adjustable, _sources(wiring))


def tap_step(transformer: Element) -> float:
    _, least, most, steps = transformer.facts["taps"]
    return float((most - least) / steps) if steps > 0 else 0.0


def _has_range(transformer: Element) -> bool:
    return tap_step(transformer) > 0 and transformer.facts["taps"][3] >= 2


def _free_taps(transformer: Element) -> tuple[np.ndarray, np.ndarray]:
    """Its positions as OpenDSS numbers them, from the middle. And their taps, followed by its own."""
    own, least, most, steps = transformer.facts["taps"]
    positions = np.arange(-(steps // 2), steps // 2 + 1)
    return positions, np.append((least + most) / 2 + tap_step(transformer) * positions, own)


def _regulated_taps(transformer: Element) -> np.ndarray:
    """Whole steps from its own tap. The last to either side ends at the stop."""
    (own, least, most, _), step = transformer.facts["taps"], tap_step(transformer)
    below, above = (max(int(np.ceil(room / step - _ON_A_STEP)), 0) for room in (own - least, most - own))
    return np.clip(own + step * np.arange(-below, above + 1), min(least, own), max(most, own))


def _adjustable(wiring: Wiring, element: Element, taps: np.ndarray | None) -> Adjustable:
    """A transformer at these taps, or a capacitor."""
    conductors = wiring.conductor[element.nodes.ravel()]
    live = np.flatnonzero(conductors != EARTH)
    table = wiring.in_mva(element, element.table)[:, live][:, :, live]
    if taps is None:
        return Adjustable(conductors[live], table, element.facts["steps_in"], 0, np.zeros(len(table)))
    # A winding's admittances are a parabola in 1 / tap, so three taps give them all.
    known, wanted = 1 / np.linspace(element.facts["taps"][1], element.facts["taps"][2], 3), 1 / taps
    weights = [np.prod([(wanted - b) / (a - b) for b in known if b != a], axis=0) for a in known]
    table = np.einsum("kt,kij->tij", np.array(weights), table)
    own = len(taps) - 1 - int(np.abs(taps - element.facts["taps"][0])[::-1].argmin())
    return Adjustable(conductors[live], table, own, element.facts["winding"], taps)


def _sources(wiring: Wiring) -> Sources:
    """Those at one bus share the setpoint of the first."""
    nodes, across, voltages, impedances = [], [], [], []
    setpoints: dict[int, float] = {}
    for source in wiring.model.enabled("vsource"):
        count, bus = source.phases, int(wiring.bus[source.nodes.max()])
        way = {"positive": -1, "negative": 1}.get(source.text("sequence"), 0)
        angles = np.radians(source.number("angle")) + way * 2 * np.pi / count * np.arange(count)
        volts = 1e3 * source.number("basekv") / (2 * np.sin(np.pi / count) if count > 1 else 1.0)
        volts *= source.number("pu") / setpoints.setdefault(bus, source.number("pu"))
        nodes.append(np.full(count, bus))
        across.append(wiring.conductor[source.nodes.T])
        voltages.append(volts / wiring.base[bus] * np.exp(1j * angles))
        impedances.append(np.linalg.inv(source.admittance[:count, :count]) * 1e6 / wiring.base[bus] ** 2)
    impedance = sp.block_diag(impedances).toarray()
    return Sources(np.concatenate(nodes), np.vstack(across), np.concatenate(voltages), impedance)


def read_branches(network: Network, script: Script, findings: Findings) -> tuple[Branches, Ends]:
    """One from an element's first bus to each of its others. Only the first of those has its rating."""
    wiring, owners, ends, series, rated = network.wiring, list[Element](), [], [], []
    terms: list[Entries] = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0, dtype=complex))]
    branch: list[int] = []
    ratings: list[float] = []
    for each in network.elements:
        first, *others = _buses(wiring, each)
        which = (
            _rated_conductors(wiring, each) if others and _is_rated(each, script) else np.zeros(0, dtype=int)
        )
        if len(which):
            row, column, value = network.currents(each, which)
            terms.append((len(branch) + row, column, value))
            branch += [len(owners)] * len(which)
            ratings += (each.number("normamps") * wiring.volts[each.nodes.ravel()[which]] / 1e6).tolist()
        for other in others:
            owners.append(each)
            ends.append((first, other))
            series.append(np.abs(wiring.in_mva(each, each.admittance)).max())
            rated.append(ratings[-1] if len(which) and other == others[0] else np.inf)
    _report_ratings(owners, np.isfinite(rated), script, findings)
    names = np.array([each.name for each in owners], dtype=object)
    branches = make_branches(
        names,
        element=[each.kind for each in owners],
        name=names,
        ends=np.array(ends, dtype=int).reshape(-1, 2),
        admittance=pi_model(-1j * np.array(series), 0, 0),
        rating=np.array(rated)[:, None],
        max_loading=np.where(np.isfinite(rated), 1.0, np.inf),
    )
    return branches, Ends(
        np.array(branch, dtype=int), np.array(ratings), joined((len(branch), network.size), terms)
    )


def read_taps(network: Network, branches: Branches, moving: set[str]) -> tuple[TapChanger, ...]:
    """Those that a rule may set, in the order of `Network.adjustable`."""
    taps, by_name = [], {str(each): each for each in network.elements}
    for each in (by_name[name] for name in network.adjustable if name not in moving):
        (own, least, most, _), (positions, ratios) = each.facts["taps"], _free_taps(each)
        at = np.flatnonzero((branches.element == each.kind) & (branches.index == each.name))[:1]
        ratio = ratios[:-1] / own if each.facts["winding"] == 1 else own / ratios[:-1]
        series = np.full(len(ratio), branches.admittance[at[0], 1, 1])
        admittance, shift = pi_model(series, 0, 0, ratio)[:, None], np.zeros((len(ratio), 1))
        position = round((own - (least + most) / 2) / tap_step(each), 6) + 0.0
        taps.append(
            TapChanger(each.kind, each.name, at, positions, position, admittance, shift, -1, 0.0, False)
        )
    return tuple(taps)


def _buses(wiring: Wiring, element: Element) -> list[int]:
    """Those at which it has a live conductor, in the order of its terminals."""
    nodes = element.nodes.ravel()
    return list(dict.fromkeys(wiring.bus[nodes[wiring.conductor[nodes] != EARTH]].tolist()))


def _is_rated(element: Element, script: Script) -> bool:
    """OpenDSS rates a reactor or a capacitor in series by a kvar that it need not have."""
    if element.kind in ("reactor", "capacitor") and not script.states(element.kind, element.name, "normamps"):
        return False
    return element.number("normamps") > 0


def _rated_conductors(wiring: Wiring, element: Element) -> np.ndarray:
    """The phases of its first terminal, for which NormAmps is meant, and of a line's other end too."""
    which, width = np.arange(element.phases), element.nodes.shape[1]
    if element.kind == "line":
        admittance = element.admittance
        if np.abs(admittance[:width] + admittance[width:]).max() > _SAME_CURRENT * np.abs(admittance).max():
            which = np.append(which, width + which)
    return which[wiring.conductor[element.nodes.ravel()[which]] != EARTH]


def _report_ratings(owners: list[Element], is_rated: np.ndarray, script: Script, findings: Findings) -> None:
    def has_default(line: Element) -> bool:
        if line.number("normamps") != _DEFAULT_AMPERES or line.text("geometry") or line.text("spacing"):
            return False
        sources = (("line", line.name), ("linecode", line.text("linecode")))
        return not any(script.states(kind, name, "normamps") for kind, name in sources)

    rated = {str(each) for each, has in zip(owners, is_rated, strict=True) if has}
    if unrated := list(dict.fromkeys(str(each) for each in owners if str(each) not in rated)):
        findings.notes.append(f"These have no NormAmps, so their loading is not limited: {some(unrated)}.")
    if lines := [each.name for each in owners if each.kind == "line" and has_default(each)]:
        findings.warn(
            f"OpenDSS's default rating of {_DEFAULT_AMPERES:g} A is the limit of {counted(lines, 'line')} "
            f"with no NormAmps: {some(lines, 3)}."
        )
