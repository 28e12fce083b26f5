"""`cap`: a plant gives its available power up to a feed-in cap."""

from collections.abc import Sequence

import numpy as np

from gridro.documents import Row
from gridro.errors import InputError
from gridro.grid.controls.description import CURTAILMENT, MOVED, OUTPUT_AXES, Description, curtailed_mw
from gridro.grid.controls.rule import Parameters, PlantRule, Scope, Settings, as_number, each_or_all
from gridro.grid.controls.share import SHARE
from gridro.wording import PowerUnit, percent


class Cap(PlantRule):
    """The parameters are fractions of rated power."""

    def __init__(self, scope: Scope, variant: str | None = None) -> None:
        self.name = f"cap={variant}" if variant else "cap"
        self.plants = plants = scope.plants
        self.acts_on = plants.rated > 0
        self.fixed = None if variant is None or variant == "equal" else as_number(variant)
        if self.fixed is not None and not 0 <= self.fixed <= 1:
            raise InputError(
                f"cap has no variant {variant!r}. Write cap, cap=equal, or a fraction of rated power from 0 "
                "to 1, such as cap=0.7."
            )
        if self.fixed is None:
            highest = np.maximum(plants.reach / np.where(self.acts_on, plants.rated, np.inf), 1.0)
            if variant == "equal":
                highest = highest.max(keepdims=True, initial=1.0)
            layer = each_or_all(len(plants), equal=variant == "equal")
            lowest = np.where(layer @ (plants.peak > 0) > 0, 0.0, highest)
            self.parameters = Parameters(lowest, highest, highest, highest, lowest, (layer,))

    def caps(self, values: np.ndarray) -> np.ndarray:
        """(r,) MW."""
        return self.plants.rated * (values if self.fixed is None else self.fixed)

    def output(self, values: np.ndarray, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        return np.minimum(p, self.caps(values)[:, None])

    def settings(self, values: np.ndarray) -> Settings:
        caps = zip(self.plants.keys, self.caps(values).tolist(), self.acts_on, strict=True)
        return {key: {"cap_mw": cap} for key, cap, acts in caps if acts}

    def values_from(self, settings: Settings) -> np.ndarray:
        fractions = np.ones(len(self.plants))
        for plant in np.flatnonzero(self.acts_on):
            fractions[plant] = float(settings[self.plants.keys[plant]]["cap_mw"]) / self.plants.rated[plant]
        if len(self.parameters) == len(self.plants):
            return fractions
        return fractions[self.acts_on][: len(self.parameters)]


class CapDescription(Description):
    section, axes, rank = CURTAILMENT, OUTPUT_AXES, 10

    def acts(self, row: Row) -> bool:
        return bool(row["cap_mw"] < (1 - MOVED) * row["rated_mw"] or curtailed_mw(row) > 0)

    def words(self, row: Row, unit: PowerUnit) -> str:
        return f"at most {unit.watts(row['cap_mw'])}, {self.shared_words(row, unit)}"

    def shared_words(self, row: Row, unit: PowerUnit) -> str:
        return f"{percent(row['cap_mw'] / row['rated_mw'])} of rated power"

    def cells(self, row: Row, unit: PowerUnit) -> dict[str, str]:
        return unit.cell("Cap", row["cap_mw"])

    def curves(self, rows: Sequence[Row]) -> list[np.ndarray]:
        """With the plant's share, which acts before the cap."""
        curves = []
        for row in rows:
            share, cap = row[SHARE], 100 * row["cap_mw"] / row["rated_mw"]
            most = 100.0 if cap < 100 else 1.1 * cap  # samples may exceed a rating that is no limit
            available = np.array([0, min(cap / share, most) if share > 0 else most, most])
            curves.append(np.column_stack([available, np.minimum(share * available, cap)]))
        return curves


DESCRIPTION = CapDescription("Caps", "cap_mw")
