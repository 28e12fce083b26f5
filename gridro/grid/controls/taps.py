"""`taps`: each transformer stays at one whole tap position, or with `taps=regulate` follows a band."""

import numpy as np

from gridro.documents import Row
from gridro.errors import InputError, some
from gridro.grid.controls.description import Description
from gridro.grid.controls.rule import VOLTAGE_UNIT, Parameters, Rule, Scope, Settings, each_or_all, rule_name
from gridro.grid.network.model import Grid
from gridro.grid.network.taps import TapGroup, tap_groups
from gridro.wording import PowerUnit

_BAND_STEPS = 1.5  # the width of a band, in tap steps. Under one step, a regulator would hunt.
_CENTRE_STEPS = 0.25  # between the centres that are tried, in tap steps: half the slack that a band has
_LOWEST, _HIGHEST = 0.85, 1.15  # p.u., for the centre of a band
_OPEN_BAND = (0.0, 2.0)  # p.u.: no voltage leaves it, so the tap stays where it is


class Taps(Rule):
    """The parameters are the positions."""

    in_each_sample = False

    @classmethod
    def build(cls, scope: Scope, variant: str | None) -> Rule:
        return RegulatingTaps(scope, variant) if variant == "regulate" else cls(scope, variant)

    def __init__(self, scope: Scope, variant: str | None = None) -> None:
        self.name = rule_name("taps", variant, ["regulate"])
        self.groups, self.notes = _groups(scope.grid, regulating=False)
        lowest, highest, own = np.array([(g.lowest, g.highest, g.own) for g in self.groups], dtype=float).T
        layer = each_or_all(len(self.groups), equal=False)
        self.parameters = Parameters(lowest, highest, own, own, own, (layer,), integer=True, step=1.0)

    def first_positions(self, values: np.ndarray) -> np.ndarray:
        return values.round().astype(int)

    def settings(self, values: np.ndarray) -> Settings:
        return {
            changer.key: {"tap_pos": changer.following(position)}
            for group, position in zip(self.groups, self.first_positions(values).tolist(), strict=True)
            for changer in group.changers.values()
        }

    def values_from(self, settings: Settings) -> np.ndarray:
        return np.array([float(settings[group.leader.key]["tap_pos"]) for group in self.groups])


class RegulatingTaps(Rule):
    """The parameters are the centres of the bands, in `VOLTAGE_UNIT` from 1 p.u.

    Samples have no order, so each begins at the network's own position and steps until it is in the band.
    The lowest value of a parameter lies one listed step below the lowest centre, and opens the band wide.
    """

    name = "taps=regulate"

    def __init__(self, scope: Scope, variant: str | None = None) -> None:
        scope.grid.require_balanced("taps=regulate")
        self.groups, self.notes = _groups(scope.grid, regulating=True)
        groups, nodes = self.groups, scope.grid.nodes
        self.lowest, self.highest = np.array([(group.lowest, group.highest) for group in groups]).T
        self.step, node = np.array([group.step for group in groups]), [group.node for group in groups]
        self.buses, low, high = nodes.bus[node], nodes.vm_min[node], nodes.vm_max[node]
        start = (np.where((low > 0) & np.isfinite(high), (low + high) / 2, 1.0) - 1) / VOLTAGE_UNIT
        lower, upper = (np.full(len(groups), (vm - 1) / VOLTAGE_UNIT) for vm in (_LOWEST, _HIGHEST))
        start, spacing = start.clip(lower, upper), _CENTRE_STEPS * np.abs(self.step) / VOLTAGE_UNIT
        idle, layer = lower - spacing, each_or_all(len(groups), equal=False)
        self.parameters = Parameters(idle, upper, idle, start, start, (layer,), step=spacing)

    def bands(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(g,) the lower and the upper end of each band, p.u."""
        centre, half = 1 + VOLTAGE_UNIT * values, _BAND_STEPS * np.abs(self.step) / 2
        idle = values < self.parameters.lower + self.parameters.step / 2
        return np.where(idle, _OPEN_BAND[0], centre - half), np.where(idle, _OPEN_BAND[1], centre + half)

    def next_positions(self, values: np.ndarray, positions: np.ndarray, vm: np.ndarray) -> np.ndarray:
        low, high = self.bands(values)
        raise_by = (vm < low[:, None]).astype(int) - (vm > high[:, None])
        moved = positions + raise_by * np.sign(self.step).astype(int)[:, None]
        return np.clip(moved, self.lowest[:, None], self.highest[:, None])

    def settings(self, values: np.ndarray) -> Settings:
        rows = zip(self.groups, *self.bands(values), self.buses.tolist(), strict=True)
        return {
            changer.key: {"vm_lower_pu": float(low), "vm_upper_pu": float(high), "bus": bus}
            for group, low, high, bus in rows
            for changer in group.changers.values()
        }

    def values_from(self, settings: Settings) -> np.ndarray:
        rows = [settings[group.leader.key] for group in self.groups]
        low, high = np.array([(row["vm_lower_pu"], row["vm_upper_pu"]) for row in rows], dtype=float).T
        return np.where(low == _OPEN_BAND[0], self.parameters.neutral, ((low + high) / 2 - 1) / VOLTAGE_UNIT)


def _groups(grid: Grid, regulating: bool) -> tuple[tuple[TapGroup, ...], tuple[str, ...]]:
    """The groups that a rule moves, and the notes on them."""
    groups, assumed = [], []
    left_out: list[str] = []
    for group in tap_groups(grid):
        names = {f"{tap.element} {tap.index}": tap for tap in group.changers.values()}
        if regulating and group.step == 0:
            left_out.extend(names)
        else:
            groups.append(group)
            assumed += [name for name, tap in names.items() if tap.assumed_ratio]
    if not groups and grid.phases is not None and grid.phases.by_name:
        raise InputError(
            "taps has nothing to act on: it moves no transformer that has a RegControl, and of the others "
            "only those at the source, with sub=yes, or with MinTap, MaxTap or NumTaps. Give one of these."
        )
    if not groups:
        raise InputError(
            "taps has nothing to act on: no transformer has a range of ratios that moves a voltage. Give one "
            "tap_min, tap_max and tap_step_percent, or choose a rule for plants, such as cap."
        )
    remarks = {
        'With no tap_changer_type, these taps are taken as "Ratio", and apply sets that': assumed,
        "These taps move no voltage that is free, so they get no regulator": left_out,
    }
    return tuple(groups), tuple(f"{remark}: {some(which)}." for remark, which in remarks.items() if which)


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
