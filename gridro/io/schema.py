"""The arrays in a saved grid, listed by name, so that a new field of `Grid` changes no file by itself.

To save a new field, list it in `_LATER` with the migration that makes it for a file without it. It is
written only where it differs from what that migration gives. So an older file, opened and saved again,
keeps its arrays and the hash in its name.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridro.grid.network.automatic import CapacitorControls, Regulators
from gridro.grid.network.inverters import Inverters
from gridro.grid.network.model import (
    AbsentUnit,
    Branches,
    Capabilities,
    CostPieces,
    Grid,
    Links,
    Nodes,
    TapChanger,
    Units,
)
from gridro.grid.network.phases import Adjustable, Ends, Meters, Phases, Ports, Sources
from gridro.grid.scenarios.samples import Column, Samples
from gridro.io.output import json_text
from gridro.notes import is_warning, warning

Arrays = Mapping[str, np.ndarray]
Migration = Callable[[Arrays], np.ndarray]

_PARTS: dict[str, type] = {
    "nodes": Nodes,
    "branches": Branches,
    "units": Units,
    "pieces": CostPieces,
    "capabilities": Capabilities,
    "links": Links,
}
# In every file.
_FIRST = {
    "nodes": "bus name shunt vm_min vm_max vm_min_bus vm_max_bus position",
    "branches": "element index name ends admittance shift rating max_loading rated_in_mva "
    "angle_min angle_max",
    "units": "element index name node sign p q scaling controllable p_min p_max q_min q_max "
    "regulates vm slack va slack_weight p_cost q_cost",
    "pieces": "unit reactive slope intercept",
}
_ABSENT = ("element", "index", "name", "cut_off", "p_mw")
# Tap changers are ragged, so each array joins them all, and `counts` has each one's positions and branches.
_TAP_SCALARS = {"element": str, "index": int, "own": float, "node": int, "step": float, "assumed_ratio": bool}
_TAP_SCALARS |= {"leader": int, "direction": int, "offset": int}
_TAP_ARRAYS = {"branches": int, "positions": int, "admittance": complex, "shift": float}
# Only a grid with phases has these, under "phases.".
_OF_PHASES: dict[str, tuple[type, str]] = {
    "meters": (Meters, "node phase across nominal"),
    "ports": (Ports, "unit across nominal p_share q_share own rated const_z const_i exponent"),
    "sources": (Sources, "node across voltage impedance"),
    "ends": (Ends, "branch rating currents"),
    "regulators": (
        Regulators,
        "element readings pick target band compensator drop ceiling step most_steps delay inverse_time",
    ),
    "capacitor_controls": (
        CapacitorControls,
        "element readings voltage_pick current_pick quantity on off vm_min vm_max on_delay off_delay",
    ),
    "inverters": (
        Inverters,
        "unit mva array_mw most_p most_q least_q priority tangent volt_var volt_watt of_headroom "
        "of_available control terminals volts",
    ),
}
_PHASES_OWN, _ADJUSTABLE = "admittance three_phase by_name", "conductors admittance position winding ratios"


def _for_each(array: str, value: complex) -> Migration:
    return lambda arrays: np.full(len(arrays[array]), value)


def _for_each_tap(value: int) -> Migration:
    return lambda arrays: np.full(len(arrays.get("taps.index", ())), value)


def _leaders_by_number(arrays: Arrays) -> np.ndarray:
    """In older files, tap changers between the same nodes that turn the same way take the same number."""
    leaders = np.full(len(arrays.get("taps.index", ())), -1)
    if not len(leaders):
        return leaders
    sizes = arrays["taps.counts"].reshape(-1, 2)
    positions, branches = _split(arrays, "positions", sizes[:, 0]), _split(arrays, "branches", sizes[:, 1])
    parallel = defaultdict(list)
    for place, step in enumerate(arrays["taps.step"]):
        parallel[frozenset(arrays["branches.ends"][branches[place]].flat), np.sign(step)].append(place)
    for places in parallel.values():
        if max(positions[place][0] for place in places) < min(positions[place][-1] for place in places):
            leaders[places[1:]] = places[0]
    return leaders


def _no_rows(part: str, kinds: Mapping[str, type]) -> dict[str, Migration]:
    def empty(kind: type) -> Migration:
        return lambda arrays: np.zeros(0, kind)

    return {f"{part}.{name}": empty(kind) for name, kind in kinds.items()}


# These decide nothing unless there are outages.
_OF_OUTAGES: dict[str, Migration] = {
    "branches.circuits": _for_each("branches.index", 1.0),
    "branches.outage_max_loading": _for_each("branches.index", np.nan),
    "nodes.outage_vm_min": _for_each("nodes.bus", np.nan),
    "nodes.outage_vm_max": _for_each("nodes.bus", np.nan),
}
_LATER: dict[str, Migration] = {
    **_OF_OUTAGES,
    "default_costs": lambda arrays: np.array(False),
    "branches.outage_rating": lambda arrays: arrays["branches.rating"],
    "units.const_z": _for_each("units.index", 0j),
    "units.const_i": _for_each("units.index", 0j),
    "units.sn_mva": _for_each("units.index", np.nan),
    **_no_rows("capabilities", {"unit": int, "p_coefficient": float, "q_coefficient": float, "bound": float}),
    **_no_rows("links", {"follower": int, "reactive": bool, "leader": int, "slope": float, "offset": float}),
    **_no_rows("taps", _TAP_SCALARS | _TAP_ARRAYS | {"counts": int}),
    "taps.leader": _leaders_by_number,
    "taps.direction": _for_each_tap(1),
    "taps.offset": _for_each_tap(0),
}
# Each array of a part: its name in the file, the part and the field.
_FIELDS = [(f"{part}.{name}", part, name) for part, names in _FIRST.items() for name in names.split()]
_FIELDS += [(key, part, name) for key in _LATER for part, _, name in [key.partition(".")] if part in _PARTS]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What a result needs besides its document, to be validated, applied or drawn."""

    grid: Grid
    means: Samples  # one row: the mean of the training samples
    voltage: np.ndarray  # the mean state; NaN if there is no solution


