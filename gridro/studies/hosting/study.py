"""How much new generation, or load, each bus can take at a stated reliability."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gridro.api.options import Options, Security
from gridro.api.result.document import versions
from gridro.api.types import FilePath, Network, Table
from gridro.documents import plain_index
from gridro.grid.assumptions import assumed_case
from gridro.grid.scenarios.times import blocks_of
from gridro.io.atomic import check_folder
from gridro.io.findings import counted
from gridro.progress import heartbeat
from gridro.report.hosting.map import drawing_of
from gridro.studies.hosting import remarks
from gridro.studies.hosting.connection import Connection, NewUnit, fixed_rules
from gridro.studies.hosting.inputs import read_buses, read_phase, read_with_profile, with_peak_of_one
from gridro.studies.hosting.requirement import Requirement, requirement_for
from gridro.studies.hosting.search import Baseline, CapacitySearch
from gridro.studies.hosting.sites import Site, all_together, each_alone, with_no_limits, with_no_room
from gridro.studies.runner.tables import save_study, table_from

COLUMNS = {"index": int, "name": object, "capacity_mw": float, "limit": object, "joint_rate": float}
_SEVERITY = {"firm_mw": float, "within_ceiling_mw": float, "ceiling_limit": object}
_SEVERITY |= {"not_converged": int, "worst_seen": object}


@heartbeat("Finding hosting capacities")
def hosting(
    network: Network,
    samples: Table,
    *,
    profile: str | os.PathLike[str],
    buses: Iterable[int | str] | str | int | None = None,
    load: bool = False,
    together: bool = False,
    controls: Sequence[str] | str | None = None,
    reliability: float | None = None,
    confidence: float = 0.95,
    k: int | None = None,
    block: str | None = None,
    drop_missing: bool = False,
    out: FilePath | None = None,
    security: Security | None = None,
    phases: bool = False,
    phase: int | str | None = None,
) -> pd.DataFrame:
    """Find how large a new plant, or a new load, each bus can take.

    A bus's capacity is the size, rising from zero, at which the grid's limits stop holding all at once with
    the stated reliability. That says how often they break, and not how badly. So each bus also gets the size
    with no severe breach in any sample, and the firm size, with no breach at all. The rest of the grid stays
    at its own setpoints, and is not curtailed.

    Parameters
    ----------
    network, samples, phases
        As for `solve`.
    profile
        The header of a column of the samples, such as "sgen.0.p_mw" or "Roof PV", or "flat". The column need
        not belong to an element. Or "pv", "wind" or a SimBench profile such as "WP4", for the column of the
        largest such unit. Or the file of a yield simulator (PVGIS, PVWatts, renewables.ninja), matched to
        the samples by time. The new unit gives its size times this, scaled to a peak of 1.
    buses
        Indices of buses, or the names of an OpenDSS model's. By default, all that are energised.
    phase
        On a grid with phases, the one to connect to: 1, 2, 3 or "all". By default the new unit's power is
        split equally among all that its bus has.
    load
        Connect a load in place of a plant.
    together
        Size all these buses at once, for the largest sum. By default each is the only new one.
    controls
        Fixed rules for the new plant, such as ["cap=0.7", "volt-var=vde4105"].
    reliability, confidence, k, block, drop_missing, security
        As for `solve`.
    out
        A folder for hosting.json, hosting.csv and hosting.html.

    Returns
    -------
    DataFrame
        One row a bus: `index`, `name`, `capacity_mw` (NaN where no limit is reached), the `limit` that sets
        it, and `joint_rate`, `worst_seen` and `not_converged` in the samples at that size. Below it lie
        `within_ceiling_mw`, with the `ceiling_limit` that sets it, and `firm_mw`. With `together`, also
        `alone_mw`. Its `attrs` hold the `status` and the `breaches` with nothing new, `k`, the `certificate`
        and the `notes`. If the grid already fails, the status is "infeasible" and every size is 0.

    Raises
    ------
    InputError
        If an input cannot be used, such as an unknown bus, a profile of zeros or a rule that needs tuning.
    """
    options = Options(reliability, confidence, k, controls=controls, block=block).with_groups(security, None)
    problems = options.problems()
    if load and controls is not None:
        problems.append("Control rules are for a new plant, and not for a load. Leave them out.")
    if out is not None:
        problems.attempt(check_folder, out)
    profile = os.fspath(profile) if isinstance(profile, os.PathLike) else profile
    inputs, values, on_profile = read_with_profile(network, samples, profile, drop_missing, problems, phases)
    assert inputs.samples is not None
    names, blocks = options.operation().controls or (), blocks_of(inputs.samples, block, values)
    on_phase = problems.attempt(read_phase, phase, inputs.grid)
    sites = problems.attempt(read_buses, buses, inputs.grid, on_phase)
    shape = problems.attempt(with_peak_of_one, values, profile)
    rules = problems.attempt(fixed_rules, inputs.grid, names)
    requirement = problems.attempt(requirement_for, blocks, options.asked_reliability, confidence, k)
    problems.stop()
    assert sites is not None and shape is not None and rules is not None and requirement is not None

    case, assumptions = assumed_case(inputs.grid, inputs.samples, replace(options.operation(), controls=()))
    nodes, first_bus, site_of_bus = np.unique(sites[:, 1], return_index=True, return_inverse=True)
    index = case.grid.bus_index(sites[:, 0])
    with threadpool_limits(1):
        unit = NewUnit(shape, -1.0 if load else 1.0, names, on_phase)
        connection = Connection.of(case, inputs.samples, unit, nodes)
        found, verdict, on_sizes = _study(connection, requirement, together)
        on_sizes = [
            *remarks.on_severe_capacities(connection, found, index[first_bus], together),
            *on_sizes,
        ]
    rows = []
    for at, ((bus, node), place) in enumerate(zip(sites.tolist(), site_of_bus, strict=True)):
        name = case.grid.nodes.name[node] if case.grid.nodes.bus[node] == bus else ""
        # Buses that a switch joins are one site, which must count once in a sum.
        is_repeat = together and at != first_bus[place]
        rows.append({"index": plain_index(index[at]), "name": name, **_row(found[place], is_repeat)})

    is_solved = verdict["status"] == "feasible"
    is_certified = requirement.certified and is_solved and not together
    notes = [*on_profile, *requirement.notes, *blocks.notes, *on_sizes]
    notes += remarks.on_the_connection(connection, bool(rules.sets_q.any()))
    if buses is None and (lacking := len(case.grid.buses) - len(sites)):
        notes.append(f"Left out {counted(lacking, 'bus')} with no phase {on_phase or 'conductor'}.")
    if k is not None and reliability is not None:
        notes.insert(0, f"k = {k} was given, so the reliability {reliability:g} is not used.")
    # The case's grid has the notes on limits that were given, and none on those that they replace.
    notes += [note for note in inputs.notes if note not in inputs.grid.notes]
    notes += [*case.grid.notes, *assumptions, *case.notes]
    about = verdict | {
        "name": inputs.grid.name,
        "profile": profile,
        "load": bool(load),
        "together": bool(together),
        "controls": names,
        "outages": case.outages,
        "security": _given(options),
        "k": round(min(site.joint_rate for site in found) * len(shape))
        if requirement.by_blocks and is_solved
        else requirement.k,
        "samples": len(shape),
        "reliability": requirement.reliability,
        "confidence": confidence,
        "certificate": _certificate(requirement) if is_certified else None,
        "narrowed_by": requirement.narrowing,
        "notes": notes,
        "provenance": {"versions": versions(), "seed": 0, "inputs": inputs.hashes},
        "drawing": drawing_of(case.grid, [limit for site in found for limit in site.limits]),
    }
    if case.grid.phases is not None:
        about["phase"] = on_phase or "all"
    columns = COLUMNS | ({"index": object} if index.dtype == object else {})
    table = table_from(rows, columns | ({"alone_mw": float} if together else {}) | _SEVERITY, about)
    if out is not None:
        from gridro.report.hosting.page import hosting_page  # matplotlib is slow to import

        save_study(out, "hosting", table, "buses", hosting_page(table))
    return table


def _study(
    connection: Connection, requirement: Requirement, together: bool
) -> tuple[list[Site], dict[str, Any], list[str]]:
    """Each site's sizes, the keys that say how the grid fares as it is, and warnings."""
    baseline, count = Baseline.of(connection), len(connection)
    broken, is_hard = baseline.broken, baseline.found.is_hard
    message = f"With nothing new, all limits hold at once in {count - broken.sum():,} of {count:,} samples"
    verdict = {
        "status": "feasible",
        "message": f"{message}.",
        "joint_rate": 1 - broken.mean(),
        "not_converged": baseline.seen.not_converged,
        "breaches": connection.unchanged.breaches(np.zeros(0)) if broken.any() else [],
    }
    if is_hard.any() or not requirement.passes(broken):
        verdict |= {
            "status": "infeasible",
            "message": f"{message}, and {_lack(requirement, broken, is_hard)}.",
        }
        return with_no_room(connection, baseline), verdict, []
    search = CapacitySearch(requirement, baseline, connection.unit.profile)
    if len(connection.case.limits):
        sites = each_alone(connection, search)
    else:
        sites = with_no_limits(connection, baseline)
    if not together:
        return sites, verdict, []
    sites, termination = all_together(connection, search, sites)
    return sites, verdict, [remarks.on_fitted_sizes(termination)]


