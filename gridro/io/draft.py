"""A network as its file lists it, and the means to fill its arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from gridro.errors import some
from gridro.grid.network.model import Branches, Capabilities, CostPieces, Links, Nodes, TapChanger, Units

Arrays = TypeVar("Arrays", Nodes, Branches, Units, CostPieces, Capabilities, Links)


@dataclass(frozen=True, eq=False)
class Draft:
    """A network before its topology is resolved. Branches and units refer to positions in `points`."""

    name: str
    base_mva: float
    points: Nodes  # every bus, then the nodes that the user never made
    live: np.ndarray  # (points,) bool: in service
    branches: Branches  # those in service
    units: Units
    in_service: np.ndarray  # (units,) bool
    pieces: CostPieces
    fused: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))  # pairs joined by a switch
    default_costs: bool = False
    capabilities: Capabilities = field(default_factory=Capabilities)  # flat sides too
    links: Links = field(default_factory=Links)
    taps: Sequence[TapChanger] = ()  # with positions in `branches` and `points`


def select(arrays: Arrays, rows: np.ndarray) -> Arrays:
    return type(arrays)(**{part.name: getattr(arrays, part.name)[rows] for part in fields(arrays)})


def join(parts: Sequence[Arrays]) -> Arrays:
    names = [part.name for part in fields(parts[0])]
    return type(parts[0])(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


def _filled(count: int, defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each default gives its field's type and the shape of one entry."""
    arrays = {}
    for name, default in defaults.items():
        kind = object if isinstance(default, str) else np.asarray(default).dtype
        arrays[name] = np.empty((count, *np.shape(default)), kind)
        arrays[name][...] = given.pop(name, default)
    return arrays | given


def make_points(bus: np.ndarray, **given: Any) -> Nodes:
    defaults = {"name": "", "shunt": 0j, "vm_min": 0.0, "vm_max": np.inf, "position": [np.nan, np.nan]}
    defaults |= {"outage_vm_min": np.nan, "outage_vm_max": np.nan}
    return Nodes(bus=bus, vm_min_bus=bus, vm_max_bus=bus, **_filled(len(bus), defaults, given))


def make_branches(index: np.ndarray, **given: Any) -> Branches:
    defaults = {"element": "", "name": "", "shift": 0.0, "angle_min": -np.inf, "angle_max": np.inf}
    defaults |= {"rating": [np.inf, np.inf], "max_loading": np.inf, "rated_in_mva": False}
    defaults |= {"outage_rating": [np.inf, np.inf], "outage_max_loading": np.nan, "circuits": 1.0}
    given.setdefault("outage_rating", given.get("rating", np.inf))
    return Branches(index=index, **_filled(len(index), defaults, given))


def make_units(index: np.ndarray, **given: Any) -> Units:
    defaults: dict[str, Any] = {"element": "", "name": "", "sign": 1.0, "p": 0.0, "q": 0.0, "scaling": 1.0}
    defaults |= {"p_min": -np.inf, "p_max": np.inf, "q_min": -np.inf, "q_max": np.inf}
    defaults |= {"const_z": 0j, "const_i": 0j, "sn_mva": np.nan}
    defaults |= {"controllable": False, "regulates": False, "vm": np.nan}
    defaults |= {"slack": False, "va": 0.0, "slack_weight": 0.0, "p_cost": [0.0] * 3, "q_cost": [0.0] * 3}
    return Units(index=index, **_filled(len(index), defaults, given))


def make_pieces(curves: Sequence[tuple[int, bool, np.ndarray, np.ndarray]]) -> CostPieces:
    """From each curve's unit, whether it is on Q, and its slopes and intercepts."""
    counts = [len(curve[2]) for curve in curves]
    return CostPieces(
        unit=np.repeat(np.array([curve[0] for curve in curves], int), counts),
        reactive=np.repeat(np.array([curve[1] for curve in curves], bool), counts),
        slope=np.concatenate([np.zeros(0), *(curve[2] for curve in curves)]),
        intercept=np.concatenate([np.zeros(0), *(curve[3] for curve in curves)]),
    )


def make_capabilities(
    unit: np.ndarray, side: float, slope: np.ndarray, intercept: np.ndarray
) -> Capabilities:
    """From lines Q = slope × P + intercept, which bound Q from above (side +1) or from below (side -1)."""
    return Capabilities(unit, -side * slope, np.full(len(unit), side), side * intercept)


def pi_model(series: np.ndarray, first: Any, second: Any, ratio: Any = 1.0) -> np.ndarray:
    """(b, 2, 2) from the series admittance, each end's shunt, and a complex ratio at the first end."""
    entries = [(series + first) / abs(ratio) ** 2, -series / np.conj(ratio), -series / ratio, series + second]
    return np.stack(entries, axis=-1).reshape(-1, 2, 2).astype(complex)


def labels(arrays: Units | Branches, rows: np.ndarray) -> str:
    pairs = zip(arrays.element[rows], arrays.index[rows], strict=True)
    return some(dict.fromkeys(f"{element} {index}" for element, index in pairs))
