"""The control rules, written from the manual and from the fields of a result."""

from typing import Any

import numpy as np

Key = tuple[str, int, str]  # an element, its index, and a field of its row in a result
Setting = dict[Key, Any]  # one choice of all decisions
Settings = dict[Key, np.ndarray]  # K such choices, along the first axis

_FIELDS = {
    "sgen": ("q_mvar", "share", "cap_mw", "volt_watt", "volt_var", "cos_phi_p"),
    "gen": ("p_mw", "vm_pu", "participation"),
    "ext_grid": ("p_mw",),
    "trafo": ("tap_pos", "vm_lower_pu", "vm_upper_pu", "bus"),
}


def setting_of(document: dict[str, Any]) -> Setting:
    """What a result tells the operator to do."""
    return {
        (row["element"], row["index"], field): row[field]
        for row in document["setpoints"] + document["taps"]
        for field in _FIELDS[row["element"]]
        if row.get(field) is not None
    }


def stacked(settings: list[Setting]) -> Settings:
    return {key: np.array([setting[key] for setting in settings]) for key in settings[0]}


def taken(settings: Settings, which: np.ndarray) -> Settings:
    return {key: values[which] for key, values in settings.items()}


def plant_power(settings: Settings, plant: Any, available: np.ndarray, vm: np.ndarray) -> np.ndarray:
    """(K,) P + jQ of the plant with this row of `net.sgen`, at its own voltage. A NaN is no limit."""
    own = {field: values for (*unit, field), values in settings.items() if unit == ["sgen", plant.Index]}
    p = np.minimum(own.get("share", 1.0) * available, own.get("cap_mw", np.inf))
    if "volt_watt" in own:
        p = np.minimum(p, _along(own["volt_watt"], vm))
    if plant.min_p_mw > 0:
        p = np.maximum(p, np.minimum(available, plant.min_p_mw))
    p = np.fmin(p, plant.max_p_mw)
    if "volt_var" in own:
        q = _along(own["volt_var"], vm)
    elif "cos_phi_p" in own:
        q = -p * np.tan(np.arccos(_along(own["cos_phi_p"], p)))
    else:
        q = own.get("q_mvar", 0.0)
    return p + 1j * np.fmin(np.fmax(q, plant.min_q_mvar), plant.max_q_mvar)


def steepest_slope(settings: Settings, plant: int) -> float:
    """In MW or Mvar for each p.u. of the plant's voltage, summed over its curves."""
    slope = 0.0
    for field in ("volt_watt", "volt_var"):
        if ("sgen", plant, field) in settings:
            slope += np.abs(_slopes(settings["sgen", plant, field])).max()
    return slope


def _slopes(points: np.ndarray) -> np.ndarray:
    steps = points[:, 1:] - points[:, :-1]
    return steps[..., 1] / np.where(steps[..., 0] > 0, steps[..., 0], np.inf)


def _along(points: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(K,) the curves through (K, points, 2), which are flat outside them."""
    y = points[:, 0, 1]
    for segment, slope in enumerate(_slopes(points).T):
        start, end = points[:, segment, 0], points[:, segment + 1, 0]
        y = y + slope * (np.minimum(np.maximum(x, start), end) - start)
    return y
