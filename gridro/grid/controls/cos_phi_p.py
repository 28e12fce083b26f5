"""`cos-phi-p`: a plant absorbs Q above half power, at a power factor that falls as its P rises."""

from collections.abc import Sequence

import numpy as np

from gridro.documents import Row
from gridro.errors import InputError
from gridro.grid.controls.curves import REMARK, point_pairs
from gridro.grid.controls.description import Description
from gridro.grid.controls.rule import PlantRule, Scope, Settings, as_number
from gridro.grid.network.piecewise import interpolate
from gridro.wording import PowerUnit, percent

_POWERS = (0.0, 0.5, 1.0)  # of rated power, at the curve's points
_USUAL_POWER_FACTOR = 0.95  # at rated power


class CosPhiP(PlantRule):
    def __init__(self, scope: Scope, variant: str | None = None) -> None:
        self.name, self.sets = f"cos-phi-p={variant}" if variant else "cos-phi-p", "Q"
        self.plants = scope.plants
        self.acts_on = self.plants.sets_own_q & (self.plants.rated > 0)
        last = _USUAL_POWER_FACTOR if variant is None else as_number(variant)
        if not 0 < last <= 1:
            raise InputError(
                f"cos-phi-p has no variant {variant!r}. Write cos-phi-p, or the power factor at rated power, "
                "above 0 and at most 1, such as cos-phi-p=0.9."
            )
        self.powers = self.plants.rated[:, None] * _POWERS
        self.power_factors = np.tile([1.0, 1.0, last], (len(self.plants), 1))

    def output(self, values: np.ndarray, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        cosine = interpolate(self.powers, self.power_factors, p)
        return -p * np.sqrt(1 - cosine**2) / cosine

    def settings(self, values: np.ndarray) -> Settings:
        return {
            self.plants.keys[at]: {"cos_phi_p": point_pairs(self.powers[at], self.power_factors[at])}
            for at in np.flatnonzero(self.acts_on)
        }

    def values_from(self, settings: Settings) -> np.ndarray:
        return np.zeros(0)


class CosPhiPDescription(Description):
    section, remark, axes, rank = "cos φ(P) curves", REMARK, ("Output (% of rated)", "cos φ, absorbing"), 50

    def words(self, row: Row, unit: PowerUnit) -> str:
        *_, (knee, _), (rated, factor) = row["cos_phi_p"]
        return f"1 up to {percent(knee / rated)} of rated power, then down to {factor:g} absorbing"

    def cells(self, row: Row, unit: PowerUnit) -> dict[str, str]:
        points = (f"({unit.number(p)}, {factor:g})" for p, factor in row["cos_phi_p"])
        return {f"Points ({unit.prefix}W, cos φ)": ", ".join(points)}

    def curves(self, rows: Sequence[Row]) -> list[np.ndarray]:
        return [np.array(row["cos_phi_p"]) * [100 / row["rated_mw"], 1] for row in rows]


DESCRIPTION = CosPhiPDescription("Cos φ(P)", "cos_phi_p")