def _row(site: Site, is_repeat: bool) -> dict[str, Any]:
    def size(mw: float) -> float:
        if np.isinf(mw):
            return np.nan
        return 0.0 if is_repeat else mw

    has_capacity = np.isfinite(site.capacity)
    return {
        "capacity_mw": size(site.capacity),
        "limit": site.cause and site.cause.text,
        "joint_rate": site.joint_rate,
        "alone_mw": np.nan if np.isinf(site.alone) else site.alone,
        "firm_mw": size(site.firm),
        "within_ceiling_mw": size(site.within_ceiling),
        "ceiling_limit": site.ceiling_cause and site.ceiling_cause.text,
        "not_converged": site.seen.not_converged if has_capacity else 0,
        "worst_seen": site.seen.extremes if has_capacity else None,
    }


def _given(options: Options) -> dict[str, Any]:
    """The security options, in the one spelling that is saved."""
    checked = options.checked()
    return {field.name: getattr(checked, field.name) for field in fields(Security)}


def _lack(requirement: Requirement, broken: np.ndarray, is_hard: np.ndarray) -> str:
    if is_hard.any():
        return f"a hard limit breaks in {is_hard.sum():,}"
    if broken.sum() > requirement.allowed:
        return f"{requirement.k:,} are needed"
    return f"{requirement.blocks.count} {requirement.blocks.description} like these are too little proof"


def _certificate(requirement: Requirement) -> dict[str, Any]:
    certificate: dict[str, Any] = {
        "certified": True,
        "reliability": requirement.reliability,
        "confidence": requirement.confidence,
        "samples": int(requirement.blocks.counted.sum()),
        "blocks": requirement.blocks.count,
        "block": None if requirement.blocks.independent else requirement.blocks.description,
    }
    if requirement.narrowing:
        certificate["narrowed_by"] = requirement.narrowing
    return certificate
