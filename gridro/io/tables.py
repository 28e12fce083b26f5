"""Read samples of a grid's loads and generation, or their statistics."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gridro.errors import InputError, some
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.samples import Samples, Stats
from gridro.io.findings import Findings, counted
from gridro.io.profiles import has_profiles, open_profiles
from gridro.io.tabular.combine import combine
from gridro.io.tabular.dates import DAY, Timeline
from gridro.io.tabular.gather import gather
from gridro.io.tabular.headers import Catalogue, Meaning
from gridro.io.tabular.memory import system_allocator
from gridro.io.tabular.numbers import holds_numbers, name_cells, read_numbers
from gridro.io.tabular.plausibility import check_values
from gridro.io.tabular.repeats import copies, copies_note
from gridro.io.tabular.sheet import Sheet
from gridro.io.tabular.stats import parse_stats
from gridro.io.tabular.timeline import (
    NoTimes,
    energy_step,
    find_timeline,
    holds_times,
    in_repeated_hour,
    show_step,
    usual_step,
)
from gridro.io.tabular.vocabulary import is_aside, is_label, loosely_stated
from gridro.notes import warning

PROFILES = "profiles"  # the source that stands for the network's own time series

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series | Mapping[Any, Any]

_SUMMARY = (
    r"(?i)^\W*((grand |sub)?totals?|sum(me)?|gesamt|mean|average|avg|min(imum)?|max(imum)?|std|count)\W*$"
)


@system_allocator()
def read_samples(
    source: TableSource | Samples,
    grid: Grid,
    *,
    drop_missing: bool = False,
    net: Mapping[str, Any] | None = None,
) -> Samples:
    """Read samples, and check them against the grid.

    Parameters
    ----------
    source
        A file, a folder of tables, a DataFrame, a dictionary of DataFrames as SimBench and pandapower's
        OutputWriter keep them, or "profiles" for the time series in `net`.
    grid
        The grid whose units the table names.
    drop_missing
        Leave out rows with a missing value, which are otherwise an error.
    net
        The pandapowerNet behind the grid, if there is one.

    Returns
    -------
    Samples
        In MW, Mvar and p.u., with their times where the table has dates.

    Raises
    ------
    InputError
        With every problem found, each with its fix.
    """
    if isinstance(source, Samples):
        return _checked_again(source, grid, drop_missing)
    catalogue, findings = Catalogue(grid), Findings()
    if _means_profiles(source, net):
        sheet = open_profiles(net, catalogue, findings)
    else:
        sheet = gather(source, catalogue, findings)
    _require_table(sheet, catalogue, findings)
    findings.notes.extend(sheet.notes)
    candidates, time_columns = _set_aside_labels(sheet, catalogue, findings)
    resolved = catalogue.resolve([sheet.headers[j] for j in candidates], findings)
    wanted = [j for j, meaning in zip(candidates, resolved, strict=True) if meaning]
    meanings = [meaning for meaning in resolved if meaning]
    values, missing = read_numbers(sheet, wanted, findings)
    complete = _complete_rows(sheet, wanted, missing, drop_missing, findings)
    findings.problems.stop()

    timeline = _timeline(sheet, time_columns, any(meaning.energy for meaning in meanings), findings)
    if timeline is not None and (copied := _copied_rows(values, timeline)).any():
        findings.notes.append(copies_note(sheet, copied))
        values, missing, complete, timeline = (
            values[~copied],
            missing[~copied],
            complete[~copied],
            timeline.take(~copied),
        )
    divisors = _divisors(meanings, missing, timeline, sheet.source, catalogue, findings)
    if not complete.all():
        values, timeline = values[complete], timeline and timeline.take(complete)
    with np.errstate(over="ignore", invalid="ignore"):
        if sheet.factors is not None:
            values *= sheet.factors[wanted]
        if (divisors != 1).any():
            values /= divisors
        meanings, values = combine(meanings, values, catalogue, findings)
    check_values(meanings, values, catalogue, findings)
    findings.problems.stop()
    times = other_times = None
    if timeline is not None and timeline.dated:
        times = timeline.local.astype("datetime64[s]")
        other_times = None if timeline.other is None else timeline.other.astype("datetime64[s]")
    # Results of an OutputWriter are those of consecutive time steps.
    time_series = bool(time_columns) or any(meaning.scaled for meaning in meanings)
    columns = tuple(meaning.column for meaning in meanings)
    return Samples(columns, values, time_series, tuple(dict.fromkeys(findings.notes)), times, other_times)


@system_allocator()
def read_stats(source: TableSource | Stats, grid: Grid) -> Stats:
    """Read each quantity's mean, standard deviation and range.

    Parameters
    ----------
    source
        A table with a row for each quantity, or laid out as `DataFrame.describe()`.
    grid
        The grid whose units the table names.

    Returns
    -------
    Stats
        In MW and Mvar.

    Raises
    ------
    InputError
        With every problem found, each with its fix.
    """
    catalogue, findings = Catalogue(grid), Findings()
    if isinstance(source, Stats):
        findings.notes.extend(source.notes)
        parts = {"mean": source.mean, "std": source.std, "min": source.lower, "max": source.upper}
        source = {"quantity": [str(column) for column in source.columns]} | parts
    stats = parse_stats(source, catalogue, findings)
    return replace(stats, notes=tuple(dict.fromkeys(findings.notes)))


def is_profiles(source: object) -> bool:
    return isinstance(source, str) and source == PROFILES


def _means_profiles(source: object, net: Mapping[str, Any] | None) -> bool:
    """A file of that name comes first, and a folder of that name serves a network without profiles."""
    if not is_profiles(source) or os.path.isfile(PROFILES):
        return False
    return has_profiles(net) or not os.path.isdir(PROFILES)


def _checked_again(samples: Samples, grid: Grid, drop_missing: bool) -> Samples:
    if np.ndim(samples.values) != 2 or np.shape(samples.values)[1] != len(samples.columns):
        raise InputError(f"The samples name {len(samples.columns)} columns, and need values of that width.")
    if samples.times is not None and len(samples.times) != len(samples):
        raise InputError(
            f"There are {len(samples)} samples, but {len(samples.times)} times. Give one for each."
        )
    frame = pd.DataFrame(samples.values, columns=[str(column) for column in samples.columns], copy=False)
    checked = read_samples(frame, grid, drop_missing=drop_missing)
    if len(checked) < len(samples):
        samples = replace(samples, values=frame.to_numpy()).take(frame.notna().all(axis=1).to_numpy())
    notes = tuple(dict.fromkeys(samples.notes + checked.notes))
    return replace(samples, columns=checked.columns, values=checked.values, notes=notes)


def _require_table(sheet: Sheet, catalogue: Catalogue, findings: Findings) -> None:
    if not any(map(catalogue.parts, sheet.headers)):
        headers = some(repr(header[:30]) for header in sheet.headers if not is_label(header)) or "no header"
        names = some((repr(name) for name in catalogue.names if name), 3)
        hint = f" A name in the network serves too, like {names}." if names else ""
        if stating := [repr(header[:30]) for header in sheet.headers if any(loosely_stated(header))]:
            hint += (
                f" If {some(stating)} is of one meter, name its element: in the file's name, or in a cell of "
                "its own above the header."
            )
        raise InputError(
            *findings.problems,
            f"No column of {sheet.source} is headed like load.3.p_mw (table, index or name, then p_mw, "
            f"q_mvar, p_kw or q_kvar). Found {headers}. Give one row a sample and one column a quantity, "
            f"or the columns time, meter and value.{hint}",
        )
    if not len(sheet):
        findings.problems.append(
            f"There are no samples in {sheet.source}. Give one row a sample, below the header."
        )


def _set_aside_labels(sheet: Sheet, catalogue: Catalogue, findings: Findings) -> tuple[list[int], list[int]]:
    """The columns that must be quantities, and those that hold times."""
    candidates, times, remarks = [], [], []
    for j, header in enumerate(sheet.headers):
        if catalogue.recognises(header):
            candidates.append(j)
            continue
        cells = sheet.columns[j]
        top = [text for text in sheet.texts(j, 20) if text]
        unnamed = not header.strip() or header.startswith("Unnamed:")
        if holds_times(sheet, j):
            times.append(j)
        elif unnamed and any(re.fullmatch(r"[+-]?\d*[.,]\d*[1-9]\d*([eE].*)?", cell[:40]) for cell in top):
            findings.problems.append(
                f"A column of {sheet.source} has values ({top[0]:.30}) but no header. Give it one."
            )
        elif not is_label(header):
            if holds_numbers(cells) and not is_aside(header):
                candidates.append(j)
                continue
            remarks.append(repr(header.strip()[:60]))
        if (
            not isinstance(cells, np.ndarray)
            and (row := pc.index(pc.match_substring_regex(cells, _SUMMARY), True).as_py()) >= 0
        ):
            findings.problems.append(
                f"{sheet.place(row)} of {sheet.source} is labelled {cells[row].as_py()!r}, "
                "so it is no sample. Remove it."
            )
    if remarks:
        findings.notes.append(f"Columns that hold no power are not used: {some(remarks)}.")
    if not candidates:
        findings.problems.append(f"No column of {sheet.source} holds samples. Head one like load.3.p_mw.")
    return candidates, times


def _complete_rows(
    sheet: Sheet, wanted: list[int], missing: np.ndarray, drop_missing: bool, findings: Findings
) -> np.ndarray:
    complete = np.asarray(~missing.any(axis=1))
    if complete.all():
        return complete
    cells = name_cells(sheet, wanted, missing)
    if not complete.any():
        findings.problems.append(
            f"Every row of {sheet.source} has a missing value: {cells}. Fill in or remove such columns."
        )
    elif drop_missing:
        findings.notes.append(
            f"Dropped {counted(int((~complete).sum()), 'row')} with a missing value: {cells}."
        )
    else:
        findings.problems.append(
            f"Missing value (empty or NaN) in {sheet.source}: {cells}. Fill it in, or leave such rows out "
            "with --drop-missing (drop_missing=True)."
        )
    return complete


def _timeline(sheet: Sheet, columns: list[int], needed: bool, findings: Findings) -> Timeline | None:
    """Times that cannot be read stop only the reading of energy."""
    fix = "Write times like 2024-01-31 13:45."
    try:
        timeline = find_timeline(sheet, columns)
    except NoTimes as why:
        if needed:
            raise InputError(f"Energy is turned into power by the time step, but {why}. {fix}") from None
        findings.notes.append(warning(f"Warning: the samples' times are not used, as {why}. {fix}"))
        return None
    if needed and timeline is None:
        raise InputError(
            f"Energy in {sheet.source} is turned into power by the time step, but there are no times. "
            "Add a column of them, or give power: kW is kWh divided by the hours in a step."
        )
    return timeline


def _copied_rows(values: np.ndarray, timeline: Timeline) -> np.ndarray:
    """(rows,) the copies in a time series. Where scenarios share their times, rows may be alike by chance."""
    none = np.zeros(len(values), bool)
    if not timeline.dated or not (timeline.local % DAY).any():
        return none
    instants = timeline.local - timeline.ahead
    copied = copies(none, instants, values, timeline)
    if not copied.any():
        return none
    again = pd.Series(instants[~copied]).duplicated().to_numpy()
    return copied if in_repeated_hour(timeline.take(~copied))[again].all() else none


def _divisors(
    meanings: list[Meaning],
    missing: np.ndarray,
    timeline: Timeline | None,
    source: str,
    catalogue: Catalogue,
    findings: Findings,
) -> np.ndarray:
    """(columns,) what turns the cells into MW and Mvar before scaling."""
    divisors = np.array([meaning.per_mega for meaning in meanings])
    energy = np.array([meaning.energy for meaning in meanings])
    if timeline is not None and energy.any():
        step = energy_step(timeline, source)
        for j in np.flatnonzero(energy & missing.any(axis=0)).tolist():
            own = usual_step(timeline.take(~missing[:, j]))
            if own > step:
                findings.problems.append(
                    f"{meanings[j].column} has a value every {show_step(own)}, and {source} a row every "
                    f"{show_step(step)}. Give all energy at one step."
                )
        divisors[energy] *= step / 3600
        findings.notes.append(f"Energy is read as the mean power over each step of {show_step(step)}.")
    for j, meaning in enumerate(meanings):
        unit = catalogue.position[meaning.column[:2]]
        if meaning.scaled and unit >= 0:
            divisors[j] *= catalogue.grid.units.scaling[unit] or 1.0
    return divisors
