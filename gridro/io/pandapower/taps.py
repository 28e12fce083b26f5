"""Each transformer's branches at every position of its tap changer.

A table with one row for each transformer and position goes through the equations that read the
transformers themselves, so that the two cannot differ.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridro.grid.network.model import Branches, TapChanger
from gridro.io.findings import Findings
from gridro.io.pandapower import transformers
from gridro.io.pandapower.controllers import regulated_sides
from gridro.io.pandapower.fields import Network, Table

# Real tap changers have a few dozen positions. A far wider range is a placeholder for "no limit".
_MOST_POSITIONS = 500


def read_taps(net: Network, branches: Branches) -> list[TapChanger]:
    """The tap changers that have a range and an effect. Their nodes and branches are those of `branches`.

    Each has the node that the network's own controller names, or -1, for `with_regulation` to go on from.
    """
    taps = []
    for element in ("trafo", "trafo3w"):
        trafo = net.table(element).in_service()
        positions = _positions(net, trafo) if len(trafo) else []
        if any(len(each) for each in positions):
            # A three-winding transformer's windings are listed side by side: all hv, then mv, then lv.
            windings = np.flatnonzero(branches.element == element).reshape(-1, len(trafo)).T
            taps += _changers(net, trafo, positions, windings, branches.ends)
    return taps


def _positions(net: Network, trafo: Table) -> list[np.ndarray]:
    """Each transformer's whole positions from tap_min to tap_max. None where runpp could not take them."""
    # Reading the network does not depend on the range, so one that is no number counts as none.
    lenient = replace(trafo, findings=Findings())
    low, high = np.ceil(lenient.optional("tap_min")), np.floor(lenient.optional("tap_max"))
    wide = np.maximum(abs(low), abs(high)) > _MOST_POSITIONS
    trafo.note(wide, f"tap_min or tap_max is beyond ±{_MOST_POSITIONS}, so its tap stays at tap_pos.")
    tabled = trafo.flag("tap_dependency_table", False)
    two_steps = (trafo.optional("tap_step_percent", 0.0) != 0) & (trafo.optional("tap_step_degree", 0.0) != 0)
    ambiguous = two_steps & (transformers.changer_type(trafo) == "Ideal") & ~tabled
    usable = (high > low) & ~wide & ~ambiguous
    positions = [np.arange(low[i], high[i] + 1) if usable[i] else np.zeros(0) for i in range(len(trafo))]
    if tabled.any():
        listed = net.content["trafo_characteristic_table"][["id_characteristic", "step"]]
        identity, step = listed.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan).T
        wanted, own = trafo.optional("id_characteristic_table"), trafo.optional("tap_pos")
        for i in np.flatnonzero(tabled & usable):
            known = _unbroken(np.intersect1d(positions[i], step[identity == wanted[i]]), own[i])
            if len(known) < len(positions[i]):
                trafo.note(
                    np.arange(len(trafo)) == i,
                    "trafo_characteristic_table lacks some of its tap positions, so its range is cut short.",
                )
            positions[i] = known
    return [each.astype(int) for each in positions]


def _unbroken(positions: np.ndarray, own: float) -> np.ndarray:
    """The run of consecutive positions that holds `own`."""
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    return next((run for run in runs if own in run), np.zeros(0))


def _at_each_position(
    net: Network, trafo: Table, positions: list[np.ndarray], kind: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Admittances (rows, windings, 2, 2) and shifts (rows, windings), a row for each position in turn."""
    rows = np.repeat(np.arange(len(trafo)), [len(each) for each in positions])
    frame = trafo.frame.take(rows).assign(tap_pos=np.concatenate(positions), tap_changer_type=kind[rows])
    # All that there is to say of these transformers was said when they were read.
    net = replace(net, findings=Findings())
    table = Table(trafo.element, frame, net.findings)
    if trafo.element == "trafo":
        windings = [transformers.two_winding(net, table, net.ends(table, "hv_bus", "lv_bus"))]
    else:
        windings, _ = transformers.three_winding(net, table, net.ends(table, "hv_bus", "mv_bus", "lv_bus"))
    admittances, shifts = zip(*(transformers.two_port(net, winding) for winding in windings), strict=True)
    return np.stack(admittances, axis=1), np.stack(shifts, axis=1)


def _changers(
    net: Network, trafo: Table, positions: list[np.ndarray], windings: np.ndarray, ends: np.ndarray
) -> list[TapChanger]:
    """`windings` is (transformers, 1 or 3): each one's positions among the branches."""
    kind = transformers.changer_type(trafo)
    assumed = (kind == "") & ~trafo.flag("tap_dependency_table", False)
    own = np.where(assumed, np.nan, trafo.optional("tap_pos"))
    own = np.where(np.isnan(own), trafo.optional("tap_neutral"), own)
    admittances, shifts = _at_each_position(net, trafo, positions, np.where(assumed, "Ratio", kind))
    named = regulated_sides(net, trafo.element)
    taps, stop = [], 0
    for i, steps in enumerate(positions):
        start, stop = stop, stop + len(steps)
        admittance, shift = admittances[start:stop], shifts[start:stop]
        changes = (admittance != admittance[:1]).any(axis=(0, 2, 3))
        if not changes.any() or not np.isfinite(admittance).all():
            continue
        nodes = {"hv": ends[windings[i, 0], 0], "lv": ends[windings[i, -1], 1]}
        if trafo.element == "trafo3w":
            nodes["mv"] = ends[windings[i, 1], 1]
        tap = TapChanger(
            element=trafo.element,
            index=int(trafo.index[i]),
            branches=windings[i, changes],
            positions=steps,
            own=float(own[i]),
            admittance=admittance[:, changes],
            shift=shift[:, changes],
            node=int(nodes.get(named.get(int(trafo.index[i]), ""), -1)),
            step=0.0,
            assumed_ratio=bool(assumed[i]),
        )
        taps.append(tap)
    return taps
