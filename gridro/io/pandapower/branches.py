"""Lines, transformers, impedances and switches as two-ports, with the nodes that they add."""

from dataclasses import dataclass, field

import numpy as np

from gridro.grid.network.given_limits import NO_LOADING_LIMIT
from gridro.grid.network.model import Branches, Nodes, TapChanger
from gridro.io.draft import join, make_branches, make_points, pi_model
from gridro.io.findings import counted
from gridro.io.pandapower import transformers
from gridro.io.pandapower.fields import Network, Table
from gridro.io.pandapower.taps import read_taps

# runpp's rise of resistance per kelvin for lines with no alpha, and the temperature of r_ohm_per_km.
_ALPHA, _REFERENCE_CELSIUS = 0.004, 20.0
# pandapower's contingency analysis reads the limit during an outage under both names.
_OUTAGE_LOADING = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")


@dataclass(frozen=True)
class Points:
    """The buses, then each batch of nodes that the user never made."""

    parts: list[Nodes] = field(default_factory=list)

    def add(
        self, what: str, index: np.ndarray, near: np.ndarray, shunt: np.ndarray | complex = 0j
    ) -> np.ndarray:
        """New points, drawn at the buses `near`. Returns their positions."""
        start = sum(len(part) for part in self.parts)
        names = [f"{what} {number}" for number in index]
        position = self.parts[0].position[near]
        self.parts.append(make_points(np.full(len(index), -1), name=names, shunt=shunt, position=position))
        return start + np.arange(len(index))


def read_branches(net: Network, points: Points) -> tuple[Branches, list[TapChanger], np.ndarray]:
    """The branches in service, their tap changers, and the pairs of buses that closed switches fuse."""
    switch = net.table("switch")
    kind, closed = switch.text("et"), switch.flag("closed", True)
    switch.refuse(~np.isin(kind, ["b", "l", "t", "t3"]), "et must be b, l, t or t3.")
    couplers, fused = _bus_switches(net, switch.rows(closed & (kind == "b")))
    parts = [_lines(net, points, switch.rows(~closed & (kind == "l")))]
    if len(net.table("trafo")):
        parts.append(_trafos(net, points, switch.rows(~closed & (kind == "t"))))
    if len(net.table("trafo3w")):
        parts += _trafos3w(net, points, switch.rows(~closed & (kind == "t3")))
    branches = join([*parts, _impedances(net), couplers])
    return branches, read_taps(net, branches), fused


def _open_ends(net: Network, table: Table, buses: np.ndarray, switches: Table) -> np.ndarray:
    """Which of `buses`, (elements, ends), an open switch parts from its element."""
    switches.lookup("element", net.table(table.element))
    row = table.positions(switches.optional("element"))
    switches, row = switches.rows(row >= 0), row[row >= 0]
    here = buses[row] == net.at(switches)[:, None]
    switches.refuse(~here.any(axis=1), f"its bus is not an end of its {table.element}. Correct one.")
    opened = np.zeros(buses.shape, bool)
    np.logical_or.at(opened, row, here)
    return opened


def _detach(points: Points, table: Table, buses: np.ndarray, opened: np.ndarray) -> np.ndarray:
    """Give each open end a node of its own, because the branch stays charged from its other end."""
    ends = buses.copy()
    ends[opened] = points.add(f"open end of {table.element}", table.index[opened.nonzero()[0]], buses[opened])
    return ends


def _max_loading(table: Table, rated: np.ndarray | bool = True) -> np.ndarray:
    percent = table.optional("max_loading_percent", 0.0)
    table.refuse(percent < 0, "max_loading_percent is negative. Use NaN for no limit.")
    table.note((percent > 0) & ~np.asarray(rated), "max_i_ka is missing or zero, so loading is not limited.")
    if (percent == 0).any():
        many = counted(int((percent == 0).sum()), table.element)
        table.findings.notes.append(f"{NO_LOADING_LIMIT} on {many} with no max_loading_percent.")
    return np.where((percent > 0) & rated, percent / 100, np.inf)


def _in_outages(table: Table) -> dict[str, np.ndarray]:
    """The fields that only outages read."""
    percent = np.full(len(table), np.nan)
    for column in _OUTAGE_LOADING:
        given = table.optional(column)
        table.refuse(given < 0, f"{column} is negative. Use NaN for the usual limit.")
        percent = np.fmin(percent, np.where(given > 0, given, np.nan))
    # runpp knows no `parallel` of a three-winding transformer.
    circuits = (
        np.ones(len(table)) if table.element == "trafo3w" else table.number("parallel", 1.0, positive=True)
    )
    return {"outage_max_loading": percent / 100, "circuits": np.maximum(circuits, 1.0)}


def _lines(net: Network, points: Points, switches: Table) -> Branches:
    line = net.table("line").in_service()
    buses = net.ends(line, "from_bus", "to_bus")
    km, parallel = line.number("length_km", positive=True), line.number("parallel", 1.0, positive=True)
    base_ohm = net.kv[buses[:, 0]] ** 2 / net.base_mva
    resistance = line.number("r_ohm_per_km") * _warming(net, line)
    series = base_ohm * parallel / km / (resistance + 1j * line.number("x_ohm_per_km"))
    susceptance = 2 * np.pi * net.scalar("f_hz", 50.0) * line.number("c_nf_per_km") * 1e-9
    half = (line.number("g_us_per_km", 0.0) * 1e-6 + 1j * susceptance) * base_ohm * km * parallel / 2
    ka = line.optional("max_i_ka", 0.0) * line.number("df", 1.0, positive=True) * parallel
    line.refuse(ka < 0, "max_i_ka is negative. Use NaN for no limit.")
    return make_branches(
        line.index,
        element="line",
        name=line.text("name"),
        ends=_detach(points, line, buses, _open_ends(net, line, buses, switches) | ~net.live[buses]),
        admittance=pi_model(series, half, half),
        rating=np.where(ka > 0, ka, np.inf)[:, None] / net.base_ka(buses),
        max_loading=_max_loading(line, ka > 0),
        **_in_outages(line),
    )


