"""How much new generation, or load, each bus can take at a stated reliability."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gridro.algorithm import Termination
from gridro.api.options import Options
from gridro.api.result.document import versions
from gridro.api.types import FilePath, Network, Table
from gridro.grid.assumptions import assumed_case
from gridro.grid.case import Operation
from gridro.grid.scenarios.times import blocks_of
from gridro.io.atomic import check_folder
from gridro.notes import warning
from gridro.progress import heartbeat, log_count
from gridro.report.hosting.map import drawing_of
from gridro.studies.hosting.connection import HOLDS, NO_FLOW, Connection, NewUnit, fixed_rules
from gridro.studies.hosting.inputs import read_buses, read_with_profile, with_peak_of_one
from gridro.studies.hosting.requirement import Requirement, requirement_for
from gridro.studies.hosting.search import CapacitySearch
from gridro.studies.hosting.together import JointSizing
from gridro.studies.runner.tables import save_study, table_from

COLUMNS = {"index": int, "name": object, "capacity_mw": float, "limit": object, "joint_rate": float}
_NOTABLE = 0.01  # of the peak: a plant's own consumption at rest is less
_ABOUT_THE_SUM = {
    Termination.CONVERGED: "Their sum is a local optimum.",
    Termination.ROUND_LIMIT: "Their sum may not be the largest, as the search ran out of rounds.",
    Termination.SOLVER_FAILED: "Their sum may not be the largest, as a linear program failed in HiGHS.",
}
_NO_LIMITS = warning(
    "Warning: the network has no limits. Give it min_vm_pu, max_vm_pu and max_loading_percent."
)


@heartbeat("Finding hosting capacities")
def hosting(
    network: Network,
    samples: Table,
    *,
    profile: str | os.PathLike[str],
    buses: Iterable[int] | str | int | None = None,
    load: bool = False,
    together: bool = False,
    controls: Sequence[str] | str | None = None,
    reliability: float | None = None,
    confidence: float = 0.95,
    k: int | None = None,
    block: str | None = None,
    drop_missing: bool = False,
    out: FilePath | None = None,
) -> pd.DataFrame:
    """Find how large a new plant, or a new load, each bus can take.

    A bus's capacity is the size, rising from zero, at which the grid's limits stop holding all at once with
    the stated reliability. The rest of the grid stays at its own setpoints, and is not curtailed.

    Parameters
    ----------
    network, samples
        As for `solve`.
    profile
        The header of a column of the samples, such as "sgen.0.p_mw" or "Roof PV", or "flat". The column need
        not belong to an element. Or the file of a yield simulator (PVGIS, PVWatts, renewables.ninja),
        matched to the samples by time. The new unit gives its size times this, scaled to a peak of 1.
    buses
        Indices of buses. By default, all that are energised.
    load
        Connect a load in place of a plant.
    together
        Size all these buses at once, for the largest sum. By default each is the only new one.
    controls
        Fixed rules for the new plant, such as ["cap=0.7", "volt-var=vde4105"].
    reliability, confidence, k, block, drop_missing
        As for `solve`.
    out
        A folder for hosting.json, hosting.csv and hosting.html.

    Returns
    -------
    DataFrame
        One row a bus: `index`, `name`, `capacity_mw` (NaN where no limit is reached), the `limit` that sets
        it, and the `joint_rate` in the samples at that size. With `together`, also `alone_mw`. Its `attrs`
        hold the `status`, `k`, the `certificate` and the `notes`. If the grid already fails, the status is
        "infeasible" and every capacity is 0.

    Raises
    ------
    InputError
        If an input cannot be used, such as an unknown bus, a profile of zeros or a rule that needs tuning.
    """
    options = Options(reliability, confidence, k, controls=controls, block=block)
    problems = options.problems()
    if load and controls is not None:
        problems.append("Control rules are for a new plant, and not for a load. Leave them out.")
    if out is not None:
        problems.attempt(check_folder, out)
    profile = os.fspath(profile) if isinstance(profile, os.PathLike) else profile
    inputs, values = read_with_profile(network, samples, profile, drop_missing, problems)
    assert inputs.samples is not None
    names, blocks = options.operation().controls or (), blocks_of(inputs.samples, block, values)
    sites = problems.attempt(read_buses, buses, inputs.grid)
    shape = problems.attempt(with_peak_of_one, values, profile)
    rules = problems.attempt(fixed_rules, inputs.grid, names)
    requirement = problems.attempt(requirement_for, blocks, options.asked_reliability, confidence, k)
    problems.stop()
    assert sites is not None and shape is not None and rules is not None and requirement is not None

    case, assumptions = assumed_case(inputs.grid, inputs.samples, Operation(controls=()))
    nodes, site_of_bus = np.unique(sites[:, 1], return_inverse=True)
    with threadpool_limits(1):
        unit = NewUnit(shape, -1.0 if load else 1.0, names)
        connection = Connection.of(case, inputs.samples, unit, nodes)
        found, verdict, on_sizes = _study(connection, requirement, together)
    rows = found.iloc[site_of_bus].assign(index=sites[:, 0])
    rows["name"] = np.where(case.grid.nodes.bus[sites[:, 1]] == sites[:, 0], rows["name"], "")
    if together:  # buses that a switch joins are one site, which must count once in the sum
        rows.loc[rows.index.duplicated() & rows["capacity_mw"].notna(), "capacity_mw"] = 0.0

    is_solved = verdict["status"] == "feasible"
    is_certified = requirement.certified and is_solved and not together
    notes = [*requirement.notes, *blocks.notes, *on_sizes, *_remarks(connection, bool(rules.sets_q.any()))]
    if k is not None and reliability is not None:
        notes.insert(0, f"k = {k} was given, so the reliability {reliability:g} is not used.")
    notes += [*inputs.notes, *assumptions, *case.notes]
    about = verdict | {
        "name": inputs.grid.name,
        "profile": profile,
        "load": bool(load),
        "together": bool(together),
        "controls": names,
        "k": round(found["joint_rate"].min() * len(shape))
        if requirement.by_blocks and is_solved
        else requirement.k,
        "samples": len(shape),
        "reliability": requirement.reliability,
        "confidence": confidence,
        "certificate": _certificate(requirement) if is_certified else None,
        "narrowed_by": requirement.narrowing,
        "notes": notes,
        "provenance": {"versions": versions(), "seed": 0, "inputs": inputs.hashes},
        "drawing": drawing_of(case.grid),
    }
    table = table_from(rows.to_dict("records"), COLUMNS | ({"alone_mw": float} if together else {}), about)
    if out is not None:
        from gridro.report.hosting.page import hosting_page  # matplotlib is slow to import

        save_study(out, "hosting", table, "buses", hosting_page(table))
    return table


def _study(
    connection: Connection, requirement: Requirement, together: bool
) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    """One row for each site, the keys that say how the grid fares as it is, and warnings."""
    grid, count, places = connection.case.grid, len(connection), np.arange(len(connection.sites))
    before = connection.at(places[:0]).solve(np.zeros(0), np.arange(count))
    broken, is_hard = np.isin(np.arange(count), before.samples), before.is_hard
    message = f"With nothing new, all limits hold at once in {count - broken.sum():,} of {count:,} samples"
    verdict = {"status": "feasible", "message": f"{message}.", "joint_rate": 1 - broken.mean()}
    sites = pd.DataFrame({"name": grid.nodes.name[grid.units.node[connection.sites]]})
    sites = sites.assign(capacity_mw=np.inf, limit=None, joint_rate=verdict["joint_rate"])
    search, notes = CapacitySearch(requirement, broken, connection.unit.profile), []
    if is_hard.any() or not requirement.passes(broken):
        causes = before.causes[is_hard] if is_hard.any() else before.causes
        distinct, often = np.unique(causes, return_counts=True)
        cause = distinct[often.argmax()] if broken.any() else HOLDS
        sites = sites.assign(capacity_mw=0.0, limit=_limit_text(connection, cause))
        lack = _lack(requirement, broken, is_hard)
        verdict |= {"status": "infeasible", "message": f"{message}, and {lack}."}
    elif len(connection.case.limits):
        sites = sites[["name"]].join(_size_each(connection, search))
    sites["alone_mw"] = sites["capacity_mw"]
    if together and verdict["status"] == "feasible":
        notes = [_size_together(sites, connection, search)]
    sizes = ["capacity_mw", "alone_mw"]
    sites[sizes] = sites[sizes].replace(np.inf, np.nan)
    return sites, verdict, notes


def _lack(requirement: Requirement, broken: np.ndarray, is_hard: np.ndarray) -> str:
    if is_hard.any():
        return f"a hard limit breaks in {is_hard.sum():,}"
    if broken.sum() > requirement.allowed:
        return f"{requirement.k:,} are needed"
    return f"{requirement.blocks.count} {requirement.blocks.description} like these are too little proof"


def _size_each(connection: Connection, search: CapacitySearch) -> pd.DataFrame:
    capacities, limits, rates = [], [], []
    for place in range(len(connection.sites)):
        log_count(place, len(connection.sites), "buses")
        alone = connection.at(np.array([place]))
        found = search.find(alone, np.ones(1))
        capacities.append(found.total)
        limits.append(_limit_text(alone, found.cause))
        rates.append(1 - found.broken.mean())
    log_count(len(rates), len(rates), "buses")
    return pd.DataFrame(
        {"capacity_mw": capacities, "limit": pd.Series(limits, dtype=object), "joint_rate": rates}
    )


def _size_together(sites: pd.DataFrame, connection: Connection, search: CapacitySearch) -> str:
    """A site with no capacity alone gets none, and one with no limit takes no part. Returns a warning."""
    alone, termination = sites["alone_mw"].to_numpy(), Termination.CONVERGED
    rows = np.flatnonzero(np.isfinite(alone) & (alone > 0))
    if len(rows) > 1:
        part = connection.at(rows)
        found = JointSizing(part, search, alone[rows]).solve()
        sites.loc[rows, "capacity_mw"], termination = found.sizes, found.termination
        sites.loc[rows, "limit"] = [_limit_text(part, cause) for cause in found.cause]
        sites.loc[rows, "joint_rate"] = 1 - found.broken.mean()
    return warning(
        "Warning: the sizes are fitted to these samples, so their reliability is a guide and is not "
        f"certified. {_ABOUT_THE_SUM[termination]}"
    )


def _limit_text(connection: Connection, cause: int) -> str | None:
    if cause == HOLDS:
        return None
    return "no power flow" if cause == NO_FLOW else connection.case.limits.describe(cause)["limit"]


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


def _remarks(connection: Connection, sets_q: bool) -> list[str]:
    notes = []
    if len(connection.case.limits) == 0:
        notes.append(_NO_LIMITS)
    if (connection.unit.profile < -_NOTABLE).any():
        notes.append("The profile is negative in some samples, in which the new unit's power is reversed.")
    if not sets_q:
        notes.append("The new unit has a power factor of 1.")
    return [*notes, "The rest of the grid stays at its own setpoints and taps, and is not curtailed."]
