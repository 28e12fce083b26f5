"""`cap`: a plant gives its available power up to a feed-in cap."""

import numpy as np

from gridro.errors import InputError
from gridro.grid.controls.rule import Parameters, PlantRule, Scope, Settings, each_or_all


class Cap(PlantRule):
    """The parameters are fractions of rated power."""

    def __init__(self, scope: Scope, variant: str | None = None) -> None:
        self.name, self.sets = f"cap={variant}" if variant else "cap", "P"
        self.plants = plants = scope.plants
        self.acts_on = plants.rated > 0
        self.fixed = None if variant in (None, "equal") else _fraction(str(variant))
        self.parameters = Parameters.none()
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


def _fraction(variant: str) -> float:
    try:
        fraction = float(variant)
    except ValueError:
        fraction = np.nan
    if not 0 <= fraction <= 1:
        raise InputError(
            f"cap has no variant {variant!r}. Write cap, cap=equal, or a fraction of rated power from 0 "
            "to 1, such as cap=0.7."
        )
    return fraction
