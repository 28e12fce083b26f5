"""`volt-watt`: a plant's P is limited, more and more, as its own voltage rises."""

import copy
from collections.abc import Sequence
from itertools import compress

import numpy as np

from gridro.documents import Row
from gridro.errors import InputError, some
from gridro.grid.controls.curves import (
    NEVER_ABOVE,
    REMARK,
    VOLTAGE_AXIS,
    against_voltage,
    interpolate,
    point_pairs,
)
from gridro.grid.controls.description import Description
from gridro.grid.controls.rule import Parameters, PlantRule, Scope, Settings, each_or_all
from gridro.notes import warning
from gridro.wording import PowerUnit, percent

CURVES = {"ieee1547": (1.06, 1.10), "as4777a": (253 / 230, 260 / 230)}  # p.u., where the limit falls
_STANDARD_FLOOR = 0.2  # of rated power, at the end of both standard curves
_RAMP = 0.04  # p.u. of voltage over which a tuned curve falls to zero, as wide as that of ieee1547
_LOWEST, _HIGHEST = 0.9, 1.2  # p.u.: a curve that starts here always acts, or never
_UNIT = 0.1  # p.u. of voltage in one unit of a parameter, which is about the width of a voltage band


class VoltWatt(PlantRule):
    """The parameters are the voltages at which the plants start to reduce, in `_UNIT` from 1 p.u."""

    follows_voltage = True

    def __init__(self, scope: Scope, variant: str | None = None) -> None:
        if variant is not None and variant not in CURVES:
            raise InputError(
                f"volt-watt has no variant {variant!r}. Write volt-watt to have it tuned, or one of "
                f"{some(f'volt-watt={name}' for name in CURVES)}."
            )
        self.name, self.sets = f"volt-watt={variant}" if variant else "volt-watt", "P"
        self.plants, self.variant = scope.plants, variant
        self.acts_on = self.plants.rated > 0
        self.parameters = Parameters.none()
        self.full = self.plants.rated if variant else self.plants.reach  # MW, where each curve begins
        cut = [
            f"{table} {index}" for table, index in compress(self.plants.keys, self.full < self.plants.reach)
        ]
        if cut:
            text = f"Warning: {self.name} also cuts these at their rating, sn_mva, which their samples exceed"
            self.notes = (warning(f"{text}: {some(cut)}."),)
        if variant is None:
            highest = np.full(len(self.plants), _HIGHEST)
            lowest = np.where(self.plants.peak > 0, _LOWEST, highest)
            start = np.clip(scope.grid.nodes.vm_max[self.plants.node], lowest, highest)
            lower, upper, start = ((vm - 1) / _UNIT for vm in (lowest, highest, start))
            layer = each_or_all(len(self.plants), equal=False)
            self.parameters = Parameters(lower, upper, upper, start, lower, (layer,))

    def points(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each plant's voltages in p.u. and P limits in MW, both (r, 2)."""
        full = self.full[:, None]
        if self.variant:
            return np.tile(CURVES[self.variant], (len(full), 1)), full * [1.0, _STANDARD_FLOOR]
        return 1 + _UNIT * values[:, None] + [0.0, _RAMP], full * [1.0, 0.0]

    def output(self, values: np.ndarray, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        return np.minimum(p, interpolate(*self.points(values), vm))

    def settings(self, values: np.ndarray) -> Settings:
        vm, p = self.points(values)
        acting = np.flatnonzero(self.acts_on)
        return {self.plants.keys[at]: {"volt_watt": point_pairs(vm[at], p[at])} for at in acting}

    def as_saved(self, settings: Settings) -> "VoltWatt":
        rule = copy.copy(self)
        rule.full = self.full.copy()
        for at in np.flatnonzero(self.acts_on):
            rule.full[at] = float(settings[self.plants.keys[at]]["volt_watt"][0][1])
        return rule

    def values_from(self, settings: Settings) -> np.ndarray:
        values = self.parameters.neutral.copy()
        if self.variant is None:
            for at in np.flatnonzero(self.acts_on):
                values[at] = (float(settings[self.plants.keys[at]]["volt_watt"][0][0]) - 1) / _UNIT
        return values


class VoltWattDescription(Description):
    section, remark, axes, rank = "Volt-watt curves", REMARK, (VOLTAGE_AXIS, "Most P (% of rated)"), 40

    def acts(self, row: Row) -> bool:
        return bool(row["volt_watt"][0][0] <= NEVER_ABOVE)

    def words(self, row: Row, unit: PowerUnit) -> str:
        (start, full), (end, least) = row["volt_watt"]
        return f"limit P from {start:.3f} p.u., down to {percent(least / full)} at {end:.3f} p.u."

    def brief(self, rows: Sequence[Row], unit: PowerUnit) -> str:
        return ""  # a comparison names the plants that are curtailed

    def cells(self, row: Row, unit: PowerUnit) -> dict[str, str]:
        points = (f"({vm:.3f}, {unit.number(p)})" for vm, p in row["volt_watt"])
        return {f"Points (p.u., {unit.prefix}W)": ", ".join(points)}

    def curves(self, rows: Sequence[Row]) -> list[np.ndarray]:
        return against_voltage(rows, "volt_watt", knees=[0])


DESCRIPTION = VoltWattDescription("Volt-watt", "volt_watt")
