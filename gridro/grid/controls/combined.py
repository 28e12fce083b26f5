"""Several control rules at work together, with one vector for all their parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from gridro.grid.controls.rule import (
    BalancingRule,
    ControlRule,
    Key,
    PlantRule,
    Plants,
    SeriesRule,
    Settings,
    TapRule,
)


@dataclass(frozen=True, eq=False)
class Controls:
    plants: Plants
    rules: tuple[ControlRule, ...] = ()

    def __len__(self) -> int:
        """The number of parameters."""
        return sum(len(rule.parameters) for rule in self.rules)

    def __iter__(self) -> Iterator[tuple[ControlRule, slice]]:
        """Each rule, and where its parameters stand in the vector."""
        first = 0
        for rule in self.rules:
            yield rule, slice(first, first + len(rule.parameters))
            first += len(rule.parameters)

    def stacked(self, field: str) -> np.ndarray:
        """One field of `Parameters`, such as "lower" or "integer", for the whole vector."""
        parts = [np.broadcast_to(getattr(r.parameters, field), len(r.parameters)) for r in self.rules]
        return np.concatenate(parts) if parts else np.zeros(0)

    @cached_property
    def plant_rules(self) -> list[tuple[PlantRule, slice]]:
        return [(cast(PlantRule, rule), run) for sets in "PQ" for rule, run in self if rule.sets == sets]

    @cached_property
    def series_rules(self) -> list[tuple[SeriesRule, slice]]:
        return [(cast(SeriesRule, rule), run) for rule, run in self if rule.sets == "schedule"]

    @cached_property
    def taps(self) -> tuple[TapRule, slice] | None:
        return next(((cast(TapRule, rule), run) for rule, run in self if rule.sets == "taps"), None)

    @cached_property
    def balancing(self) -> tuple[BalancingRule, slice] | None:
        return next(((cast(BalancingRule, r), run) for r, run in self if r.sets == "participation"), None)

    @cached_property
    def follows_voltage(self) -> bool:
        return any(rule.follows_voltage for rule, _ in self.plant_rules)

    @cached_property
    def sets_q(self) -> np.ndarray:
        """(r,) bool: a rule sets this plant's Q, which is then no setpoint."""
        acting = [rule.acts_on for rule, _ in self.plant_rules if rule.sets == "Q"]
        return np.any([np.zeros(len(self.plants), dtype=bool), *acting], axis=0)

    def plant_power(self, parameters: np.ndarray, available: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """(r, K) each plant's P + jQ, from what it would give with no rule and from its own voltage."""
        plants, power = self.plants, available.copy()
        p = available.real
        for rule, run in self.plant_rules:
            if rule.sets == "P":
                p = _where(rule.acts_on, rule.output(parameters[run], p, vm), p)
        if (plants.p_min > 0).any():
            p = np.maximum(p, np.minimum(available.real, plants.p_min[:, None]))
        power.real = p = np.minimum(p, plants.p_max[:, None])
        for rule, run in self.plant_rules:
            if rule.sets == "Q":
                q = np.minimum(rule.output(parameters[run], p, vm), plants.q_max[:, None])
                power.imag = _where(rule.acts_on, np.maximum(q, plants.q_min[:, None]), power.imag)
        return power

    def first_taps(self, parameters: np.ndarray) -> np.ndarray:
        """(g,) the positions of the tap groups at which a power flow begins."""
        if self.taps is None:
            return np.zeros(0, dtype=int)
        rule, run = self.taps
        return rule.first_positions(parameters[run])

    def settings(self, parameters: np.ndarray) -> dict[Key, dict[str, Any]]:
        """The JSON fields of each element that some rule sets."""
        merged: dict[Key, dict[str, Any]] = {}
        for rule, run in self:
            for key, fields in rule.settings(parameters[run]).items():
                merged.setdefault(key, {}).update(fields)
        return merged

    def as_saved(self, settings: Settings) -> "Controls":
        return Controls(self.plants, tuple(rule.as_saved(settings) for rule in self.rules))

    def parameters_from(self, settings: Settings) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(rule.values_from(settings) for rule in self.rules)])


def _where(rows: np.ndarray, chosen: np.ndarray, other: np.ndarray) -> np.ndarray:
    return chosen if rows.all() else np.where(rows[:, None], chosen, other)
