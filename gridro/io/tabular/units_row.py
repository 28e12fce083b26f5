"""A row of units below the header, as meters and spreadsheets export it."""

import re
from dataclasses import replace

from gridro.io.findings import Findings
from gridro.io.tabular.headers import PER_MEGA, Catalogue, words
from gridro.io.tabular.sheet import Sheet

_STATED = re.compile(r".*[ pq]([mk]?(?:w|var))")


def merge_units_row(sheet: Sheet, catalogue: Catalogue, findings: Findings) -> Sheet:
    """Move the units into the headers that lack one. Any other sheet is returned as it is."""
    if not len(sheet):
        return sheet
    units = [words(str(column[0].as_py() or "")) for column in sheet.columns]
    if not PER_MEGA.keys() & units or any(unit[:1].isdigit() for unit in units):
        return sheet
    headers = list(sheet.headers)
    for j, (header, unit) in enumerate(zip(sheet.headers, units, strict=True)):
        if not unit or not (unit in PER_MEGA or catalogue.recognises(header)):
            continue
        text, quantity = words(header), "p" if unit.endswith("w") else "q"
        stated = None if text in catalogue.named else _STATED.fullmatch(text)
        if not stated and unit in PER_MEGA:
            headers[j] = (
                f"{header} {unit}" if text.endswith(f" {quantity}") else f"{header} {quantity}_{unit}"
            )
        elif not stated or stated[1] != unit:
            findings.problems.append(
                f"Column {header.strip()[:60]!r} has the unit {sheet.texts(j)[0][:20]} in the row below it. "
                "Give the same one in both: MW, kW, Mvar or kvar."
            )
    return replace(
        sheet,
        headers=headers,
        columns=[column[1:] for column in sheet.columns],
        place=lambda row: sheet.place(row + 1),
        notes=(*sheet.notes, f"The row below the header of {sheet.source} is read as units."),
    )