def grid_arrays(grid: Grid) -> dict[str, np.ndarray]:
    """All of a grid that decides an answer. No array holds Python objects."""
    arrays = {
        "buses": grid.buses,
        "base_mva": np.array(float(grid.base_mva)),
        "default_costs": np.array(grid.default_costs),
        **_tap_arrays(grid.taps),
    }
    for key, part, name in _FIELDS:
        array = getattr(getattr(grid, part), name)
        arrays[key] = array.astype(str) if array.dtype == object else array
    implied = [key for key, migration in _LATER.items() if _same(arrays[key], migration(arrays))]
    arrays = {key: array for key, array in arrays.items() if key not in implied}
    return arrays if grid.phases is None else arrays | _phase_arrays(grid.phases)


def intact_arrays(grid: Grid) -> dict[str, np.ndarray]:
    """Those of `grid_arrays` that decide an answer with no outages."""
    return {key: array for key, array in grid_arrays(grid).items() if key not in _OF_OUTAGES}


def snapshot_arrays(snapshot: Snapshot) -> dict[str, np.ndarray]:
    """The content of a result's grid file."""
    grid = snapshot.grid
    facts: dict[str, Any] = {
        "name": grid.name,
        "notes": grid.notes,
        "absent": [[getattr(unit, name) for name in _ABSENT] for unit in grid.absent],
        "columns": snapshot.means.columns,
    }
    if warnings := [note for note in grid.notes if is_warning(note)]:
        facts["warnings"] = warnings
    own = {"facts": np.array(json_text(facts)), "means": snapshot.means.values, "voltage": snapshot.voltage}
    return grid_arrays(grid) | own


def without_strays(arrays: Arrays) -> dict[str, np.ndarray]:
    """NumPy 2.0 and 2.1 took savez's option `allow_pickle` for one more array, which the hash leaves out."""
    return {name: array for name, array in arrays.items() if name != "allow_pickle"}


def snapshot_of(saved: Arrays) -> Snapshot:
    """The inverse of `snapshot_arrays`, for a file of any age."""
    facts = json.loads(str(saved["facts"]))
    arrays = {key: migration(saved) for key, migration in _LATER.items()} | dict(saved)
    fields: dict[str, dict[str, np.ndarray]] = {part: {} for part in _PARTS}
    for key, part, name in _FIELDS:
        fields[part][name] = arrays[key].astype(object) if arrays[key].dtype.kind == "U" else arrays[key]
    warnings = facts.get("warnings", [])
    grid = Grid(
        facts["name"],
        float(arrays["base_mva"]),
        **{part: kind(**fields[part]) for part, kind in _PARTS.items()},
        buses=arrays["buses"],
        absent=tuple(AbsentUnit(**dict(zip(_ABSENT, unit, strict=True))) for unit in facts["absent"]),
        notes=tuple(warning(note) if note in warnings else note for note in facts["notes"]),
        taps=_taps(arrays),
        default_costs=bool(arrays["default_costs"]),
        phases=_phases(arrays) if "phases.by_name" in arrays else None,
    )
    means = Samples(tuple(Column(*column) for column in facts["columns"]), arrays["means"])
    return Snapshot(grid, means, arrays["voltage"])


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(one, other, equal_nan=one.dtype.kind in "fc")


