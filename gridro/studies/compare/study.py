"""Which remedy loses the least energy: no control, each list of control rules, and a yardstick."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import pandas as pd

from gridro.api.inputs import Inputs, read_inputs
from gridro.api.options import Options, Security, check_certify
from gridro.api.result.document import versions
from gridro.api.types import FilePath, Network, Table
from gridro.checks import Problems
from gridro.errors import InputError
from gridro.evaluation.ceiling import LOADING_FACTOR, VOLTAGE_EXCESS
from gridro.evaluation.energy import YEARLY_NOTE
from gridro.evaluation.held_out import check_columns
from gridro.grid.case import Case
from gridro.grid.controls.choice import choose_controls, read_rule_names, scope_of
from gridro.grid.controls.combined import Controls
from gridro.notes import is_warning, warning
from gridro.opf.goal import NOMINAL, Goal
from gridro.progress import heartbeat
from gridro.report.common.studies import SOLVED, standing
from gridro.report.common.words import Document
from gridro.report.compare.rows import (
    FORESIGHT,
    MOVES_NOTHING,
    NO_CONTROL,
    best_row,
    may_be_severe,
)
from gridro.studies.compare.columns import Row
from gridro.studies.compare.rows import Comparison, uncontrolled_case
from gridro.studies.runner.run import Results, Runner, Task
from gridro.studies.runner.store import Finished, Key
from gridro.studies.runner.tables import columns_of, save_study, table_from

log = logging.getLogger("gridro")

DEFAULT_HOLDOUT = 0.2
# From the bluntest curtailment to remedies that need none. Each is tried if it has something to act on.
DEFAULT_REMEDIES = ("share", "cap=equal", "cap", "cap,volt-var", "taps", "balancing")
# These count in a row's identity only if they are given, so that rows saved without them keep their names.
_LATER_OPTIONS = ("voltage_limits", "loading_limit", "unbalance_limit")
_YARDSTICK = (
    "Perfect foresight curtails only P, to a local optimum in each sample, and keeps all limits at once. "
    "A remedy that also moves Q, taps or other units can lose less."
)


@heartbeat("Comparing remedies")
def compare(
    network: Network,
    samples: Table,
    *,
    holdout: Table | float | None = None,
    controls: Iterable[Sequence[str] | str] | str | None = None,
    reliability: float | None = None,
    confidence: float = 0.95,
    k: int | None = None,
    method: str = "dro",
    certify: bool = False,
    block: str | None = None,
    security: Security | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    drop_missing: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    out: FilePath | None = None,
    phases: bool = False,
) -> pd.DataFrame:
    """Find what breaks in the grid as it is, and compare remedies by the energy that they lose.

    Parameters
    ----------
    network, samples, phases
        As for `solve`.
    holdout
        Other samples to test on, or the fraction of `samples` to set aside. The default is 0.2.
    controls
        The remedies, each a list of rules as `solve` takes it, such as ["cap", "cap,volt-var", "taps"].
        By default share, cap=equal, cap, cap with volt-var, taps and balancing, where the network has them.
    reliability, confidence, k, method, certify, block, security, seed, drop_missing
        As for `solve`.
    time_limit
        Seconds for each row, by default 120.
    jobs, scheduler
        Local processes to solve in, or the address of a Dask cluster.
    out
        A folder for compare.json, compare.csv and compare.html. Each row is saved there as it ends, so the
        same call resumes.

    Returns
    -------
    DataFrame
        The row "none", one for each remedy, and "perfect foresight" if there are plants to curtail. Costs and
        energy are means over the training samples. Rates and worst values are on the held-out ones. A remedy
        with no solution has its `status`, and in `settings` what is in the way. One that fails or runs out
        of time has the status "failed". `attrs["best"]` names the row that loses least, and
        `attrs["breaches"]` lists the limits that break with no control. If the best row leaves a severe
        breach, `attrs["within_ceiling"]` has the `rows` and the `best` of those that may not.

    Raises
    ------
    InputError
        If an input or an option cannot be used, or a remedy has nothing to act on.
    """
    options = Options(reliability, confidence, k, method, time_limit=time_limit, seed=seed)
    options = replace(options, certify=certify, block=block).with_groups(security, None)
    problems, runner = options.problems(), Runner("rows", jobs, scheduler, out)
    if samples is None:
        problems.append("A comparison needs samples of the grid's loads and generation. Give them.")
    if method == NOMINAL:
        problems.append("The nominal method promises nothing for the samples. Compare with another method.")
    problems.attempt(check_certify, options, samples is not None)
    runner.check(problems)
    remedies = None if controls is None else problems.attempt(_read_remedies, controls)
    held = DEFAULT_HOLDOUT if holdout is None and samples is not None else holdout
    inputs = read_inputs(network, samples, held, seed, drop_missing, problems, block=block, phases=phases)
    assert inputs.samples is not None and inputs.holdout is not None
    options = options.checked()
    goal, notes = _goal(options, inputs, holdout is None)
    case, assumptions = uncontrolled_case(inputs, options)
    check_columns(case, inputs.columns, inputs.holdout)
    usable = _usable(case, remedies)
    yardstick = [FORESIGHT] if len(case.controls.plants) else []

    # The case's grid carries the assumed costs, which must be the same whichever rules a row has.
    comparison = Comparison.of(replace(inputs, grid=case.grid, notes=()), options, goal)
    as_it_is, identity = comparison.as_it_is, _identity(inputs, options)
    unmoved = []
    if as_it_is.is_sound:
        unmoved = [*(name for name, controls in usable.items() if _can_do_nothing(controls)), *yardstick]
    elif yardstick:
        notes += [_YARDSTICK, YEARLY_NOTE]
    tasks = [
        _task(name, identity | {"moves": None} if name in unmoved else identity, goal)
        for name in [NO_CONTROL, *usable, *yardstick]
    ]
    results = runner.run(partial(_row, comparison, unmoved), tasks)
    rows = _with_added_cost(results.rows)

    about: dict[str, Any] = {
        "name": inputs.grid.name,
        "method": goal.method,
        "k": goal.k,
        "samples": goal.samples,
        "holdout_samples": len(inputs.holdout),
        "reliability": goal.reliability,
        "confidence": goal.confidence,
        "narrowed_by": comparison.narrowing(len(usable.keys() - unmoved)),
        "reused": results.reused,
        "provenance": identity | {"seed": seed, "inputs": inputs.hashes},
        "breaches": as_it_is.row.get("breaches"),
        "not_converged": as_it_is.row.get("not_converged"),
        "breach_calendar": as_it_is.calendar,
        "best": _best_name(rows),
        "within_ceiling": None,
    }
    read = [note for note in inputs.notes if note not in inputs.grid.notes]
    notes += [*read, *case.grid.notes, *assumptions, *case.notes, *as_it_is.notes]
    told = [*notes, *(note for of_row in results.notes for note in of_row)]
    notes += [*_notes_of_rows(results, notes), *results.warnings]
    if _needs_ceiling(rows, about, options):
        rows_within, more = _within_ceiling(comparison, rows, about, identity, runner)
        about["within_ceiling"] = {"rows": rows_within, "best": _best_name(rows_within)}
        notes += [*_notes_of_rows(more, told, " within the ceiling"), *more.warnings]
    table = table_from(rows, columns_of(Row), about | {"notes": notes})
    if out is not None:
        from gridro.report.compare.page import compare_page  # matplotlib is slow to import

        save_study(out, "compare", table, "rows", compare_page(table, case.grid))
    return table


def _identity(inputs: Inputs, options: Options) -> dict[str, Any]:
    """All that goes into a row, besides its name."""
    asked = {
        name: value
        for name, value in asdict(options).items()
        if value is not None or name not in _LATER_OPTIONS
    }
    contents = {role: hashes["content_sha256"] for role, hashes in inputs.hashes.items()}
    return {"options": asked, "inputs": contents, "versions": versions()}


def _task(name: str, identity: dict[str, Any], goal: Goal) -> Task:
    return Task(name, {"controls": name}, Key(identity | {"row": name}, goal.method, goal.k))


def _can_do_nothing(controls: Controls) -> bool:
    """A fixed rule, such as cap=0.7, acts even where no limit is near."""
    return all(len(rule.parameters) > 0 for rule in controls.rules)


def _row(comparison: Comparison, unmoved: Collection[str], name: str) -> Finished:
    """Where no limit breaks, a remedy that can do nothing is not solved, but is like no control."""
    if name not in unmoved:
        return comparison.row(name)
    return {**comparison.as_it_is.row, "controls": name, "moves": {}, "settings": MOVES_NOTHING}, []


def _with_added_cost(rows: Sequence[Document]) -> list[Document]:
    """Each with every column. The first row is that of no control."""
    base = rows[0].get("expected_cost")
    whole: list[Document] = []
    for row in rows:
        cost = row.get("expected_cost")
        added = None if base is None or cost is None else cost - base
        whole.append({key: row.get(key) for key in Row.__annotations__} | {"added_cost": added})
    return whole


def _best_name(rows: Sequence[Document]) -> str | None:
    return None if (best := best_row(rows)) is None else best["controls"]


def _needs_ceiling(rows: Sequence[Document], about: Document, options: Options) -> bool:
    """The user's hard limits take the place of the ceiling, so with both kinds the rows are within it."""
    if options.hard_loading is not None and options.hard_voltage is not None:
        return False
    return (best := best_row(rows)) is not None and may_be_severe(best, about)


