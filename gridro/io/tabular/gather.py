"""One wide Sheet with whole headers, from one table of any layout or from several.

Several come as a folder or a dictionary. pandapower's OutputWriter and SimBench keep each quantity of each
table apart, under the elements' indices, and meters are often exported one to a file.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gridro.errors import InputError, some
from gridro.io import sizes
from gridro.io.findings import Findings
from gridro.io.tabular.formats.frames import from_frame
from gridro.io.tabular.formats.sources import open_sheet
from gridro.io.tabular.headers import Catalogue
from gridro.io.tabular.layouts.days import from_days
from gridro.io.tabular.layouts.header_rows import Reading
from gridro.io.tabular.layouts.long import from_long
from gridro.io.tabular.layouts.nem12 import from_nem12
from gridro.io.tabular.layouts.titles import apply_titles
from gridro.io.tabular.layouts.wide import from_wide
from gridro.io.tabular.numbers import holds_numbers
from gridro.io.tabular.sheet import WHOLE_NUMBER, Cells, Sheet
from gridro.io.tabular.timeline import holds_times
from gridro.io.tabular.vocabulary import is_label, table_of, words

# Each layout recognises itself, and gives None for a table that is not its own.
# Those of the first list give a table in a later layout, and the first of the others that fits gives
# one row a sample.
_UNFOLDED = (from_nem12, from_days)
_LAYOUTS = (from_long, from_wide)
_EXTENSION = re.compile(r"\.(csv|tsv|txt|xlsx?|parquet|json|p)(\.(gz|bz2|xz|zip))?$", re.IGNORECASE)
# What an OutputWriter logs that follows from the power flow.
_RESULTS = re.compile(r"res ext grid .*|res gen (q|vm) .*|res \w+ vm pu")


def gather(source: object, catalogue: Catalogue, findings: Findings) -> Sheet:
    if type(source).__name__ == "OutputWriter":
        source = getattr(source, "output", None)
    if isinstance(source, Mapping) and any(isinstance(frame, pd.DataFrame) for frame in source.values()):
        return _from_frames(source, catalogue, findings)
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        return _from_folder(Path(source), catalogue, findings)
    context = _context(Path(source), catalogue) if isinstance(source, str | os.PathLike) else ""
    sheet = open_sheet(source, catalogue.weigh, catalogue.names)
    if table_of(words(context)) and (context.startswith("res_") or "." in context):  # as in load/p_mw.csv
        sheet = _without_evaluations(sheet, context, catalogue, findings)
        # An OutputWriter puts semicolons between numbers with decimal points.
        sheet = replace(sheet, semicolons=sheet.semicolons and not context.startswith("res_"))
    return _widen(sheet, Reading(catalogue, findings, context))


def _widen(sheet: Sheet, reading: Reading) -> Sheet:
    for layout in _UNFOLDED:
        if (unfolded := layout(sheet, reading)) is not None:
            sheet = unfolded
    sheet = next(wide for layout in _LAYOUTS if (wide := layout(sheet, reading)) is not None)
    headers = apply_titles(sheet.headers, sheet.above, sheet.source, reading.catalogue, reading.findings)
    return replace(sheet, headers=headers, above=())


def _without_evaluations(sheet: Sheet, name: str, catalogue: Catalogue, findings: Findings) -> Sheet:
    """An OutputWriter logs sums, maxima and the like under their own names, beside the indices."""
    if not name.startswith("res_") and not any(map(WHOLE_NUMBER.fullmatch, sheet.headers)):
        return sheet
    extra = [
        j
        for j, header in enumerate(sheet.headers)
        if not (WHOLE_NUMBER.fullmatch(header) or is_label(header) or catalogue.recognises(header))
        and not holds_times(sheet, j)
        and holds_numbers(sheet.columns[j])
    ]
    if extra:
        names = some(repr(sheet.headers[j][:60]) for j in extra)
        findings.notes.append(f"Not used in {sheet.source}, as they are no element's index: {names}.")
    return sheet.select([j for j in range(len(sheet.headers)) if j not in extra])


def _context(path: Path, catalogue: Catalogue) -> str:
    """What a path such as res_load/p_mw.csv, sgen_p_kw.csv or School.csv says of its file's columns."""
    stem = _EXTENSION.sub("", path.name)
    for text in (f"{path.absolute().parent.name}.{stem}", stem):
        table = table_of(words(text))
        if table and table[1].unit:
            return text
    return stem if catalogue.recognises(stem) else ""


