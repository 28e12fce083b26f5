"""What to do: every decision that a solve moved, by name."""

from collections.abc import Callable, Sequence

from gridro.report.common.words import Document, Fact, PowerUnit, listed, named, percent, rounded

_NAMED = 6  # decisions of all kinds together, though each kind gets two
_MOVED = 1e-4  # a change by a smaller fraction is a solver's rounding
NEVER_BELOW, NEVER_ABOVE = 0.801, 1.199  # p.u.: a tuned curve that is not wanted has its knee beyond these
_DC_ENDS = ("dcline_from", "dcline_to")


def decision_facts(document: Document) -> list[Fact]:
    """Some lines for each kind of decision, the weightiest first.

    Parameters
    ----------
    document
        A result with a solution.

    Returns
    -------
    list of Fact
    """
    unit, rows = PowerUnit.of(document), ranked_setpoints(document)
    kinds = {
        "Caps": _caps(rows, unit),
        "Shares": _of_plants(rows, "share", _share),
        "Volt-var": _of_plants(rows, "volt_var", _volt_var),
        "Volt-watt": _of_plants(rows, "volt_watt", _volt_watt),
        "Cos φ(P)": _of_plants(rows, "cos_phi_p", _cos_phi_p),
        "Taps": [f"{named(row)}: {tap_setting(row)}" for row in document["taps"] if _tap_moved(row)],
        "Set P": _powers([row for row in rows if row["element"] not in _DC_ENDS], "p_mw", unit),
        "DC lines": _dc_lines(rows, unit),
        "Set Q": _powers(rows, "q_mvar", unit),
        "Set voltage": _voltages(rows),
        "Balancing": _balancing(rows, unit),
    }
    kinds = {label: texts for label, texts in kinds.items() if texts}
    if document["model"] == "supply":
        kinds["Capacity"] = _others(rows, unit)
    elif document["algorithm"] is None:  # an early result does not say which values were the network's own
        kinds["Setpoints"] = _others(rows, unit)
    else:
        kinds = kinds or {"To do": ["nothing: no setpoint has to move"]}
        if not any("share" in row for row in rows):
            kinds["Other units"] = _others(rows, unit)
    most = max(_NAMED // len(kinds), 2)
    return [fact for label, texts in kinds.items() for fact in listed(label, texts, most, "setpoints.csv")]


def curtailed_mw(row: Document) -> float:
    """A unit's mean curtailment. With no samples, or in an early result, it is that at the mean."""
    if "share" not in row:
        return 0.0
    lost = row.get("curtailed_mw", row["available_mw"] - row["p_mw"]) or 0.0
    return float(lost) if lost > _MOVED * abs(row["available_mw"]) else 0.0


def ranked_setpoints(document: Document) -> list[Document]:
    """The most curtailed first, then the largest."""
    return sorted(document["setpoints"], key=lambda row: (curtailed_mw(row), abs(row["p_mw"])), reverse=True)


def is_capped(row: Document) -> bool:
    return "cap_mw" in row and (row["cap_mw"] < (1 - _MOVED) * row["rated_mw"] or curtailed_mw(row) > 0)


def has_share(row: Document) -> bool:
    return bool(row.get("share", 1.0) < 1 - _MOVED)


def tap_setting(row: Document) -> str:
    if not _tap_moved(row):
        return f"stay at position {row.get('tap_pos', row['own_tap_pos']):zg}"
    if "tap_pos" in row:
        return f"from position {row['own_tap_pos']:g} to {row['tap_pos']:zg}"
    return f"hold bus {row['bus']} within {row['vm_lower_pu']:.4f} to {row['vm_upper_pu']:.4f} p.u."


def _tap_moved(row: Document) -> bool:
    return bool(row.get("tap_pos") != row["own_tap_pos"] and row.get("vm_lower_pu") != 0)


def _caps(rows: Sequence[Document], unit: PowerUnit) -> list[str]:
    capped = [row for row in rows if is_capped(row)]
    parts = [f"{percent(row['cap_mw'] / row['rated_mw'])} of rated power" for row in capped]
    if together := _alike(parts, sum("cap_mw" in row for row in rows)):
        return together
    return [
        f"{named(row)}: at most {unit.watts(row['cap_mw'])}, {part}"
        for row, part in zip(capped, parts, strict=True)
    ]


def _of_plants(rows: Sequence[Document], key: str, describe: Callable[[Document], str]) -> list[str]:
    """`describe` gives "" for a plant that its rule leaves alone."""
    described = [(row, describe(row)) for row in rows if key in row]
    moved = [(row, text) for row, text in described if text]
    together = _alike([text for _, text in moved], len(described))
    return together or [f"{named(row)}: {text}" for row, text in moved]


def _alike(texts: Sequence[str], plants: int) -> list[str]:
    """One line, if all of several plants get the same setting."""
    if len(texts) == plants > 1 and len(set(texts)) == 1:
        return [f"all {plants} plants: {texts[0]}"]
    return []


def _share(row: Document) -> str:
    return f"give {row['share']:z.1%} of the available power" if has_share(row) else ""


def _volt_var(row: Document) -> str:
    (_, most), (low, at_rest), (high, _), (_, least) = row["volt_var"]
    sides = []
    if low > NEVER_BELOW and most > at_rest:
        sides.append(f"inject Q below {low:.3f} p.u.")
    if high < NEVER_ABOVE and least < at_rest:
        sides.append(f"absorb Q above {high:.3f} p.u.")
    return ", ".join(sides)


def _volt_watt(row: Document) -> str:
    (start, full), (end, least) = row["volt_watt"]
    if start > NEVER_ABOVE:
        return ""
    return f"limit P from {start:.3f} p.u., down to {percent(least / full)} at {end:.3f} p.u."


def _cos_phi_p(row: Document) -> str:
    *_, (knee, _), (rated, factor) = row["cos_phi_p"]
    return f"1 up to {percent(knee / rated)} of rated power, then down to {factor:g} absorbing"


def _powers(rows: Sequence[Document], key: str, unit: PowerUnit) -> list[str]:
    """The largest move first."""
    own, with_unit = f"own_{key}", unit.watts if key == "p_mw" else unit.vars
    size = max((abs(complex(row["p_mw"], row["q_mvar"])) for row in rows), default=0.0)
    moved = [row for row in rows if own in row and abs(row[key] - row[own]) > _MOVED * size]
    moved.sort(key=lambda row: -abs(row[key] - row[own]))
    return [f"{named(row)}: from {unit.number(row[own])} to {with_unit(row[key])}" for row in moved]


def _voltages(rows: Sequence[Document]) -> list[str]:
    moved = [row for row in rows if "own_vm_pu" in row and abs(row["vm_pu"] - row["own_vm_pu"]) > _MOVED]
    moved.sort(key=lambda row: -abs(row["vm_pu"] - row["own_vm_pu"]))
    return [f"{named(row)}: from {row['own_vm_pu']:.4f} to {row['vm_pu']:.4f} p.u." for row in moved]


def _dc_lines(rows: Sequence[Document], unit: PowerUnit) -> list[str]:
    """Both ends count power from the from-bus to the to-bus."""
    sent, received = ({row["index"]: row for row in rows if row["element"] == end} for end in _DC_ENDS)
    return [
        f"{named({**row, 'element': 'dcline'})}: {unit.watts(row['p_mw'])} in at its from-bus, "
        f"{unit.watts(received[index]['p_mw'])} out at its to-bus"
        for index, row in sent.items()
        if index in received
    ]


def _balancing(rows: Sequence[Document], unit: PowerUnit) -> list[str]:
    sharing = [row for row in rows if row.get("participation", 0.0) > _MOVED]
    texts = []
    for row in sorted(sharing, key=lambda row: -row["participation"]):
        text = f"{named(row)}: takes {percent(row['participation'])} of the imbalance"
        if "reserve_up_mw" in row:
            up, down = unit.watts(row["reserve_up_mw"]), unit.watts(row["reserve_down_mw"])
            text += f", with a reserve of {up} up and {down} down"
        texts.append(text)
    return texts


def _others(rows: Sequence[Document], unit: PowerUnit) -> list[str]:
    """The units whose P no line above gives, such as the slack."""
    texts = []
    for row in rows:
        if "share" not in row and "own_p_mw" not in row and row["element"] not in _DC_ENDS:
            second = f"{rounded(row['vm_pu'], 5)} p.u." if "vm_pu" in row else unit.vars(row["q_mvar"])
            texts.append(f"{named(row)}: {unit.watts(row['p_mw'])} at {second}")
    return texts
