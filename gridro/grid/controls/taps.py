"""`taps`: each transformer stays at one whole tap position, or with `taps=regulate` follows a band."""

from collections import defaultdict

import numpy as np

from gridro.documents import Row
from gridro.errors import InputError, some
from gridro.grid.controls.description import Description
from gridro.grid.controls.rule import Key, Parameters, Scope, Settings, TapGroup, TapRule, each_or_all
from gridro.grid.network.model import Grid
from gridro.grid.network.regulation import distance_from_source, shared_range
from gridro.wording import PowerUnit

_BAND_STEPS = 1.5  # the width of a band, in tap steps. Under one step, a regulator would hunt.
_CENTRE_STEPS = 0.25  # between the centres that are tried, in tap steps: half the slack that a band has
_LOWEST, _HIGHEST = 0.85, 1.15  # p.u., for the centre of a band
_OPEN_BAND = (0.0, 2.0)  # p.u.: no voltage leaves it, so the tap stays where it is
_UNIT = 0.1  # p.u. of voltage in one unit of a centre's parameter: about the width of a voltage band


def tap_rule(scope: Scope, variant: str | None = None) -> TapRule:
    if variant not in (None, "regulate"):
        raise InputError(f"taps has no variant {variant!r}. Write taps, or taps=regulate.")
    groups = _parallel_groups(scope.grid)
    if variant == "regulate":
        groups = tuple(group for group in groups if group.step != 0)
    if not groups:
        raise InputError(
            "taps has nothing to act on: no transformer has a range of ratios. Give one tap_min, tap_max and "
            "tap_step_percent, or choose a rule for plants, such as cap."
        )
    return FixedTaps(scope.grid, groups) if variant is None else RegulatingTaps(scope.grid, groups)


class FixedTaps(TapRule):
    """The parameters are the positions."""

    def __init__(self, grid: Grid, groups: tuple[TapGroup, ...]) -> None:
        self.name, self.sets, self.groups, self.grid = "taps", "taps", groups, grid
        self.keys, self.notes = _keys(grid, groups), _notes(grid, groups)
        lowest, highest, own = np.array([(g.lowest, g.highest, g.own) for g in groups], dtype=float).T
        layer = each_or_all(len(groups), equal=False)
        self.parameters = Parameters(lowest, highest, own, own, own, (layer,), integer=True, step=1.0)

    def first_positions(self, values: np.ndarray) -> np.ndarray:
        return values.round().astype(int)

    def next_positions(self, values: np.ndarray, positions: np.ndarray, vm: np.ndarray) -> np.ndarray:
        return positions

    def settings(self, values: np.ndarray) -> Settings:
        return {
            key: {"tap_pos": self.grid.taps[place].following(position)}
            for keys, group, position in zip(
                self.keys, self.groups, self.first_positions(values).tolist(), strict=True
            )
            for key, place in zip(keys, group.changers, strict=True)
        }

    def values_from(self, settings: Settings) -> np.ndarray:
        return np.array([float(settings[keys[0]]["tap_pos"]) for keys in self.keys])


