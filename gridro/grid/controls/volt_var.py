"""`volt-var`: a plant injects Q below a dead band of its own voltage, and absorbs Q above it."""

import copy

import numpy as np
import scipy.sparse as sp

from gridro.documents import Row
from gridro.grid.controls.curves import (
    NEVER_ABOVE,
    NEVER_BELOW,
    VOLTAGE_AXIS,
    VoltageCurveDescription,
    point_pairs,
)
from gridro.grid.controls.rule import VOLTAGE_UNIT, Parameters, PlantRule, Scope, Settings, rule_name
from gridro.grid.network.piecewise import interpolate
from gridro.wording import PowerUnit

# Voltages in p.u., and Q as a fraction of rated power.
CURVES = {
    "vde4105": ((0.93, 0.97, 1.03, 1.07), (0.33, 0.0, 0.0, -0.33)),
    "ieee1547b": ((0.92, 0.98, 1.02, 1.08), (0.44, 0.0, 0.0, -0.44)),
    "as4777a": ((207 / 230, 220 / 230, 240 / 230, 258 / 230), (0.44, 0.0, 0.0, -0.60)),
}
_RAMP = 0.04  # p.u. of voltage over which a tuned curve reaches its Q limits, as vde4105 does
_DEFAULT_Q = 0.33  # of rated power, for a plant with no Q limits: a power factor of 0.95
_LOWEST, _HIGHEST = 0.8, 1.2  # p.u.: a dead band's end out here is never reached, or always passed


class VoltVar(PlantRule):
    """The parameters are all dead bands' lower ends, then their upper ends, in `VOLTAGE_UNIT` from 1 p.u."""

    follows_voltage = True

    def __init__(self, scope: Scope, variant: str | None = None) -> None:
        self.name, self.sets = rule_name("volt-var", variant, CURVES), "Q"
        self.plants, self.variant = scope.plants, variant
        self.acts_on = self.plants.sets_own_q & (self.plants.rated > 0)
        # Mvar within a tuned dead band. A curve that is never reached then leaves the plant as it is.
        self.resting = np.clip(self.plants.own_q, self.plants.q_min, self.plants.q_max)
        self.parameters = Parameters.none() if variant else self._dead_bands(scope)

    def _dead_bands(self, scope: Scope) -> Parameters:
        count, node, nodes = len(self.plants), self.plants.node, scope.grid.nodes
        neutral = np.repeat([_LOWEST, _HIGHEST], count)
        # A curve that is never reached has no gradient, so begin with one that is spent at the limits.
        low = np.where(nodes.vm_min[node] > 0, nodes.vm_min[node] + _RAMP, _LOWEST)
        high = np.where(np.isfinite(nodes.vm_max[node]), nodes.vm_max[node] - _RAMP, _HIGHEST)
        acts = np.tile(self.acts_on, 2)
        start = np.where(acts, np.concatenate([np.minimum(low, high), high]), neutral).clip(_LOWEST, _HIGHEST)
        voltages = np.where(acts, _LOWEST, neutral), np.where(acts, _HIGHEST, neutral), neutral, start, start
        lower, upper, neutral, start, strictest = ((vm - 1) / VOLTAGE_UNIT for vm in voltages)
        layers = tuple(sp.eye_array(2 * count, count, k=-first, format="csr") for first in (0, count))
        return Parameters(lower, upper, neutral, start, strictest, layers)

    def points(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each plant's voltages in p.u. and Q in Mvar, both (r, 4), before its Q limits clip them."""
        plants = self.plants
        if self.variant:
            vm, fractions = CURVES[self.variant]
            return np.tile(vm, (len(plants), 1)), plants.rated[:, None] * fractions
        low, high = 1 + VOLTAGE_UNIT * values.reshape(2, -1)
        # Ends that cross meet half way, so that the curve always falls.
        low, high = np.minimum(low, (low + high) / 2), np.maximum(high, (low + high) / 2)
        most = np.where(np.isfinite(plants.q_max), plants.q_max, _DEFAULT_Q * plants.rated)
        least = np.where(np.isfinite(plants.q_min), plants.q_min, -_DEFAULT_Q * plants.rated)
        resting = self.resting
        q = np.column_stack([np.maximum(most, resting), resting, resting, np.minimum(least, resting)])
        return np.column_stack([low - _RAMP, low, high, high + _RAMP]), q

    def output(self, values: np.ndarray, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        return interpolate(*self.points(values), vm)

    def settings(self, values: np.ndarray) -> Settings:
        plants, (vm, q) = self.plants, self.points(values)
        curves = {}
        for at in np.flatnonzero(self.acts_on):
            clipped = _clipped(vm[at], q[at], plants.q_min[at], plants.q_max[at])
            curves[plants.keys[at]] = {"volt_var": point_pairs(*clipped)}
        return curves

    def as_saved(self, settings: Settings) -> "VoltVar":
        rule = copy.copy(self)
        rule.resting = self.resting.copy()
        for at in np.flatnonzero(self.acts_on):
            rule.resting[at] = float(settings[self.plants.keys[at]]["volt_var"][1][1])
        return rule

    def values_from(self, settings: Settings) -> np.ndarray:
        if self.variant:
            return np.zeros(0)
        ends = self.parameters.neutral.reshape(2, -1).copy()
        for at in np.flatnonzero(self.acts_on):
            _, (low, _), (high, _), _ = settings[self.plants.keys[at]]["volt_var"]
            ends[:, at] = (float(low) - 1) / VOLTAGE_UNIT, (float(high) - 1) / VOLTAGE_UNIT
        return ends.ravel()


def _clipped(vm: np.ndarray, q: np.ndarray, least: float, most: float) -> tuple[np.ndarray, np.ndarray]:
    """The same curve within Q limits. A point beyond them slides along its ramp to where they cut it."""
    within = np.clip(q, least, most)
    moved = vm.copy()
    for point, other in ((0, 1), (1, 0), (2, 3), (3, 2)):
        if within[point] != q[point] and within[point] != within[other]:
            moved[point] += (vm[other] - vm[point]) * (within[point] - q[point]) / (q[other] - q[point])
    return moved, within


class VoltVarDescription(VoltageCurveDescription):
    unit, knees = "var", (1, 2)
    section, axes, rank = "Volt-var curves", (VOLTAGE_AXIS, "Q injected (% of rated)"), 30

    def acts(self, row: Row) -> bool:
        return bool(_sides(row))

    def words(self, row: Row, unit: PowerUnit) -> str:
        return ", ".join(_sides(row))


def _sides(row: Row) -> list[str]:
    """What a curve does on each side of its dead band, where that is ever reached."""
    (_, most), (low, resting), (high, _), (_, least) = row["volt_var"]
    sides = []
    if low > NEVER_BELOW and most > resting:
        sides.append(f"inject Q below {low:.3f} p.u.")
    if high < NEVER_ABOVE and least < resting:
        sides.append(f"absorb Q above {high:.3f} p.u.")
    return sides


DESCRIPTION = VoltVarDescription("Volt-var", "volt_var")
