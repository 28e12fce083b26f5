"""`balancing`: the participation factors with which units share the imbalance."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from gridro.documents import Row
from gridro.errors import InputError
from gridro.grid.controls.description import MOVED, Description
from gridro.grid.controls.rule import Parameters, Rule, Scope, Settings, rule_name, unit_keys
from gridro.sparse import assemble
from gridro.wording import PowerUnit, percent


class Balancing(Rule):
    """The units with a slack_weight take part. Where only slacks have one, all dispatched generators do."""

    in_each_sample = False

    def __init__(self, scope: Scope, variant: str | None = None) -> None:
        self.name = rule_name("balancing", variant)
        grid, units = scope.grid, scope.grid.units
        grid.require_balanced("balancing")
        island = grid.island[units.node]
        weighted = units.slack_weight > 0
        already_shares = np.isin(island, island[weighted & ~units.slack])
        dispatched = units.controllable & np.isin(units.element, ["gen", "sgen"]) & ~scope.sampled_p
        dispatched[grid.links.leader] = False
        takes_part = np.where(
            already_shares, weighted, units.slack | (dispatched & (units.p_max > units.p_min))
        )
        takes_part &= np.bincount(island, takes_part)[island] > 1
        if not takes_part.any():
            raise InputError(
                "balancing has nothing to act on: no generator besides the slack has a P range. "
                "Make some controllable, or choose another rule."
            )
        self.sharing = np.flatnonzero(takes_part)
        self.keys = unit_keys(grid, self.sharing)

        count, group = len(self.sharing), np.unique(island[self.sharing], return_inverse=True)[1]
        sums = assemble((group.max() + 1, count), (group, np.arange(count), 1.0))
        own = np.where(already_shares, units.slack_weight, units.slack)[self.sharing]
        ranges = np.nan_to_num(units.p_max - units.p_min, posinf=0.0)[self.sharing]
        ranges = np.where(ranges > 0, ranges, ranges.max() or 1.0)
        neutral, start = (weights / np.maximum(sums @ weights, 1e-300)[group] for weights in (own, ranges))
        layer = sp.eye_array(count, format="csr")
        self.parameters = Parameters(
            np.zeros(count), np.ones(count), neutral, start, start, (layer,), sums_to_one=sums
        )

    def settings(self, values: np.ndarray) -> Settings:
        return {key: {"participation": value} for key, value in zip(self.keys, values.tolist(), strict=True)}

    def values_from(self, settings: Settings) -> np.ndarray:
        return np.array([float(settings[key]["participation"]) for key in self.keys])


class BalancingDescription(Description):
    """Units that share by the network's own weights have these keys too."""

    section, rank = "Balancing and reserves", 70

    def rows(self, rows: Sequence[Row]) -> list[Row]:
        return sorted(super().rows(rows), key=lambda row: -row["participation"])

    def acts(self, row: Row) -> bool:
        return bool(row["participation"] > MOVED)

    def words(self, row: Row, unit: PowerUnit) -> str:
        text = f"takes {percent(row['participation'])} of the imbalance"
        if "reserve_up_mw" in row:
            up, down = unit.watts(row["reserve_up_mw"]), unit.watts(row["reserve_down_mw"])
            text += f", with a reserve of {up} up and {down} down"
        return text

    def cells(self, row: Row, unit: PowerUnit) -> dict[str, str]:
        cells = {"Participation": f"{row['participation']:z.1%}"}
        cells |= unit.cell("Reserve up", row.get("reserve_up_mw"))
        return cells | unit.cell("Reserve down", row.get("reserve_down_mw"))


DESCRIPTION = BalancingDescription("Balancing", "participation", "reserve_up_mw", "reserve_down_mw")
