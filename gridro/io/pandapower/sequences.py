"""The zero-sequence data of a pandapower network, by the equations that `runpp_3ph` uses."""

from dataclasses import replace

import numpy as np

from gridro.errors import some
from gridro.io.draft import pi_model
from gridro.io.pandapower import transformers
from gridro.io.pandapower.fields import Network, Table

_NEEDED = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vector_group", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
}
_GROUPS = ("Dyn", "YNyn", "Yzn")
_VOLTAGE_FACTOR = 1.1  # c of IEC 60909, in the impedance behind a short-circuit power
_ZIGZAG = 1.1547  # 2/√3, to pandapower's digits
_TO_EARTH = 1e-9  # of its admittance, at a winding with no earth, so that an open end has a defined voltage


def report_missing(net: Network) -> None:
    """One problem for each table, and one for each thing that has no model with phases."""
    for element, columns in _NEEDED.items():
        table = net.table(element).in_service()
        lacks = {column: np.isin(table.text(column), ["", "nan", "None"]) for column in columns}
        if lacking := [column for column in columns if lacks[column].any()]:
            table.refuse(
                np.any(list(lacks.values()), axis=0),
                f"--phases needs the zero-sequence data {', '.join(lacking)}. Give them values.",
            )
    trafo = net.table("trafo").in_service()
    trafo.refuse(
        ~np.isin(_groups(trafo), ["", "nan", "none", *map(str.lower, _GROUPS)]),
        f"--phases takes the vector groups {some(_GROUPS)}, as runpp_3ph does. Give it one of them.",
    )
    for element in ("gen", "trafo3w", "xward", "dcline"):
        table = net.table(element).in_service()
        table.refuse(
            np.ones(len(table), bool), "this has no model with --phases. Replace it, or leave that out."
        )


def source_admittances(ext_grid: Table) -> tuple[np.ndarray, np.ndarray]:
    """In the zero and the negative sequence, in MVA. In the positive sequence an external grid is ideal."""
    ratio = ext_grid.number("rx_max")
    x = _VOLTAGE_FACTOR / ext_grid.number("s_sc_max_mva", positive=True) / np.hypot(ratio, 1.0)
    zero = x * ext_grid.number("x0x_max", positive=True) * (ext_grid.number("r0x0_max") + 1j)
    return 1 / zero, 1 / (x * (ratio + 1j))


def zero_sequence(net: Network, table: Table) -> np.ndarray:
    """(b, 2, 2) of these lines, transformers or impedances, as `Branches.admittance`."""
    return {"line": _lines, "trafo": _trafos, "impedance": _impedances}[table.element](net, table)


def _lines(net: Network, line: Table) -> np.ndarray:
    km, parallel = line.number("length_km"), line.number("parallel", 1.0)
    base_ohm = net.kv[net.at(line, "from_bus")] ** 2 / net.base_mva
    series = base_ohm * parallel / km / (line.number("r0_ohm_per_km") + 1j * line.number("x0_ohm_per_km"))
    half = (
        1j * np.pi * net.scalar("f_hz", 50.0) * line.number("c0_nf_per_km") * 1e-9 * base_ohm * km * parallel
    )
    return pi_model(series, half, half)


def _impedances(net: Network, table: Table) -> np.ndarray:
    scale = table.number("sn_mva") / net.base_mva
    shunts = [
        table.optional(f"{part}{zero}_pu", 0.0) for part in ("gf", "bf", "gt", "bt") for zero in ("", "0")
    ]
    table.refuse(np.any(shunts, axis=0), "its g and b have no model with --phases. Make them a shunt.")
    series = [
        scale / (table.number(f"r{way}0_pu") + 1j * table.number(f"x{way}0_pu")) for way in ("ft", "tf")
    ]
    return np.asarray(np.transpose(series)[:, :, None] * [[1, -1], [-1, 1]])


def _trafos(net: Network, trafo: Table) -> np.ndarray:
    buses, group = net.ends(trafo, "hv_bus", "lv_bus"), _groups(trafo)
    winding = transformers.two_winding(net, trafo, buses)
    total, real = (_or_positive(trafo, name) / 100 for name in ("vk", "vkr"))
    trafo.refuse(abs(real) > abs(total), "vkr0_percent is above vk0_percent. Correct one.")
    scale = abs(winding.second) ** 2 * net.base_mva / winding.mva
    earthing = trafo.optional("rn_ohm", 0.0) + 1j * trafo.optional("xn_ohm", 0.0)
    trafo.warn(
        earthing != 0, "rn_ohm and xn_ohm count once, as in runpp_3ph. A neutral has thrice that effect."
    )
    earthing *= net.base_mva / net.kv[np.where(group == "ynyn", *buses.T)] ** 2
    leakage = scale * (real + 1j * np.sign(total) * np.sqrt(total**2 - real**2)) + earthing
    direction = trafo.number("mag0_rx") + 1j
    core = scale * total * trafo.number("mag0_percent", positive=True) / 100 * direction / abs(direction)
    near = trafo.number("si0_hv_partial") * leakage
    far = leakage - near
    series, first, second = np.array([core, far, near]) / (near * far + leakage * core)

    trafo.warn(
        (group == "yzn") & (net.base_mva != 1),
        "as in runpp_3ph, the earthing of a Yzn winding is multiplied by the network's sn_mva. Set that to "
        "1.",
    )
    zigzag = _ZIGZAG * net.base_mva * (series * first / (series + first) + second)
    earthed = np.where(group == "yzn", zigzag, series + second)
    admittance = pi_model(np.zeros(len(trafo)), _TO_EARTH * series, earthed)
    ratio = winding.first / winding.second * np.exp(1j * winding.shift)
    return np.where((group == "ynyn")[:, None, None], pi_model(series, first, second, ratio), admittance)


def _or_positive(trafo: Table, name: str) -> np.ndarray:
    """A zero stands for the value in the positive sequence."""
    given = trafo.number(f"{name}0_percent")
    return np.where(given == 0, trafo.number(f"{name}_percent"), given)


def _groups(trafo: Table) -> np.ndarray:
    """Without the clock number, for which shift_degree stands."""
    return np.array([text.lower().rstrip("0123456789") for text in trafo.text("vector_group")], dtype=str)


def rows_of(net: Network, element: str, index: np.ndarray) -> Table:
    table = net.table(element)
    return replace(table, frame=table.frame.loc[index])