def _within_ceiling(
    comparison: Comparison,
    rows: Sequence[Document],
    about: Document,
    identity: dict[str, Any],
    runner: Runner,
) -> tuple[list[Document], Results]:
    """All rows with the ceiling as hard limits, and those that had to be solved for it.

    A row that keeps the ceiling already stays as it is. So does one with no solution: more limits give none.
    """
    identity = identity | {"ceiling": [LOADING_FACTOR, VOLTAGE_EXCESS]}
    names = [row["controls"] for row in rows if standing(row) == SOLVED and may_be_severe(row, about)]
    log.info("The best row leaves a severe breach. Solving again, within the ceiling")
    tasks = [_task(name, identity, comparison.goal) for name in names]
    results = runner.run(replace(comparison, within_ceiling=True).row, tasks)
    solved = dict(zip(names, results.rows, strict=True))
    return _with_added_cost([solved.get(row["controls"], row) for row in rows]), results


def _read_remedies(given: Any) -> list[str]:
    """Each in the one spelling that is saved. No control is always a row, so it may be named or not."""
    lists = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    problems = (
        Problems() if lists else Problems(["There are no remedies to compare. Give some, such as cap."])
    )
    named = [each for each in lists if not (isinstance(each, str) and each.strip().lower() == NO_CONTROL)]
    remedies = [problems.attempt(read_rule_names, each) for each in named]
    problems.stop()
    return list(dict.fromkeys(",".join(names) for names in remedies if names))


