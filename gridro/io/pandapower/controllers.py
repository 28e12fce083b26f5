"""What a network's own controllers act on. They are read as data, and never run."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridro.io.pandapower.fields import Network


@dataclass(frozen=True)
class OwnController:
    kind: str  # its class
    element: str  # the table that it acts on; empty if it names none
    indices: list[Any]
    sides: list[Any]  # a tap controller's, one for each index: "hv", "mv" or "lv"


def describe(controller: Any) -> OwnController:
    """From the object itself, or from the tagged dictionary that stands for it in a file."""
    if not isinstance(controller, dict):
        kind, fields = type(controller).__name__, getattr(controller, "__dict__", {})
    else:
        kind, fields = str(controller.get("_class")), controller.get("_object")
        if isinstance(fields, str) and fields.lstrip().startswith("{"):
            fields = json.loads(fields)
    if not isinstance(fields, dict):
        return OwnController(kind, "", [], [])
    element = fields.get("element", fields.get("output_element"))
    indices = _listed(fields.get("element_index", fields.get("output_element_index")))
    if not isinstance(element, str) or not indices:
        return OwnController(kind, "", [], [])
    sides = _listed(fields.get("side"))
    return OwnController(kind, element, indices, sides * len(indices) if len(sides) == 1 else sides)


def regulated_sides(net: Network, element: str) -> dict[int, str]:
    """The side whose voltage a controller in service holds, for each transformer of this table with one."""
    sides = {}
    for controller in map(describe, net.table("controller").in_service().raw("object")):
        if controller.element == element:
            for index, side in zip(controller.indices, controller.sides, strict=False):
                if str(index).isdecimal():
                    sides[int(index)] = str(side)
    return sides


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return [_untagged(each) for each in np.ravel(np.asarray(_untagged(value), object))]


def _untagged(value: Any) -> Any:
    return value.get("_object") if isinstance(value, dict) else value