def _inputs(names: list[str], source: str, findings: Findings) -> list[str]:
    """The names such as res_load.p_mw that stand for samples. An input comes before its own result."""
    given = {words(name) for name in names}

    def is_input(text: str) -> bool:
        table = table_of(text)
        if not table or not table[1].implied or _RESULTS.fullmatch(text):
            return False
        return not (text.startswith("res ") and text.removeprefix("res ") in given)

    unused = [name for name in names if not is_input(words(name))]
    if len(unused) == len(names):
        raise InputError(
            f"There are no loads or generation in {source}, only {some(unused)}. Have the OutputWriter log "
            "p_mw and q_mvar of res_load and res_sgen."
        )
    if unused:
        findings.notes.append(f"Not used in {source}, as they are no input of a power flow: {some(unused)}.")
    return [name for name in names if name not in unused]


def _from_folder(folder: Path, catalogue: Catalogue, findings: Findings) -> Sheet:
    def tables(pattern: str) -> list[Path]:
        found = sorted(path for path in folder.glob(pattern) if _EXTENSION.search(path.name))
        return [path for path in found if path.is_file() and not path.name.startswith((".", "~$"))]

    logged: dict[str, list[Path]] = {}
    for path in tables("*/*") + tables("*"):
        table = path.absolute().parent.name
        if table.startswith("res_") or ((known := table_of(words(table))) and known[0] == table):
            logged.setdefault(f"{table}.{_EXTENSION.sub('', path.name)}", []).append(path)
    paths = tables("*")
    if any(path.parent != folder for found in logged.values() for path in found) or folder.name.startswith(
        "res_"
    ):
        paths = [path for name in _inputs(list(logged), str(folder), findings) for path in logged[name]]
    if not paths:
        raise InputError(f"{folder} is a folder with no table in it. Give the path of a file.")
    sheets, cells = [], 0
    for path in paths:
        sheets.append(gather(path, catalogue, findings))
        cells += len(sheets[-1]) * len(sheets[-1].headers)
        sizes.CELLS.check(cells, str(folder))
    return _side_by_side(sheets, str(folder), catalogue)


def _from_frames(frames: Mapping[object, object], catalogue: Catalogue, findings: Findings) -> Sheet:
    named = {}
    for key, frame in frames.items():
        is_key = len(key) == 2 if isinstance(key, tuple) else "." in str(key) or key == "Parameters"
        if not is_key or not isinstance(frame, pd.DataFrame):
            raise InputError(f"The entry {key!r} must be a DataFrame under a key such as ('load', 'p_mw').")
        if not frame.empty and key != "Parameters":
            named[".".join(map(str, key)) if isinstance(key, tuple) else str(key)] = frame
    names = list(named)
    is_logged = "Parameters" in frames or any(name.startswith("res_") for name in names)
    if is_logged:
        names = _inputs(names, "the dictionary", findings)
    sheets = []
    for name in names:
        table, _, quantity = name.partition(".")
        sheet = from_frame(named[name], catalogue.weigh, f"the profiles {name}")
        if is_logged:
            sheet = _without_evaluations(sheet, name, catalogue, findings)
        levels = named[name].index.nlevels
        headers = [
            header
            if holds_times(sheet, j) and not WHOLE_NUMBER.fullmatch(header)
            else f"{table}.{header}.{quantity}"
            for j, header in list(enumerate(sheet.headers))[levels:]
        ]
        sheets.append(replace(sheet, headers=sheet.headers[:levels] + headers))
    if not sheets:
        raise InputError("There are no samples in the dictionary. Give one row a sample.")
    return _side_by_side(sheets, "the dictionary", catalogue)


def _side_by_side(sheets: list[Sheet], source: str, catalogue: Catalogue) -> Sheet:
    """The tables must have the same rows, by their times or index. Those are kept once."""

    def labels(sheet: Sheet) -> list[int]:
        others = [j for j, header in enumerate(sheet.headers) if not catalogue.recognises(header)]
        return [j for j in others if holds_times(sheet, j)] or [
            j for j in others if is_label(sheet.headers[j])
        ]

    first = sheets[0]
    headers, columns = list(first.headers), list(first.columns)
    own = [first.columns[j] for j in labels(first)]
    for sheet in sheets[1:]:
        shared = labels(sheet)
        same = len(sheet) == len(first) and len(shared) == len(own)
        if not same or not all(_equal(sheet.columns[j], cells) for j, cells in zip(shared, own, strict=True)):
            raise InputError(
                f"There are other rows in {sheet.source} than in {first.source}. Take the same rows of each, "
                "or give one long table of time, meter and value."
            )
        headers += [header for j, header in enumerate(sheet.headers) if j not in shared]
        columns += [cells for j, cells in enumerate(sheet.columns) if j not in shared]
    sizes.check_table(len(first), len(headers), source)
    notes = tuple(note for sheet in sheets for note in sheet.notes)
    semicolons = all(sheet.semicolons for sheet in sheets)
    return replace(
        first,
        source=source,
        headers=headers,
        columns=columns,
        notes=notes,
        semicolons=semicolons,
        matrix=None,
    )


def _equal(one: Cells, other: Cells) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return False
    return bool(one.equals(other))