def _goal(options: Options, inputs: Inputs, is_default_split: bool) -> tuple[Goal, list[str]]:
    said = f"No holdout was given, so {DEFAULT_HOLDOUT:.0%} of the samples test the remedies, and fit none."
    try:
        goal, notes = options.goal(len(inputs.samples or ()))
    except InputError as error:
        raise InputError(f"{error} {said}" if is_default_split else str(error)) from None
    return goal, [said, *notes] if is_default_split else notes


def _usable(case: Case, remedies: list[str] | None) -> dict[str, Controls]:
    """The remedies that were asked for, or else the default ones that have something to act on."""
    scope, problems = scope_of(case.grid, case.injections), Problems()
    wanted = DEFAULT_REMEDIES if remedies is None else remedies
    built = {name: problems.attempt(choose_controls, scope, name.split(",")) for name in wanted}
    usable = {name: controls for name, controls in built.items() if controls is not None}
    if remedies is not None:
        problems.stop()
    elif not usable:
        raise InputError(
            "This network has no remedy to compare. Add samples of its plants, such as sgen.0.p_mw, give a "
            "transformer a range of taps, or make a generator controllable."
        )
    return usable


def _notes_of_rows(results: Results, common: list[str], scope: str = "") -> list[str]:
    """Those that are not `common`. One that holds for only some remedies, or in some `scope`, names them."""
    warnings: set[str] = set()
    owners, solved, merged = defaultdict(list), set(), []
    for row, notes in zip(results.rows, results.notes, strict=True):
        # The first saved rows list their warnings apart from their notes.
        warnings.update(filter(is_warning, notes), row.get("warnings", ()))
        if notes and row.get("expected_cost") is not None:
            solved.add(row["controls"])
        for note in notes:
            if note not in common:
                owners[note].append(row["controls"])
    for note, names in owners.items():
        text = note
        if scope or not (solved and solved <= set(names)):
            lead = "Warning: with" if note in warnings else "With"
            text = f"{lead} {' or '.join(names)}{scope}: {note.removeprefix('Warning: ')}"
        merged.append(warning(text) if note in warnings else text)
    return merged
