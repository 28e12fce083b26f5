"""Curves as inverters take them: points, linear between them and flat outside."""

from collections.abc import Sequence

import numpy as np

from gridro.documents import Row
from gridro.grid.controls.description import Description
from gridro.wording import PowerUnit

REMARK = "A curve is straight between its points, and flat outside."
VOLTAGE_AXIS = "Voltage at the plant (p.u.)"
NEVER_BELOW, NEVER_ABOVE = 0.801, 1.199  # p.u.: a tuned curve that is not wanted has its knee beyond these
_USUAL_VOLTAGES = (0.9, 1.1)  # p.u. that a voltage axis shows at least
_PAST_THE_RAMP = 0.05  # p.u. beyond a knee, which shows where a tuned curve is spent


def point_pairs(x: np.ndarray, y: np.ndarray) -> list[list[float]]:
    """One curve as a result gives it."""
    return (np.column_stack([x, y]) + 0.0).tolist()


class VoltageCurveDescription(Description):
    """Of a curve from a plant's voltage to a power, whose points are the rule's one key."""

    remark = REMARK
    unit: str  # of that power: "W" or "var"
    knees: tuple[int, ...]  # the points at which a curve begins to act

    def cells(self, row: Row, unit: PowerUnit) -> dict[str, str]:
        points = (f"({vm:.3f}, {unit.number(power)})" for vm, power in row[self.keys[0]])
        return {f"Points (p.u., {unit.prefix}{self.unit})": ", ".join(points)}

    def curves(self, rows: Sequence[Row]) -> list[np.ndarray]:
        """In percent of rated power, so that equal curves coincide. The range spans the knees in use."""
        points = np.array([row[self.keys[0]] for row in rows])
        starts = points[:, self.knees, 0]
        starts = starts[(starts > NEVER_BELOW) & (starts < NEVER_ABOVE)]
        low = starts.min(initial=_USUAL_VOLTAGES[0] + _PAST_THE_RAMP) - _PAST_THE_RAMP
        high = starts.max(initial=_USUAL_VOLTAGES[1] - _PAST_THE_RAMP) + _PAST_THE_RAMP
        curves = []
        for row, (vm, power) in zip(rows, points.transpose(0, 2, 1), strict=True):
            shown = np.unique(np.clip([low, *vm, high], low, high))
            curves.append(np.column_stack([shown, 100 * np.interp(shown, vm, power) / row["rated_mw"]]))
        return curves
