"""`share`: a plant gives a fixed share of its available power."""

from collections.abc import Sequence

import numpy as np

from gridro.documents import Row
from gridro.grid.controls.description import CURTAILMENT, MOVED, OUTPUT_AXES, Description
from gridro.grid.controls.rule import Parameters, PlantRule, Scope, Settings, each_or_all, rule_name
from gridro.wording import PowerUnit

SHARE = "share"  # every plant has this key in a result, with 1 where it is no decision


class Share(PlantRule):
    is_linear = True

    def __init__(self, scope: Scope, variant: str | None = None) -> None:
        self.name = rule_name("share", variant, ["equal"])
        self.plants = scope.plants
        self.acts_on = np.ones(len(self.plants), dtype=bool)
        self.layer = each_or_all(len(self.plants), equal=variant is not None)
        whole = np.ones(self.layer.shape[0])
        # A plant that never has power has nothing to curtail.
        least = np.where(self.layer @ (self.plants.peak > 0) > 0, 0.0, 1.0)
        self.parameters = Parameters(least, whole, whole, whole, least, (self.layer,))

    def output(self, values: np.ndarray, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        return values[:, None] * p

    def settings(self, values: np.ndarray) -> Settings:
        shares = (values @ self.layer).tolist()
        return {key: {SHARE: share} for key, share in zip(self.plants.keys, shares, strict=True)}

    def values_from(self, settings: Settings) -> np.ndarray:
        return np.array([float(settings[key][SHARE]) for key in self.plants.keys])[: len(self.parameters)]


class ShareDescription(Description):
    section, axes, rank = CURTAILMENT, OUTPUT_AXES, 20

    def acts(self, row: Row) -> bool:
        return bool(row[SHARE] < 1 - MOVED)

    def words(self, row: Row, unit: PowerUnit) -> str:
        return f"give {row[SHARE]:z.1%} of the available power"

    def cells(self, row: Row, unit: PowerUnit) -> dict[str, str]:
        return {"Share kept": f"{row[SHARE]:z.1%}"}

    def curves(self, rows: Sequence[Row]) -> list[np.ndarray]:
        return [np.array([[0.0, 0.0], [100.0, 100 * row[SHARE]]]) for row in rows]


DESCRIPTION = ShareDescription("Shares", SHARE)