def _tap_arrays(taps: tuple[TapChanger, ...]) -> dict[str, np.ndarray]:
    arrays = {"taps.counts": np.array([tap.shift.shape for tap in taps], int).ravel()}
    for name, kind in _TAP_SCALARS.items():
        values = [getattr(tap, name) for tap in taps]
        arrays[f"taps.{name}"] = np.array(values, str if values and isinstance(values[0], str) else kind)
    for name, kind in _TAP_ARRAYS.items():
        each = [getattr(tap, name).ravel() for tap in taps]
        arrays[f"taps.{name}"] = np.concatenate([np.zeros(0, kind), *each])
    return arrays


def _split(arrays: Arrays, name: str, sizes: np.ndarray) -> list[np.ndarray]:
    return np.split(arrays[f"taps.{name}"], np.cumsum(sizes))[:-1]


def _taps(arrays: Arrays) -> tuple[TapChanger, ...]:
    positions, branches = arrays["taps.counts"].reshape(-1, 2).T
    ragged = zip(
        _split(arrays, "positions", positions),
        _split(arrays, "branches", branches),
        _split(arrays, "admittance", 4 * positions * branches),
        _split(arrays, "shift", positions * branches),
        strict=True,
    )
    return tuple(
        TapChanger(
            **{name: arrays[f"taps.{name}"][i].item() for name in _TAP_SCALARS},
            positions=steps,
            branches=changed,
            admittance=admittance.reshape(len(steps), -1, 2, 2),
            shift=shift.reshape(len(steps), -1),
        )
        for i, (steps, changed, admittance, shift) in enumerate(ragged)
    )


def _phase_arrays(phases: Phases) -> dict[str, np.ndarray]:
    arrays = _flattened("phases", phases, _PHASES_OWN)
    for part, (_, names) in _OF_PHASES.items():
        arrays |= _flattened(f"phases.{part}", getattr(phases, part), names)
    for place, element in enumerate(phases.adjustable):
        arrays |= _flattened(f"phases.adjustable.{place}", element, _ADJUSTABLE)
    return arrays


def _phases(arrays: Arrays) -> Phases:
    parts = {
        part: kind(**_fields(arrays, f"phases.{part}", names)) for part, (kind, names) in _OF_PHASES.items()
    }
    count = sum(key.startswith("phases.adjustable.") and key.endswith(".position") for key in arrays)
    adjustable = (
        Adjustable(**_fields(arrays, f"phases.adjustable.{at}", _ADJUSTABLE)) for at in range(count)
    )
    return Phases(**_fields(arrays, "phases", _PHASES_OWN), **parts, adjustable=tuple(adjustable))


def _flattened(prefix: str, owner: object, names: str) -> dict[str, np.ndarray]:
    """A sparse matrix is its shape, the places of its entries, and their values."""
    arrays = {}
    for name in names.split():
        value, key = getattr(owner, name), f"{prefix}.{name}"
        if sp.issparse(value):
            entries = sp.coo_array(value, copy=True)
            entries.sum_duplicates()
            arrays[f"{key}.shape"], arrays[f"{key}.at"] = np.array(value.shape), np.array(entries.coords, int)
            value = entries.data
        value = np.asarray(value)
        arrays[key] = value.astype(str) if value.dtype == object else value
    return arrays


def _fields(arrays: Arrays, prefix: str, names: str) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in names.split():
        value, key = arrays[f"{prefix}.{name}"], f"{prefix}.{name}"
        if f"{key}.shape" in arrays:
            fields[name] = sp.csr_array((value, tuple(arrays[f"{key}.at"])), tuple(arrays[f"{key}.shape"]))
        elif value.ndim == 0:
            fields[name] = value.item()
        else:
            fields[name] = value.astype(object) if value.dtype.kind == "U" else value
    return fields
