"""The sections of a solve's page that list its decisions in full."""

from collections.abc import Iterator, Sequence

from gridro.grid.network.model import Grid
from gridro.report.common.canvas import picture
from gridro.report.common.page import Column, Section, Table, table_of
from gridro.report.common.words import Document, PowerUnit, counted
from gridro.report.solve.bands import draw_setpoints
from gridro.report.solve.curves import CURVE_KINDS, curve_kinds
from gridro.report.solve.decisions import curtailed_mw, has_share, is_capped, ranked_setpoints, tap_setting

_UNIT = [("Element", "label", ""), ("Name", "name", "")]
_CURVES = {
    "volt_var": ("Volt-var curves", "p.u., {}var"),
    "volt_watt": ("Volt-watt curves", "p.u., {}W"),
    "cos_phi_p": ("cos φ(P) curves", "{}W, cos φ"),
}
_CURVE_HEIGHT = 3.2  # inches


def rule_sections(document: Document) -> Iterator[Section]:
    """One for each kind of control rule that the result has."""
    unit, rows, kinds = PowerUnit.of(document), ranked_setpoints(document), curve_kinds(document)

    def drawn(kind: str) -> list[str]:
        """The default shares get no figure here, since that of the setpoints shows as much."""
        if kind not in kinds or not document["controls"]:
            return []
        return [picture(CURVE_KINDS[kind].draw, document, height=_CURVE_HEIGHT)]

    if plants := [row for row in rows if "share" in row]:
        limited = [row for row in plants if is_capped(row) or has_share(row) or curtailed_mw(row)]
        text = "No plant is curtailed."
        if limited:
            text = f"Curtailed or limited: {len(limited)} of {counted(len(plants), 'plant')}."
            text += " Energy is that of the training samples."
        yield Section("Curtailment", text, drawn("output"), _plant_table(limited, unit))
    for key, (heading, units) in _CURVES.items():
        if key in kinds:
            curves = [{**row, "points": _points(key, row[key], unit)} for row in rows if key in row]
            table = _table(curves, [(f"Points ({units.format(unit.prefix)})", "points", "")], unit)
            yield Section(
                heading, "A curve is straight between its points, and flat outside.", drawn(key), table
            )
    if document["taps"]:
        taps = [{**row, "setting": tap_setting(row)} for row in document["taps"]]
        columns = [("Setting", "setting", ""), ("Position at the mean", "tap_pos_at_mean", "zg")]
        yield Section("Taps", table=_table(taps, columns, unit))
    if sharing := [row for row in rows if "participation" in row]:
        columns = [
            ("Participation", "participation", "z.1%"),
            _power("Reserve up", "reserve_up_mw", unit),
            _power("Reserve down", "reserve_down_mw", unit),
        ]
        sharing.sort(key=lambda row: -row["participation"])
        yield Section("Balancing and reserves", table=_table(sharing, columns, unit))


def setpoint_section(document: Document, grid: Grid) -> Section:
    unit = PowerUnit.of(document)
    columns = [
        _power("P", "p_mw", unit),
        _power("Own P", "own_p_mw", unit),
        _power("Q", "q_mvar", unit),
        _power("Own Q", "own_q_mvar", unit),
        ("Voltage (p.u.)", "vm_pu", ".4f"),
        ("Own voltage (p.u.)", "own_vm_pu", ".4f"),
    ]
    table = _table(ranked_setpoints(document), columns, unit)
    text = "Powers are those at the mean of the samples. " if document["samples"] else ""
    if any(head.startswith("Own") for head in table.heads):
        text += "An own value is the one that the network came with."
    return Section("Setpoints", text, [picture(draw_setpoints, document, grid, height=3.6)], table)


def _plant_table(plants: Sequence[Document], unit: PowerUnit) -> Table:
    """A cap or a share that leaves its plant alone is left blank."""
    rows = [
        {
            **row,
            "cap_mw": row["cap_mw"] if is_capped(row) else None,
            "share": row["share"] if has_share(row) else None,
        }
        for row in plants
    ]
    columns = [
        _power("Rated", "rated_mw", unit),
        _power("Cap", "cap_mw", unit),
        ("Share kept", "share", "z.1%"),
        _power("Available", "available_mw", unit),
        ("Energy lost", "curtailed_fraction", "z.1%"),
        ("Lost (MWh a year)", "curtailed_mwh_per_year", "z,.1f"),
    ]
    return _table(rows, columns, unit)


def _points(key: str, points: Sequence[Sequence[float]], unit: PowerUnit) -> str:
    if key == "cos_phi_p":
        return ", ".join(f"({unit.number(power)}, {factor:g})" for power, factor in points)
    return ", ".join(f"({vm:.3f}, {unit.number(power)})" for vm, power in points)


def _power(heading: str, key: str, unit: PowerUnit) -> Column:
    suffix = "var" if key.endswith("_mvar") else "W"
    return f"{heading} ({unit.prefix}{suffix})", key, "z.4f" if unit.factor == 1 else "z.2f"


def _table(rows: Sequence[Document], columns: Sequence[Column], unit: PowerUnit) -> Table:
    """Each row under its element's label and name, with its powers in `unit`."""
    powers = [key for _, key, _ in columns if key.endswith(("_mw", "_mvar"))]
    shown = [
        {
            **row,
            "label": f"{row['element']} {row['index']}",
            **{key: unit.factor * row[key] for key in powers if row.get(key) is not None},
        }
        for row in rows
    ]
    return table_of(shown, [*_UNIT, *columns], "setpoints.csv")
