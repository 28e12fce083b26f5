"""What a control rule is, and what it can act on.

A rule says what happens for given parameters. It need not give derivatives: they are taken as secants of
that function, which suits rules with corners better than tangents would.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import scipy.sparse as sp

from gridro.documents import Index
from gridro.errors import InputError
from gridro.grid.network.inverters import Inverters
from gridro.grid.network.model import Grid
from gridro.grid.network.taps import TapGroup
from gridro.grid.scenarios.series import Steps

Key = tuple[str, Index]  # the user's table and index
Settings = Mapping[Key, Mapping[str, Any]]  # the JSON fields of each element that a rule sets
VOLTAGE_UNIT = 0.1  # p.u. in one unit of a parameter that is a voltage: about the width of a voltage band


@dataclass(frozen=True, eq=False)
class Plants:
    """The units whose samples are available power, all arrays (r,), in MW and Mvar."""

    units: np.ndarray  # positions in Units
    keys: list[Key]
    node: np.ndarray
    rated: np.ndarray
    peak: np.ndarray  # the most that the samples make available
    p_min: np.ndarray  # no rule curtails below this
    p_max: np.ndarray
    q_min: np.ndarray
    q_max: np.ndarray
    own_q: np.ndarray  # the network's own; 0 where the samples give Q
    sets_own_q: np.ndarray  # bool: it has a Q range, and does not regulate a voltage with it
    inverters: Inverters  # of those plants that have one of their own, which acts after all rules

    @property
    def reach(self) -> np.ndarray:
        """A limit on P that cuts no sample. Samples may exceed a rating that is no limit."""
        return np.maximum(self.rated, np.minimum(self.peak, self.p_max))

    def __len__(self) -> int:
        return len(self.units)


@dataclass(frozen=True, eq=False)
class Parameters:
    """The decisions of one rule, all arrays (p,). Each should range over about one, or over whole numbers."""

    lower: np.ndarray
    upper: np.ndarray
    neutral: np.ndarray  # with these the rule does nothing, or as little as it can
    start: np.ndarray  # where a search should begin
    strictest: np.ndarray  # from `start` towards these, the limits get easier to keep
    # Each sparse (p, targets) layer says which plants, tap groups or units a parameter acts on. Within a
    # layer no two parameters share a target, so one evaluation of the rule gives all of their secants.
    layers: tuple[sp.csr_array, ...]
    integer: bool = False
    # Where margins are step functions of a parameter, slopes say little. The search then lists its values,
    # so far apart from `neutral`, and goes through such parameters in their order. Zero for the others.
    step: np.ndarray | float = 0.0
    sums_to_one: sp.csr_array | None = None  # (sums, p)

    def __len__(self) -> int:
        return len(self.lower)

    @staticmethod
    def none() -> "Parameters":
        empty = np.zeros(0)
        return Parameters(empty, empty, empty, empty, empty, ())


@dataclass(frozen=True, eq=False)
class Scope:
    """What a rule can act on."""

    grid: Grid
    plants: Plants
    sampled_p: np.ndarray  # (u,) bool


class Rule(ABC):
    """A control rule. As it stands it acts on nothing: a subclass overrides the parts that it needs.

    Its constructor takes a `Scope`, and what follows the = in its name or else None.
    """

    needs_plants: ClassVar[bool] = False  # naming it makes plants of sampled units that would be none

    name: str  # as `--controls` spells it, with its variant
    parameters = Parameters.none()
    notes: tuple[str, ...] = ()
    in_each_sample = True  # False if it only chooses values for the network's tables, and needs no controller
    is_linear = False  # it acts only on the plants' P, and that is linear in its parameters
    follows_voltage = False  # the power that it sets depends on the voltage
    sets_q: np.ndarray | bool = False  # (r,) the plants whose Q it sets, which is then no setpoint
    units = np.zeros(0, dtype=int)  # whose power it moves in time, in rising order. None is a plant.
    groups: tuple[TapGroup, ...] = ()  # the taps that it moves
    sharing = np.zeros(0, dtype=int)  # the units whose participation factors are its parameters

    @abstractmethod
    def __init__(self, scope: Scope, variant: str | None) -> None: ...

    @classmethod
    def build(cls, scope: Scope, variant: str | None) -> "Rule":
        """Raises `InputError` for an unknown variant, or if there is nothing to act on."""
        return cls(scope, variant)

    def run(self, values: np.ndarray, steps: Steps, power: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """(units, S) the P + jQ that it adds to each of its units' own, in order of time.

        Here it may have a state, as a battery has, since it runs through a whole series whichever of the rows
        are then solved. It sees no voltages, and goes before all that acts on plants. `power` gives the
        P + jQ of any units before all rules, in order of time too.
        """
        return np.zeros_like(power(self.units))

    def plant_p(self, values: np.ndarray, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """(r, K) each plant's P, from its P so far and its own voltage, both (r, K)."""
        return p

    def plant_q(self, values: np.ndarray, p: np.ndarray, q: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """The same for Q, once all rules have set P."""
        return q

    def first_positions(self, values: np.ndarray) -> np.ndarray:
        """(g,) where its taps stand when a sample's power flow begins."""
        return np.array([group.own for group in self.groups], dtype=int)

    def next_positions(self, values: np.ndarray, positions: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """(g, K) where they go from these positions, on seeing these (g, K) voltages."""
        return positions

    @abstractmethod
    def settings(self, values: np.ndarray) -> Settings:
        """What a result says of each element, for these parameter values."""

    @abstractmethod
    def values_from(self, settings: Settings) -> np.ndarray:
        """The way back from `settings`."""

    def as_saved(self, settings: Settings) -> "Rule":
        """The rule with what these settings state besides its parameters, for a result that is opened."""
        return self


class PlantRule(Rule):
    """A shorter way to write a rule that sets either the P or the Q of some plants, by one function."""

    needs_plants = True
    sets: Literal["P", "Q"] = "P"
    acts_on: np.ndarray  # (r,) bool

    @abstractmethod
    def output(self, values: np.ndarray, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """(r, K) the new P or Q, from each plant's P so far and its own voltage, both (r, K)."""

    @classmethod
    def build(cls, scope: Scope, variant: str | None) -> Rule:
        rule = cls(scope, variant)
        if rule.acts_on.any():
            rule.sets_q = rule.acts_on & (rule.sets == "Q")
            return rule
        if rule.sets == "Q" and scope.plants.rated.any():
            raise InputError(
                f"{rule.name} has nothing to act on: no plant has a range of Q. Widen min_q_mvar and "
                "max_q_mvar, or choose among share, cap, volt-watt, taps, balancing."
            )
        fix = "Add columns such as sgen.0.p_mw for controllable sgens, or choose among taps, balancing."
        if scope.grid.phases is not None and scope.grid.phases.by_name:
            fix = "Add a PVSystem to the model, or choose taps."
        elif (
            scope.grid.phases is None
            and (scope.grid.units.element[scope.sampled_p] == "asymmetric_sgen").any()
        ):
            fix = "An asymmetric_sgen is a plant only with --phases. Add that."
        raise InputError(
            f"{rule.name} has nothing to act on: the samples give no plant's available power. {fix}"
        )

    def plant_p(self, values: np.ndarray, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        return where_rows(self.acts_on, self.output(values, p, vm), p) if self.sets == "P" else p

    def plant_q(self, values: np.ndarray, p: np.ndarray, q: np.ndarray, vm: np.ndarray) -> np.ndarray:
        return where_rows(self.acts_on, self.output(values, p, vm), q) if self.sets == "Q" else q


def where_rows(rows: np.ndarray, chosen: np.ndarray, other: np.ndarray) -> np.ndarray:
    return chosen if rows.all() else np.where(rows[:, None], chosen, other)


def rule_name(kind: str, variant: str | None, variants: Collection[str] = ()) -> str:
    """The name with its variant, if that is one of `variants`."""
    if variant is None:
        return kind
    if variant not in variants:
        choices = ", ".join([kind, *(f"{kind}={each}" for each in variants)])
        raise InputError(f"{kind} has no variant {variant!r}. Write one of: {choices}.")
    return f"{kind}={variant}"


def as_number(variant: str) -> float:
    """NaN if it is none, which fails every test of a range."""
    try:
        return float(variant)
    except ValueError:
        return math.nan


def unit_keys(grid: Grid, units: np.ndarray) -> list[Key]:
    return list(zip(grid.units.element[units].tolist(), grid.units.index[units].tolist(), strict=True))


def each_or_all(targets: int, equal: bool) -> sp.csr_array:
    """The layer of one parameter for each target, or of one for all of them."""
    return sp.csr_array(np.ones((1, targets))) if equal else sp.eye_array(targets, format="csr")
