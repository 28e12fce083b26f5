"""An OpenDSS model's load shapes, as its yearly mode would run through them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridro.errors import InputError, some
from gridro.grid.scenarios.samples import Column
from gridro.io import sizes
from gridro.io.findings import Findings
from gridro.io.opendss.compiled import Element, Model
from gridro.io.opendss.convert import open_model
from gridro.io.opendss.inverters import array_output
from gridro.io.opendss.units import has_fixed_q, own_power, scaling_of

_NEW_YEAR = "2001-01-01"  # shapes have no dates, and this year has 8,760 hours


class Shapes(NamedTuple):
    times: pd.DatetimeIndex
    series: dict[
        Column, tuple[np.ndarray, float]
    ]  # each column's shape, which many may share, and its factor
    notes: list[str]


def read_shapes(path: Path) -> Shapes:
    """Each unit follows its yearly shape, else its daily one. Duty shapes serve if there are no others."""
    model, findings = open_model(path, Findings())[1], Findings()
    units = model.enabled("load", "generator", "pvsystem")
    varying = [unit for unit in units if unit.facts["texts"].get("status") != "Fixed"]
    names = {unit: unit.text("yearly") or unit.text("daily") for unit in varying}
    if not any(names.values()):
        names = {unit: unit.text("duty") for unit in varying}
    if not (used := {name: model.facts["shapes"][name] for name in names.values() if name}):
        raise InputError(
            "No load, generator or PV system of the model has a load shape. Give a table of samples."
        )
    spans = np.array([_span(model, shape) for shape in used.values()])
    step = spans[:, 0].min()
    rows = round(spans[:, 1].max() / step)
    sizes.check_table(rows, 2 * len(names), "The table of the model's load shapes")
    hours = step * np.arange(1, rows + 1)
    values = {name: [_at(model, shape, part, hours) for part in ("p", "q")] for name, shape in used.items()}

    series = {}
    for unit, name in names.items():
        if name:
            for quantity, column in _columns(model, unit, used[name], *values[name]).items():
                series[Column(unit.kind, unit.name, quantity)] = column
    findings.notes.append(
        f"The samples are the model's load shapes, in {rows:,} steps of {60 * step:.4g} minutes. They have "
        f"no dates, and are taken to begin on {_NEW_YEAR}."
    )
    if short := [
        name for name, span in zip(used, spans[:, 1], strict=True) if span < spans[:, 1].max() - step
    ]:
        findings.notes.append(f"These shapes are shorter than the longest, and repeat: {some(short)}.")
    if without := [unit for unit in units if not names.get(unit)]:
        findings.notes.append(f"These follow no shape, and keep their power: {some(without)}.")
    if others := [
        each for each in model.enabled("storage", "vsource") if each.text("yearly") or each.text("daily")
    ]:
        findings.warn(f"the shapes of these are not used, so they stay as in the base case: {some(others)}.")
    times = pd.Timestamp(_NEW_YEAR) + pd.to_timedelta(np.round(3600e3 * (hours - step)), unit="ms")
    return Shapes(times, series, findings.notes)


def _span(model: Model, shape: dict) -> tuple[float, float]:
    """Its step and its length, in hours."""
    if shape["interval"] > 0:
        return shape["interval"], shape["interval"] * shape["points"]
    hours = model.array(shape["hours"])
    steps = np.diff(np.unique(np.append(0.0, hours)))
    if len(steps) == 0:
        raise InputError("A load shape has neither an interval nor hours. Give it one of them.")
    return float(steps.min()), float(hours.max())


def _at(model: Model, shape: dict, part: str, hours: np.ndarray) -> np.ndarray:
    """The multipliers of P or of Q. Point k of a shape with an interval is that of k intervals."""
    points = model.array(shape[part if shape["has_q"] else "p"])
    if shape["interval"] > 0:
        return points[(np.round(hours / shape["interval"]).astype(int) - 1) % len(points)]
    known = model.array(shape["hours"])
    return np.interp(hours - known[-1] * (np.ceil(hours / known[-1]) - 1), known, points)


def _columns(
    model: Model, unit: Element, shape: dict, p: np.ndarray, q: np.ndarray
) -> dict[str, tuple[np.ndarray, float]]:
    if unit.kind == "pvsystem":
        return {"p_mw": (array_output(model, unit, p), 1.0)}
    own = own_power(model, unit)
    if shape["actual"]:  # it is in kW and kvar, and no multiplier acts on it
        per_kilo = 1e-3 / scaling_of(model, unit)
        tangent = np.sqrt(1 - unit.number("pf") ** 2) / (unit.number("pf") or 1.0)
        own = per_kilo * complex(1.0, 1.0 if shape["has_q"] else tangent * ("fixed_kvar" not in unit.facts))
    columns = {"p_mw": (p, own.real), "q_mvar": (q, own.imag)}
    if has_fixed_q(unit):
        columns["q_mvar"] = np.ones(len(p)), own_power(model, unit).imag
    return columns