class RegulatingTaps(TapRule):
    """The parameters are the centres of the bands, in `_UNIT` from 1 p.u.

    Samples have no order, so each begins at the network's own position and steps until it is in the band.
    The lowest value of a parameter lies one listed step below the lowest centre, and opens the band wide.
    """

    follows_voltage = True

    def __init__(self, grid: Grid, groups: tuple[TapGroup, ...]) -> None:
        self.name, self.sets, self.groups = "taps=regulate", "taps", groups
        self.keys, self.notes = _keys(grid, groups), _notes(grid, groups)
        self.lowest, self.highest, self.own = np.array([(g.lowest, g.highest, g.own) for g in groups]).T
        self.step, node = np.array([g.step for g in groups]), [g.node for g in groups]
        self.buses = grid.nodes.bus[node]
        low, high = grid.nodes.vm_min[node], grid.nodes.vm_max[node]
        start = (np.where((low > 0) & np.isfinite(high), (low + high) / 2, 1.0) - 1) / _UNIT
        lower, upper = (np.full(len(groups), (vm - 1) / _UNIT) for vm in (_LOWEST, _HIGHEST))
        start, spacing = start.clip(lower, upper), _CENTRE_STEPS * np.abs(self.step) / _UNIT
        idle, layer = lower - spacing, each_or_all(len(groups), equal=False)
        self.parameters = Parameters(idle, upper, idle, start, start, (layer,), step=spacing)

    def bands(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(g,) the lower and the upper end of each band, p.u."""
        centre, half = 1 + _UNIT * values, _BAND_STEPS * np.abs(self.step) / 2
        idle = values < self.parameters.lower + self.parameters.step / 2
        return np.where(idle, _OPEN_BAND[0], centre - half), np.where(idle, _OPEN_BAND[1], centre + half)

    def first_positions(self, values: np.ndarray) -> np.ndarray:
        return self.own

    def next_positions(self, values: np.ndarray, positions: np.ndarray, vm: np.ndarray) -> np.ndarray:
        low, high = self.bands(values)
        raise_by = (vm < low[:, None]).astype(int) - (vm > high[:, None])
        moved = positions + raise_by * np.sign(self.step).astype(int)[:, None]
        return np.clip(moved, self.lowest[:, None], self.highest[:, None])

    def settings(self, values: np.ndarray) -> Settings:
        rows = zip(self.keys, *self.bands(values), self.buses.tolist(), strict=True)
        return {
            key: {"vm_lower_pu": float(low), "vm_upper_pu": float(high), "bus": bus}
            for keys, low, high, bus in rows
            for key in keys
        }

    def values_from(self, settings: Settings) -> np.ndarray:
        rows = [settings[keys[0]] for keys in self.keys]
        low, high = np.array([(row["vm_lower_pu"], row["vm_upper_pu"]) for row in rows], dtype=float).T
        return np.where(low == _OPEN_BAND[0], self.parameters.neutral, ((low + high) / 2 - 1) / _UNIT)


def _parallel_groups(grid: Grid) -> tuple[TapGroup, ...]:
    """Each leader with its followers, from the source outwards."""
    members = defaultdict(list)
    for place, changer in enumerate(grid.taps):
        members[place if changer.leader < 0 else changer.leader].append(place)
    groups = []
    for places in members.values():
        changers = [grid.taps[place] for place in places]
        lowest, highest = shared_range(changers)
        own = int(np.clip(changers[0].nearest_own, lowest, highest))
        step = float(np.mean([changer.direction * changer.step for changer in changers]))
        groups.append(TapGroup(tuple(places), lowest, highest, own, changers[0].node, step))
    distance = distance_from_source(grid)
    return tuple(sorted(groups, key=lambda group: distance[group.node]))


def _keys(grid: Grid, groups: tuple[TapGroup, ...]) -> list[list[Key]]:
    return [[(grid.taps[at].element, int(grid.taps[at].index)) for at in g.changers] for g in groups]


def _notes(grid: Grid, groups: tuple[TapGroup, ...]) -> tuple[str, ...]:
    changers = [grid.taps[place] for group in groups for place in group.changers]
    assumed = [f"{changer.element} {changer.index}" for changer in changers if changer.assumed_ratio]
    if not assumed:
        return ()
    return (
        f'With no tap_changer_type, these taps are taken as "Ratio", and apply sets that: {some(assumed)}.',
    )


class TapDescription(Description):
    rank = 60

    def acts(self, row: Row) -> bool:
        if "tap_pos" in row:
            return bool(row["tap_pos"] != row["own_tap_pos"])
        return (row["vm_lower_pu"], row["vm_upper_pu"]) != _OPEN_BAND

    def words(self, row: Row, unit: PowerUnit) -> str:
        if not self.acts(row):
            return f"stay at position {row['own_tap_pos']:zg}"
        if "tap_pos" in row:
            return f"from position {row['own_tap_pos']:g} to {row['tap_pos']:zg}"
        return f"hold bus {row['bus']} within {row['vm_lower_pu']:.4f} to {row['vm_upper_pu']:.4f} p.u."

    def cells(self, row: Row, unit: PowerUnit) -> dict[str, str]:
        return {"Setting": self.words(row, unit), "Position at the mean": str(row["tap_pos_at_mean"])}


DESCRIPTION = TapDescription("Taps", "tap_pos", "vm_lower_pu", "vm_upper_pu", "bus")
