"""What a control rule is. Its sorts are for plants, tap changers, balancing, and power moved in time.

A rule says what happens for given parameters. It need not give derivatives: they are taken as secants of
that function, which suits rules with corners better than tangents would.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
import scipy.sparse as sp

from gridro.grid.network.model import Grid
from gridro.grid.scenarios.series import Steps

Key = tuple[str, int]  # the user's table and index
Settings = Mapping[Key, Mapping[str, Any]]  # the JSON fields of each element that a rule sets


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


class ControlRule(Protocol):
    """What all rules have. Subclass one of the sorts to get these defaults."""

    name: str  # as `--controls` spells it, with its variant
    sets: Literal["P", "Q", "taps", "participation", "schedule"]
    parameters: Parameters
    notes: tuple[str, ...] = ()

    def settings(self, values: np.ndarray) -> Settings:
        """What a result says of each element, for these parameter values."""
        ...

    def as_saved(self, settings: Settings) -> "ControlRule":
        """The rule with what these settings state besides its parameters, for a result that is opened."""
        return self

    def values_from(self, settings: Settings) -> np.ndarray:
        """The way back from `settings`."""
        ...


class PlantRule(ControlRule, Protocol):
    """Sets the P or the Q of plants, in each sample. Rules that set P act first."""

    acts_on: np.ndarray  # (r,) bool
    follows_voltage: bool = False
    is_linear: bool = False  # in its parameters

    def output(self, values: np.ndarray, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """(r, K) the new P or Q, from each plant's P so far and its own voltage, both (r, K)."""
        ...

    def imitating(self, q: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """The parameters with which plants at these voltages do as without the rule, and give this Q."""
        return self.parameters.neutral


@dataclass(frozen=True, eq=False)
class TapGroup:
    """Transformers in parallel, whose taps move by equal steps. Its positions are those of the first."""

    changers: tuple[int, ...]  # positions in Grid.taps
    lowest: int
    highest: int
    own: int
    node: int  # whose voltage the group would regulate
    step: float  # about the p.u. by which that voltage rises for one position up


class TapRule(ControlRule, Protocol):
    """Sets tap positions, in each sample."""

    groups: tuple[TapGroup, ...]
    follows_voltage: bool = False

    def first_positions(self, values: np.ndarray) -> np.ndarray:
        """(g,) where each sample's power flow begins."""
        ...

    def next_positions(self, values: np.ndarray, positions: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """(g, K) where the taps go from these positions, on seeing these (g, K) voltages."""
        ...


class BalancingRule(ControlRule, Protocol):
    """Sets the participation factors with which units share the imbalance."""

    units: np.ndarray  # positions in Units, one for each parameter


class SeriesRule(ControlRule, Protocol):
    """Has a state, as a battery has. It sees no voltages, and acts before the rules for plants.

    It always runs through a whole series, whichever of the rows are then solved.
    """

    units: np.ndarray  # positions in Units, in rising order: the targets of its layers. None is a plant.

    def run(self, values: np.ndarray, steps: Steps, power: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """(units, S) the P + jQ that it adds to each unit's own, in order of time.

        `power` gives the P + jQ of any units before all rules, in that order too.
        """
        ...


@dataclass(frozen=True, eq=False)
class Scope:
    """What a rule can act on."""

    grid: Grid
    plants: Plants
    sampled_p: np.ndarray  # (u,) bool


def unit_keys(grid: Grid, units: np.ndarray) -> list[Key]:
    return list(zip(grid.units.element[units].tolist(), grid.units.index[units].tolist(), strict=True))


def each_or_all(targets: int, equal: bool) -> sp.csr_array:
    """The layer of one parameter for each target, or of one for all of them."""
    return sp.csr_array(np.ones((1, targets))) if equal else sp.eye_array(targets, format="csr")
