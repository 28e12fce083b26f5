"""A warning on batteries that have the same power in every sample, which no real one can keep up."""

import numpy as np

from gridro.evaluation.energy import HOURS_A_YEAR
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.notes import warning
from gridro.report.common.words import named
from gridro.wording import PowerUnit, rounded

IDLE_MW = 1e-5  # less is a solver's rounding


def battery_notes(case: Case, point: Point) -> list[str]:
    """Whether the solve chose that power or the network gave it. One that has samples needs none."""
    units, power = case.grid.units, point.setpoints.power.real
    fixed = np.flatnonzero(
        (units.element == "storage") & ~case.injections.given_p & (np.abs(power) > IDLE_MW)
    )
    if len(fixed) == 0:
        return []
    first, *others = fixed[np.argsort(-np.abs(power[fixed]), kind="stable")]
    name = named({"element": "storage", "index": units.index[first], "name": units.name[first]})
    mw = abs(power[first])
    does, never = (
        ("charges", "discharges") if power[first] * units.sign[first] < 0 else ("discharges", "charges")
    )
    text = (
        f"Warning: {name} {does} {PowerUnit.of([{'p_mw': mw}]).watts(mw)} in every sample and never {never}. "
        f"That takes {rounded(HOURS_A_YEAR * mw)} MWh a year, whatever it can store, and these results "
        "count on it."
    )
    if others:
        total = rounded(HOURS_A_YEAR * np.abs(power[fixed]).sum())
        text += f" In all, {len(fixed)} batteries have one fixed power, for {total} MWh a year."
    return [warning(f"{text} Give a battery's power in the samples, or set it to 0 and not controllable.")]