def _warming(net: Network, line: Table) -> np.ndarray | float:
    """The factor on a line's resistance at its temperature, if the network's options ask for it."""
    if not net.option("consider_line_temperature", False):
        return 1.0
    per_kelvin = line.optional("alpha", 0.0 if "alpha" in line.frame else _ALPHA)
    return 1 + per_kelvin * (line.number("temperature_degree_celsius") - _REFERENCE_CELSIUS)


def _rated_in_mva(net: Network) -> bool:
    return bool(net.option("trafo_loading", "current") == "power")


def _rating(net: Network, trafo: Table, side: str, mva: np.ndarray, buses: np.ndarray) -> np.ndarray:
    """A winding's rated current, or its rated power if the network's options ask for that, in p.u."""
    if _rated_in_mva(net):
        return mva / net.base_mva
    return mva / (np.sqrt(3) * trafo.number(f"vn_{side}_kv", positive=True)) / net.base_ka(buses)


def _trafos(net: Network, points: Points, switches: Table) -> Branches:
    trafo = net.table("trafo").in_service()
    buses = net.ends(trafo, "hv_bus", "lv_bus")
    winding = transformers.two_winding(net, trafo, buses)
    admittance, shift = transformers.two_port(net, winding)
    mva = winding.mva * trafo.number("df", 1.0, positive=True)
    rating = [_rating(net, trafo, side, mva, buses[:, i]) for i, side in enumerate(("hv", "lv"))]
    return make_branches(
        trafo.index,
        element="trafo",
        name=trafo.text("name"),
        ends=_detach(points, trafo, buses, _open_ends(net, trafo, buses, switches)),
        admittance=admittance,
        shift=shift,
        rating=np.column_stack(rating),
        max_loading=_max_loading(trafo),
        rated_in_mva=_rated_in_mva(net),
        **_in_outages(trafo),
    )


def _trafos3w(net: Network, points: Points, switches: Table) -> list[Branches]:
    trafo = net.table("trafo3w").in_service()
    buses = net.ends(trafo, "hv_bus", "mv_bus", "lv_bus")
    windings, shunt = transformers.three_winding(net, trafo, buses)
    star = points.add("star point of trafo3w", trafo.index, buses[:, 0], shunt)
    outer = _detach(points, trafo, buses, _open_ends(net, trafo, buses, switches))
    parts = []
    for i, (side, winding) in enumerate(zip(transformers.SIDES, windings, strict=True)):
        admittance, shift = transformers.two_port(net, winding)
        rating = _rating(net, trafo, side, winding.mva, buses[:, i])
        order = [1, 0] if i else [0, 1]
        part = make_branches(
            trafo.index,
            element="trafo3w",
            name=[f"{name} ({side} winding)".strip() for name in trafo.text("name")],
            ends=np.column_stack([outer[:, i], star])[:, order],
            admittance=admittance,
            shift=shift,
            rating=np.column_stack([rating, np.full(len(trafo), np.inf)])[:, order],
            max_loading=_max_loading(trafo),
            rated_in_mva=_rated_in_mva(net),
            **_in_outages(trafo),
        )
        parts.append(part)
    return parts


def _impedances(net: Network) -> Branches:
    table = net.table("impedance").in_service()
    scale = table.number("sn_mva", positive=True) / net.base_mva
    admittance = np.empty((len(table), 2, 2), complex)
    for end, (here, way) in enumerate((("f", "ft"), ("t", "tf"))):
        series = scale / (table.number(f"r{way}_pu") + 1j * table.number(f"x{way}_pu"))
        shunt = scale * (table.number(f"g{here}_pu", 0.0) + 1j * table.number(f"b{here}_pu", 0.0))
        admittance[:, end, end], admittance[:, end, 1 - end] = series + shunt, -series
    table.note(np.ones(len(table), bool), "sn_mva is read as the per-unit base, not as a limit.")
    ends = net.ends(table, "from_bus", "to_bus")
    return make_branches(
        table.index, element="impedance", name=table.text("name"), ends=ends, admittance=admittance
    )


def _bus_switches(net: Network, switch: Table) -> tuple[Branches, np.ndarray]:
    buses, ohm = net.ends(switch, "bus", "element"), switch.optional("z_ohm", 0.0)
    switch.warn(
        (ohm <= 0) & (net.kv[buses[:, 0]] != net.kv[buses[:, 1]]),
        "it joins buses of different vn_kv, which are taken to have one per-unit voltage. Check them.",
    )
    fused = buses[(ohm <= 0) & net.live[buses].all(axis=1)]
    switch, buses, ohm = switch.rows(ohm > 0), buses[ohm > 0], ohm[ohm > 0]
    direction = float(net.option("switch_rx_ratio", 2)) + 1j
    series = net.kv[buses[:, 0]] ** 2 / net.base_mva / (ohm * direction / abs(direction))
    ka = switch.optional("in_ka", 0.0)
    branches = make_branches(
        switch.index,
        element="switch",
        name=switch.text("name"),
        ends=buses,
        admittance=pi_model(series, 0, 0),
        rating=np.where(ka > 0, ka, np.inf)[:, None] / net.base_ka(buses),
    )
    return branches, fused
