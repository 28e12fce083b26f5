"""A row for each sample, and a column for each quantity."""

from dataclasses import replace

from gridro.io.tabular.layouts.descriptions import cell_units, described_values, describes, header_at
from gridro.io.tabular.layouts.header_rows import Reading, merge_header_rows, read_piece
from gridro.io.tabular.layouts.long import long_roles, pivot
from gridro.io.tabular.sheet import Sheet


def from_wide(sheet: Sheet, reading: Reading) -> Sheet:
    """With all that is said of a column in its header."""
    sheet = merge_header_rows(sheet, reading)
    columns = range(len(sheet.headers))
    values = [j for j in columns if reading.catalogue.parts(sheet.headers[j])]
    describing = [j for j in columns if describes(sheet, j, reading)]
    if not values or not (describing or any(cell_units(sheet, j) is not None for j in values)):
        return sheet
    numbers, descriptions = described_values(sheet, values, describing, reading)
    if any(len(description.kinds) > 1 for description in descriptions):
        # A time then has several rows, such as one for import and one for export.
        return pivot(sheet, long_roles(sheet, [], reading), reading)
    headers, cells = list(sheet.headers), list(sheet.columns)
    for j, column in zip(values, numbers.T, strict=True):
        own = [description for description in descriptions if j in description.values]
        headers[j] = header_at(0, [read_piece(headers[j], reading.catalogue)], own, reading)
        cells[j] = column
    return replace(sheet, headers=headers, columns=cells).select([j for j in columns if j not in describing])
