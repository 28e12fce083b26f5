"""Several control rules at work together, with one vector for all their parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridro.grid.controls.rule import Key, PlantRule, Plants, Rule, Settings, where_rows
from gridro.grid.network.inverters import Inverters
from gridro.grid.network.taps import TapGroup


@dataclass(frozen=True, eq=False)
class Controls:
    plants: Plants
    rules: tuple[Rule, ...] = ()

    def __len__(self) -> int:
        """The number of parameters."""
        return sum(len(rule.parameters) for rule in self.rules)

    def __iter__(self) -> Iterator[tuple[Rule, slice]]:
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
    def series_rules(self) -> list[tuple[Rule, slice]]:
        """Those that move power in time."""
        return [(rule, run) for rule, run in self if len(rule.units)]

    @cached_property
    def follows_voltage(self) -> bool:
        return any(rule.follows_voltage for rule in self.rules) or bool(self.inverters.has_curves.any())

    @cached_property
    def inverters(self) -> Inverters:
        """The plants' own. A rule that is a curve takes the place of all the curves that they have."""
        own, is_ruled = self.plants.inverters, self.sets_q.copy()
        for rule in self.rules:
            if isinstance(rule, PlantRule) and rule.follows_voltage:
                is_ruled |= rule.acts_on
        place = np.searchsorted(self.plants.units, own.unit)
        return own.overruled(is_ruled[place], self.sets_q[place])

    @cached_property
    def sets_q(self) -> np.ndarray:
        """(r,) bool: a rule sets this plant's Q, which is then no setpoint."""
        sets_q = np.zeros(len(self.plants), dtype=bool)
        for rule in self.rules:
            sets_q |= rule.sets_q
        return sets_q

    def plant_power(self, parameters: np.ndarray, available: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """(r, K) each plant's P + jQ, from what it would give with no rule and from its own voltage."""
        plants, power = self.plants, available.copy()
        p, q = available.real, available.imag
        for rule, run in self:
            p = rule.plant_p(parameters[run], p, vm)
        if (plants.p_min > 0).any():
            p = np.maximum(p, np.minimum(available.real, plants.p_min[:, None]))
        wanted = p
        power.real = p = np.minimum(p, plants.p_max[:, None])
        if self.sets_q.any():
            for rule, run in self:
                q = rule.plant_q(parameters[run], p, q, vm)
            q = np.maximum(np.minimum(q, plants.q_max[:, None]), plants.q_min[:, None])
            power.imag = where_rows(self.sets_q, q, available.imag)
        if len(self.inverters):
            at = np.searchsorted(plants.units, self.inverters.unit)
            asked = wanted[at] + 1j * power.imag[at]
            power[at] = self.inverters.output(available.real[at], asked, np.broadcast_to(vm, power.shape)[at])
        return power

    @cached_property
    def tap_groups(self) -> list[TapGroup]:
        """(g,) all that some rule moves."""
        return [group for rule in self.rules for group in rule.groups]

    def first_taps(self, parameters: np.ndarray) -> np.ndarray:
        """(g,) the positions of the tap groups at which a power flow begins."""
        firsts = (rule.first_positions(parameters[run]) for rule, run in self)
        return np.concatenate([np.zeros(0, dtype=int), *firsts])

    def next_taps(self, parameters: np.ndarray, positions: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """(g, K) where they go from these positions, on seeing these (g, K) voltages at their nodes."""
        moved, first = positions.copy(), 0
        for rule, run in self:
            rows = slice(first, first + len(rule.groups))
            moved[rows], first = rule.next_positions(parameters[run], positions[rows], vm[rows]), rows.stop
        return moved

    def tap_positions(self, taps: np.ndarray) -> dict[int, int]:
        """Where each tap changer stands, by its place in `Grid.taps`, with the groups at `taps` (g,)."""
        groups = zip(self.tap_groups, taps.tolist(), strict=True)
        return {
            place: changer.following(at) for group, at in groups for place, changer in group.changers.items()
        }

    @cached_property
    def sharing(self) -> np.ndarray:
        """The units whose participation factors a rule sets."""
        return np.concatenate([np.zeros(0, dtype=int), *(rule.sharing for rule in self.rules)])

    def participation(self, parameters: np.ndarray) -> np.ndarray:
        """Those factors."""
        return np.concatenate([np.zeros(0), *(parameters[run] for rule, run in self if len(rule.sharing))])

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
