"""The sections of a solve's page that list its decisions in full."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from gridro.documents import ResultDocument, Row
from gridro.grid.controls.description import CURTAILMENT, Description, curtailed_mw, is_plant
from gridro.grid.network.model import Grid
from gridro.report.common.canvas import picture
from gridro.report.common.page import Listing, Section, table_of
from gridro.report.common.words import shown
from gridro.report.solve.bands import draw_setpoints
from gridro.report.solve.curves import draw_figure, figures_of
from gridro.report.solve.rules import described, ranked_setpoints
from gridro.wording import PowerUnit, counted, label

_CURVE_HEIGHT = 3.2  # inches
_NUMBER = re.compile(r"-?\d")

Cells = dict[str, str]  # the texts of a table's row, by their headings


def rule_sections(document: ResultDocument) -> Iterator[Section]:
    """The plants' curtailment, and then one for each other section that the rules name."""
    unit = PowerUnit.of(document["setpoints"])
    # The default shares get no figure here, since that of the setpoints shows as much.
    figures = figures_of(document) if document["controls"] else {}
    sections: dict[str, list[tuple[Description, list[Row]]]] = defaultdict(list)
    for rule, rows in described(document):
        sections[rule.section or rule.title].append((rule, rows))
    for heading, rules in sections.items():
        drawn = {rule.axes: figures[rule.axes] for rule, _ in rules if rule.axes and rule.axes in figures}
        pictures = [picture(draw_figure, document, *figure, height=_CURVE_HEIGHT) for figure in drawn.items()]
        if heading == CURTAILMENT:
            yield _curtailment(document, rules, pictures, unit)
        else:
            table = _table([(row, rule.cells(row, unit)) for rule, rows in rules for row in rows])
            yield Section(heading, rules[0][0].remark, pictures, table)


def setpoint_section(document: ResultDocument, grid: Grid) -> Section:
    unit = PowerUnit.of(document["setpoints"])

    def cells(row: Row) -> Cells:
        texts = unit.cell("P", row["p_mw"]) | unit.cell("Own P", row.get("own_p_mw"))
        texts |= unit.cell("Q", row["q_mvar"], "var") | unit.cell("Own Q", row.get("own_q_mvar"), "var")
        texts["Voltage (p.u.)"] = shown(row.get("vm_pu"), ".4f")
        return texts | {"Own voltage (p.u.)": shown(row.get("own_vm_pu"), ".4f")}

    table = _table([(row, cells(row)) for row in ranked_setpoints(document)])
    text = "Powers are those at the mean of the samples. " if document["samples"] else ""
    if any(head.startswith("Own") for head in table.heads):
        text += "An own value is the one that the network came with."
    return Section("Setpoints", text, [picture(draw_setpoints, document, grid, height=3.6)], table)


def _curtailment(
    document: ResultDocument,
    rules: Sequence[tuple[Description, list[Row]]],
    pictures: list[str],
    unit: PowerUnit,
) -> Section:
    plants, limited = [row for row in ranked_setpoints(document) if is_plant(row)], []
    for row in plants:
        acting = [rule for rule, _ in rules if rule.rows([row]) and rule.acts(row)]
        if not acting and not curtailed_mw(row):
            continue
        cells = unit.cell("Rated", row.get("rated_mw")) | unit.cell("Available", row["available_mw"])
        cells["Energy lost"] = shown(row.get("curtailed_fraction"), "z.1%")
        cells["Lost (MWh a year)"] = shown(row.get("curtailed_mwh_per_year"), "z,.1f")
        for rule in acting:
            cells |= rule.cells(row, unit)
        limited.append((row, cells))
    text = "No plant is curtailed."
    if limited:
        text = f"Curtailed or limited: {len(limited)} of {counted(len(plants), 'plant')}."
        text += " Energy is that of the training samples."
    return Section(CURTAILMENT, text, pictures, _table(limited))


def _table(rows: Sequence[tuple[Row, Cells]]) -> Listing:
    """Each row's cells, after its element's label and name. Numbers stand to the right."""
    headings = dict.fromkeys(heading for _, cells in rows for heading in cells)
    numeric = {heading for _, cells in rows for heading, text in cells.items() if _NUMBER.match(text)}
    columns = [
        (heading, heading, ">" if heading in numeric else "") for heading in ["Element", "Name", *headings]
    ]
    named = [{"Element": label(row), "Name": row["name"], **cells} for row, cells in rows]
    return table_of(named, columns, "setpoints.csv")
