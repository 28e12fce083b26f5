"""`volt-watt`: a plant's P is limited, more and more, as its own voltage rises."""

import copy

import numpy as np

from gridro.documents import Row
from gridro.errors import some
from gridro.grid.controls.curves import (
    NEVER_ABOVE,
    VOLTAGE_AXIS,
    VoltageCurveDescription,
    point_pairs,
)
from gridro.grid.controls.rule import (
    VOLTAGE_UNIT,
    Parameters,
    PlantRule,
    Scope,
    Settings,
    each_or_all,
    rule_name,
)
from gridro.grid.network.piecewise import interpolate
from gridro.notes import warning
from gridro.wording import PowerUnit, percent

CURVES = {"ieee1547": (1.06, 1.10), "as4777a": (253 / 230, 260 / 230)}  # p.u., where the limit falls
_STANDARD_FLOOR = 0.2  # of rated power, at the end of both standard curves
_RAMP = 0.04  # p.u. of voltage over which a tuned curve falls to zero, as wide as that of ieee1547
_LOWEST, _HIGHEST = 0.9, 1.2  # p.u.: a curve that starts here always acts, or never


class VoltWatt(PlantRule):
    """The parameters are the voltages at which the plants start to reduce, in `VOLTAGE_UNIT` from 1 p.u."""

    follows_voltage = True

    def __init__(self, scope: Scope, variant: str | None = None) -> None:
        self.name = rule_name("volt-watt", variant, CURVES)
        self.plants, self.variant = scope.plants, variant
        self.acts_on = self.plants.rated > 0
        self.full = self.plants.rated if variant else self.plants.reach  # MW, where each curve begins
        if (cut := self.plants.units[self.full < self.plants.reach]).size:
            text = f"Warning: {self.name} also cuts these at their rating, sn_mva, which their samples exceed"
            self.notes = (warning(f"{text}: {some(map(scope.grid.units.label, cut))}."),)
        if variant is None:
            highest = np.full(len(self.plants), _HIGHEST)
            lowest = np.where(self.plants.peak > 0, _LOWEST, highest)
            start = np.clip(scope.grid.nodes.vm_max[self.plants.node], lowest, highest)
            lower, upper, start = ((vm - 1) / VOLTAGE_UNIT for vm in (lowest, highest, start))
            layer = each_or_all(len(self.plants), equal=False)
            self.parameters = Parameters(lower, upper, upper, start, lower, (layer,))

    def points(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each plant's voltages in p.u. and P limits in MW, both (r, 2)."""
        full = self.full[:, None]
        if self.variant:
            return np.tile(CURVES[self.variant], (len(full), 1)), full * [1.0, _STANDARD_FLOOR]
        return 1 + VOLTAGE_UNIT * values[:, None] + [0.0, _RAMP], full * [1.0, 0.0]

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
                values[at] = (float(settings[self.plants.keys[at]]["volt_watt"][0][0]) - 1) / VOLTAGE_UNIT
        return values


class VoltWattDescription(VoltageCurveDescription):
    unit, knees = "W", (0,)
    section, axes, rank = "Volt-watt curves", (VOLTAGE_AXIS, "Most P (% of rated)"), 40

    def acts(self, row: Row) -> bool:
        return bool(row["volt_watt"][0][0] <= NEVER_ABOVE)

    def words(self, row: Row, unit: PowerUnit) -> str:
        (start, full), (end, least) = row["volt_watt"]
        return f"limit P from {start:.3f} p.u., down to {percent(least / full)} at {end:.3f} p.u."


DESCRIPTION = VoltWattDescription("Volt-watt", "volt_watt")
