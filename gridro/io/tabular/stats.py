"""A table of each quantity's mean, standard deviation and range, either way round."""

import numpy as np

from gridro.errors import InputError, some
from gridro.grid.scenarios.samples import Stats
from gridro.io.findings import Findings
from gridro.io.tabular.formats.sources import open_sheet
from gridro.io.tabular.headers import Catalogue, Meaning
from gridro.io.tabular.layouts.header_rows import Reading, compose, merge_header_rows, read_piece
from gridro.io.tabular.layouts.titles import apply_titles
from gridro.io.tabular.numbers import name_cells, read_numbers
from gridro.io.tabular.plausibility import check_values
from gridro.io.tabular.sheet import WHOLE, Sheet
from gridro.io.tabular.vocabulary import SCALING, is_about_quantity, is_label, words

_SYNONYMS = {
    "mean": ("average", "avg", "mu", "μ", "expected", "expectation"),
    "std": ("sd", "stdev", "stddev", "std dev", "st dev", "standard deviation", "sigma", "σ"),
    "min": ("minimum", "lower", "low", "lo", "lb", "lower bound"),
    "max": ("maximum", "upper", "high", "hi", "ub", "upper bound"),
}
_STATISTIC = {word: name for name, others in _SYNONYMS.items() for word in (name, *others)}
_LAYOUT = "Give one row for each quantity, such as load.3.p_mw, and the columns mean, std, min and max."


def parse_stats(source: object, catalogue: Catalogue, findings: Findings) -> Stats:
    def weigh(cell: str) -> int:
        return WHOLE if words(cell) in _STATISTIC else catalogue.weigh(cell)

    sheet = open_sheet(source, weigh, catalogue.names)
    if not len(sheet):
        raise InputError(f"There are no rows in {sheet.source}. {_LAYOUT}")
    by_row = any(words(header) in _STATISTIC for header in sheet.headers)
    if by_row:
        names, values = _by_row(sheet, catalogue, findings)
    else:
        sheet = merge_header_rows(sheet, Reading(catalogue, findings))
        names, values = _by_column(sheet, findings)
    findings.notes.extend(sheet.notes)
    names = apply_titles(names, sheet.above, sheet.source, catalogue, findings)
    meanings = [meaning for meaning in catalogue.resolve(names, findings) if meaning]
    if unfit := [meaning.column for meaning in meanings if not _is_power_or_voltage(meaning)]:
        findings.problems.append(
            f"{some(unfit)}: statistics must be of power, net and before scaling. Give them like load.3.p_kw."
        )
    if not names:
        findings.problems.append(f"There are no quantities in {sheet.source}. {_LAYOUT}")
    findings.problems.stop()

    columns = tuple(meaning.column for meaning in meanings)
    mean, std, lower, upper = values / np.array([meaning.per_mega for meaning in meanings])
    # The mean of a constant column can miss its value by rounding.
    slack = 1e-12 * abs(mean)
    for wrong, why in (
        (std < 0, "std is negative"),
        (lower > upper, "min is above max"),
        (
            (lower <= upper) & ((mean + slack < lower) | (mean - slack > upper)),
            "the mean is outside min and max",
        ),
    ):
        if wrong.any():
            findings.problems.append(f"{some(columns[j] for j in np.flatnonzero(wrong))}: {why}. Correct it.")
    check_values(meanings, np.array([lower, upper]), catalogue, findings)
    findings.problems.stop()
    return Stats(columns, np.clip(mean, lower, upper), std, lower, upper)


def _is_power_or_voltage(meaning: Meaning) -> bool:
    return not (meaning.energy or meaning.scaled or meaning.is_against or meaning.column.quantity == SCALING)


def _by_row(sheet: Sheet, catalogue: Catalogue, findings: Findings) -> tuple[list[str], np.ndarray]:
    wanted = _locate(sheet.headers, sheet.source, "column")
    others = [j for j in range(len(sheet.headers)) if j not in wanted]
    if not others:
        raise InputError(f"No column of {sheet.source} names the quantities. {_LAYOUT}")
    label = max(others, key=lambda j: (sum(map(catalogue.weigh, sheet.texts(j))), j))
    # Other columns may give each row's table, quantity or unit.
    pieces = {j: [read_piece(text, catalogue) for text in sheet.texts(j)] for j in others}
    parts = [
        j
        for j in others
        if j != label
        and any(piece.has_meaning and not piece.owner for piece in pieces[j])
        and (is_about_quantity(sheet.headers[j]) or all(piece.has_meaning for piece in pieces[j]))
    ]
    unused = [j for j in others if j != label and j not in parts and not is_label(sheet.headers[j])]
    _note_unused([sheet.headers[j] for j in unused], findings)
    rows = zip(*(pieces[j] for j in [label, *parts]), strict=True)
    names = [compose(row, findings) if parts else row[0].text for row in rows]
    values, missing = read_numbers(sheet, wanted, findings)
    _refuse_missing(sheet, wanted, missing, findings)
    return names, values.T


def _by_column(sheet: Sheet, findings: Findings) -> tuple[list[str], np.ndarray]:
    """The layout of DataFrame.describe(). The labels are in the first column, or follow an index."""
    first = range(min(2, len(sheet.headers)))
    label = max(first, key=lambda j: sum(words(text) in _STATISTIC for text in sheet.texts(j)))
    labels = sheet.texts(label)
    rows = _locate(labels, sheet.source, "row")
    _note_unused([text for row, text in enumerate(labels) if row not in rows], findings)
    wanted = [
        j for j in range(label + 1, len(sheet.headers)) if sheet.headers[j].strip() or any(sheet.texts(j))
    ]
    values, missing = read_numbers(sheet, wanted, findings)
    _refuse_missing(sheet, wanted, missing & np.isin(np.arange(len(sheet)), rows)[:, None], findings)
    return [sheet.headers[j] for j in wanted], values[rows]


def _locate(labels: list[str], source: str, kind: str) -> list[int]:
    """Where mean, std, min and max are."""
    found = [_STATISTIC.get(words(label)) for label in labels]
    if lacking := [name for name in _SYNONYMS if name not in found]:
        raise InputError(f"There is no {some(lacking)} in {source}. {_LAYOUT}")
    if twice := [name for name in _SYNONYMS if found.count(name) > 1]:
        raise InputError(f"More than one {kind} of {source} gives the {some(twice)}. Keep one.")
    return [found.index(name) for name in _SYNONYMS]


def _note_unused(labels: list[str], findings: Findings) -> None:
    if labels:
        findings.notes.append(f"Only mean, std, min and max are used, not {some(labels)}.")


def _refuse_missing(sheet: Sheet, wanted: list[int], missing: np.ndarray, findings: Findings) -> None:
    if missing.any():
        findings.problems.append(
            f"Missing value in {sheet.source}: {name_cells(sheet, wanted, missing)}. Fill it in."
        )
