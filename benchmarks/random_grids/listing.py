"""The settings that a study's decisions allow: every tap position, and even steps of all the others."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.random_grids.flow import PowerFlow
from benchmarks.random_grids.rules import Setting

# The standard curves of docs/methods.md: voltages in p.u., and parts of rated power.
VOLT_VAR = {
    "vde4105": [(0.93, 0.33), (0.97, 0), (1.03, 0), (1.07, -0.33)],
    "ieee1547b": [(0.92, 0.44), (0.98, 0), (1.02, 0), (1.08, -0.44)],
    "as4777a": [(207 / 230, 0.44), (220 / 230, 0), (240 / 230, 0), (258 / 230, -0.60)],
}
VOLT_WATT = {"ieee1547": [(1.06, 1), (1.10, 0.2)], "as4777a": [(253 / 230, 1), (260 / 230, 0.2)]}
_RAMP = 0.04  # p.u., of a tuned curve
_USUAL_Q = 0.33  # of rated power, for a plant with no Q limits
_BAND_STEPS = 1.5  # the width of a regulator's band
_VOLTAGES = (0.9, 1.12)  # p.u.: where bands and curves are tried
_MOST_STEPS = 101  # of one decision


@dataclass(frozen=True)
class Choice:
    """Alternatives, of which a setting takes one. The first does least."""

    decisions: int  # the numbers that gridro chooses here, which is none for a fixed rule
    alternatives: list[Setting]


def decisions(flow: PowerFlow) -> int:
    count = sum(choice.decisions for choice in choices(flow, steps=2))
    if "balancing" in flow.study.rules:
        count += 2  # the factors of the gen and the slack, which are never listed
    return count


def listed(flow: PowerFlow, most: int) -> list[Setting]:
    """All combinations, in the finest steps that give at most so many. No tap position is left out."""
    steps = 3
    while steps < _MOST_STEPS:
        finer = steps + 1 + steps // 8
        if math.prod(len(choice.alternatives) for choice in choices(flow, finer)) > most:
            break
        steps = finer
    return [merged(parts) for parts in itertools.product(*(c.alternatives for c in choices(flow, steps)))]


def merged(parts: Iterable[Setting]) -> Setting:
    return {key: value for part in parts for key, value in part.items()}


def choices(flow: PowerFlow, steps: int) -> list[Choice]:
    return [
        *_curtailment(flow, steps),
        *(_reactive_power(flow, plant, steps) for plant in flow.sgens),
        *_taps(flow, steps),
        *_generation(flow, steps),
    ]


def rated_power(flow: PowerFlow, plant: Any) -> float:
    return next(mw for mw in (plant.max_p_mw, plant.sn_mva, _peak(flow, plant)) if not math.isnan(mw))


def _peak(flow: PowerFlow, plant: Any) -> float:
    return flow.powers[len(flow.loads) + plant.Index].max()


def _curtailment(flow: PowerFlow, steps: int) -> list[Choice]:
    rules, found = flow.study.rules, []
    rated = {plant.Index: rated_power(flow, plant) for plant in flow.sgens}
    fractions = np.linspace(1, 0, steps)
    for rule, field, whole in (("share", "share", dict.fromkeys(rated, 1.0)), ("cap", "cap_mw", rated)):
        if rule not in rules:
            continue
        groups = [[plant] for plant in rated] if rules[rule] == "" else [list(rated)]
        is_tuned = rules[rule] in ("", "equal")
        tried = fractions if is_tuned else [float(rules[rule])]
        for group in groups:
            alternatives = [{("sgen", i, field): part * whole[i] for i in group} for part in tried]
            found.append(Choice(int(is_tuned), alternatives))
    if "volt-watt" in rules:
        if variant := rules["volt-watt"]:
            curves = [VOLT_WATT[variant]]
        else:
            curves = [[(start, 1), (start + _RAMP, 0)] for start in np.linspace(*_VOLTAGES[::-1], steps)]
        for plant in flow.sgens:
            mw = rated[plant.Index]
            if not variant:  # a tuned curve cuts nothing until the voltage rises
                mw = np.fmin(max(mw, _peak(flow, plant)), plant.max_p_mw)
            alternatives = [
                {("sgen", plant.Index, "volt_watt"): np.multiply(each, [1, mw])} for each in curves
            ]
            found.append(Choice(int(not variant), alternatives))
    return found


def _reactive_power(flow: PowerFlow, plant: Any, steps: int) -> Choice:
    rules, rated, unit = flow.study.rules, rated_power(flow, plant), ("sgen", plant.Index)
    least, most = plant.min_q_mvar, plant.max_q_mvar
    if least == most:
        return Choice(0, [{}])
    if math.isnan(most):
        least, most = -_USUAL_Q * rated, _USUAL_Q * rated
    if "cos-phi-p" in rules:
        curve = [(0, 1), (rated / 2, 1), (rated, float(rules["cos-phi-p"] or 0.95))]
        return Choice(0, [{(*unit, "cos_phi_p"): curve}])
    if rules.get("volt-var"):
        return Choice(0, [{(*unit, "volt_var"): np.multiply(VOLT_VAR[rules["volt-var"]], [1, rated])}])
    if "volt-var" in rules:
        ends = np.linspace(*_VOLTAGES, steps).tolist()
        bands = [(low, high) for low in ends for high in ends[::-1] if low <= high]
        curves = [[(low - _RAMP, most), (low, 0), (high, 0), (high + _RAMP, least)] for low, high in bands]
        return Choice(2, [{(*unit, "volt_var"): curve} for curve in curves])
    if plant.controllable:
        return Choice(1, [{(*unit, "q_mvar"): q} for q in (0.0, *np.linspace(least, most, steps))])
    return Choice(0, [{}])


def _taps(flow: PowerFlow, steps: int) -> list[Choice]:
    if "taps" not in flow.study.rules:
        return []
    transformers, found = [branch for branch in flow.branches if branch.element == "trafo"], []
    # Buses are numbered from the source outwards, and parallel transformers have the same taps.
    for bus in sorted({max(branch.ends) for branch in transformers}):
        group = [branch for branch in transformers if max(branch.ends) == bus]
        if flow.study.rules["taps"] == "regulate":
            half = _BAND_STEPS * abs(np.mean([branch.tap_step(bus) for branch in group])) / 2
            centres = (1.0, *np.linspace(*_VOLTAGES, steps))
            rows = [{"vm_lower_pu": vm - half, "vm_upper_pu": vm + half, "bus": bus} for vm in centres]
        else:
            positions = sorted(group[0].admittance, key=lambda position: abs(position - group[0].own))
            rows = [{"tap_pos": position} for position in positions]
        alternatives = [
            {("trafo", branch.index, field): value for branch in group for field, value in row.items()}
            for row in rows
        ]
        found.append(Choice(1, alternatives))
    return found


def _generation(flow: PowerFlow, steps: int) -> list[Choice]:
    gen = flow.gen
    if gen is None or not gen.controllable:
        return []
    bus = flow.study.net.bus.loc[gen.bus]
    powers = (gen.p_mw, *np.linspace(gen.min_p_mw, gen.max_p_mw, steps))
    voltages = (gen.vm_pu, *np.linspace(bus.min_vm_pu, bus.max_vm_pu, steps))
    return [
        Choice(1, [{("gen", 0, "p_mw"): p} for p in powers]),
        Choice(1, [{("gen", 0, "vm_pu"): vm} for vm in voltages]),
    ]
