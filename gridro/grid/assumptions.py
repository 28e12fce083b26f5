"""What is assumed of a network once it has samples. Each assumption that applies gives a note."""

from dataclasses import replace

import numpy as np

from gridro.errors import some
from gridro.grid.case import Case, Operation, build_case
from gridro.grid.controls.choice import names_plant_rule
from gridro.grid.network.costs import with_free_plants
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.injections import map_samples
from gridro.grid.scenarios.samples import Samples

_ROUNDING = 1e-3  # samples that exceed a P limit by a smaller fraction are not worth a note


def assumed_case(grid: Grid, samples: Samples | None, operation: Operation) -> tuple[Case, list[str]]:
    """The case to solve, whose grid carries the assumptions, and the notes on them."""
    if samples is None:
        return build_case(grid, None, operation), []
    notes: list[str] = []
    plants = _plants(grid, samples, operation, notes)
    injections = map_samples(grid, samples, plants)
    own, grid = grid.units, _with_ceilings(grid, injections.given_p, notes)
    operation = replace(
        operation,
        assumed_p_min=tuple(np.flatnonzero(grid.units.p_min != own.p_min).tolist()),
        assumed_p_max=tuple(np.flatnonzero(grid.units.p_max != own.p_max).tolist()),
    )
    grid = with_free_plants(grid, injections.plants)
    case = build_case(grid, samples, operation, plants)
    if (relieved := np.flatnonzero(case.grid.units.slack_weight != own.slack_weight)).size:
        named = some(map(own.label, relieved))
        notes.append(f"The samples give the available power of these, so they share no imbalance: {named}.")
    return case, [*notes, *_plant_notes(case)]


def plant_tables(grid: Grid) -> tuple[str, ...]:
    """Those whose sampled units a rule may curtail. A balanced grid cannot tell a single phase's worth."""
    if grid.phases is None:
        return ("sgen",)
    # A PV system is always a plant. A model that has none may well stand for them by generators.
    return (
        ("sgen", "asymmetric_sgen")
        if len(grid.phases.inverters)
        else ("sgen", "asymmetric_sgen", "generator")
    )


def _plants(grid: Grid, samples: Samples, operation: Operation, notes: list[str]) -> np.ndarray:
    """(u,) the units that may be curtailed. A rule that is asked for by name reaches further."""
    units = grid.units
    sgens = np.isin(units.element, plant_tables(grid))
    if operation.controls is None or not names_plant_rule(operation.controls):
        return sgens & units.controllable
    sampled = map_samples(grid, samples).given_p
    plants = (sgens | (units.element == "gen")) & units.controllable & ~units.slack
    if not (sgens & units.controllable).any() and (sgens & sampled).any():
        if count := np.count_nonzero(sgens & sampled & (units.element != "generator")):
            notes.append(f"No sgen is controllable, so the control rules act on all {count} sampled sgens.")
        plants |= sgens
    return plants


def _with_ceilings(grid: Grid, sampled: np.ndarray, notes: list[str]) -> Grid:
    """An sgen with neither samples nor a limit is a plant that was not measured, and no endless source."""
    units = grid.units
    open_ended = (units.element == "sgen") & units.controllable & ~sampled & np.isinf(units.p_max)
    if not open_ended.any():
        return grid
    notes.append(
        "These have no samples and no max_p_mw, so they give at most their own p_mw: "
        f"{some(map(units.label, np.flatnonzero(open_ended)))}."
    )
    own = units.p * units.scaling
    p_min = np.where(open_ended & np.isinf(units.p_min), np.minimum(own, 0.0), units.p_min)
    p_max = np.where(open_ended, np.maximum(own, p_min), units.p_max)
    return replace(grid, units=replace(units, p_min=p_min, p_max=p_max))


def _plant_notes(case: Case) -> list[str]:
    units, plants, notes = case.grid.units, case.controls.plants, []
    remarks = {
        "The samples of these exceed max_p_mw, and they give no more than that": (
            plants.peak > (1 + _ROUNDING) * plants.p_max
        ),
        "The Q of these follows the control rule, and not their samples": (
            case.controls.sets_q & case.injections.given_q[plants.units]
        ),
    }
    if any(rule.needs_plants and not rule.is_linear for rule in case.controls.rules):
        unrated = np.isinf(units.p_max[plants.units]) & ~(units.sn_mva[plants.units] > 0)
        remarks["These have no max_p_mw and no sn_mva, so their rated power is the samples' peak"] = unrated
    if case.controls.sets_q.any():
        remarks["These have no range of Q, so the rule for Q leaves them out"] = ~plants.sets_own_q
    own, left = plants.inverters, case.controls.inverters
    remarks["These follow the control rules, in place of their InvControl"] = np.isin(
        plants.units, own.unit[own.has_curves & ~left.has_curves]
    )
    for remark, which in remarks.items():
        if which.any():
            notes.append(f"{remark}: {some(map(units.label, plants.units[which]))}.")
    return notes
