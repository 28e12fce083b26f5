"""Columns that together give one quantity: import less export, and power times scaling."""

import numpy as np

from gridro.errors import some
from gridro.grid.scenarios.samples import OF_PHASES
from gridro.io.findings import Findings
from gridro.io.tabular.headers import Catalogue, Meaning
from gridro.io.tabular.vocabulary import SCALING


def combine(
    meanings: list[Meaning], values: np.ndarray, catalogue: Catalogue, findings: Findings
) -> tuple[list[Meaning], np.ndarray]:
    """One column for each quantity of a unit. `values` are (rows, columns), in MW and Mvar."""
    # Some meters write one of their two directions as negative.
    if {-1, 1} <= {meaning.sign for meaning in meanings}:
        signed = [
            j for j, one in enumerate(meanings) if one.sign and values[:, j].min() < 0 >= values[:, j].max()
        ]
        values[:, signed] *= -1
        if signed:
            findings.notes.append(
                f"Import or export is given as negative in {some(meanings[j].column for j in signed)}."
            )
    if any(meaning.column.quantity in OF_PHASES for meaning in meanings):
        meanings, values = _with_all_phases(meanings, values, catalogue, findings)
    if not any(meaning.is_against or meaning.column.quantity == SCALING for meaning in meanings):
        return meanings, values
    columns = _net(dict(zip(meanings, values.T, strict=True)), findings)
    columns = _fold_scaling(columns, catalogue, findings)
    if not columns:
        findings.problems.append("No scaling is that of a load or plant in service. Check the headers.")
    findings.problems.stop()
    return list(columns), np.column_stack(list(columns.values()))


def _with_all_phases(
    meanings: list[Meaning], values: np.ndarray, catalogue: Catalogue, findings: Findings
) -> tuple[list[Meaning], np.ndarray]:
    """Where some phases of an element's P or Q are given, the others keep their own value."""
    given, units, phases = (
        {meaning.column for meaning in meanings},
        catalogue.grid.units,
        catalogue.grid.phases,
    )
    assert phases is not None
    totals = [one.column._replace(quantity=OF_PHASES.get(one.column.quantity, "")) for one in meanings]
    if twice := [total for total in totals if total in given]:
        findings.problems.append(
            f"{some(dict.fromkeys(twice))}: its phases are given too. Keep one or the other."
        )
    added = {}
    for total in dict.fromkeys(total for total in totals if total.quantity):
        if (unit := catalogue.position[total[:2]]) < 0:
            continue
        own, shares = (
            (units.p, phases.ports.p_share) if total.quantity == "p_mw" else (units.q, phases.ports.q_share)
        )
        parts = [quantity for quantity, whole in OF_PHASES.items() if whole == total.quantity]
        for quantity, share in zip(parts, shares[phases.ports.unit == unit], strict=True):
            if (column := total._replace(quantity=quantity)) not in given and own[unit] * share != 0:
                added[Meaning(column, 1.0)] = np.full(len(values), own[unit] * share)
    return [*meanings, *added], np.column_stack([values, *added.values()])


def _net(columns: dict[Meaning, np.ndarray], findings: Findings) -> dict[Meaning, np.ndarray]:
    """What flows against a unit's own direction is taken off."""
    net = {meaning: values for meaning, values in columns.items() if not meaning.is_against}
    along = {meaning.column: meaning for meaning in net}
    against = [meaning for meaning in columns if meaning.is_against]
    for meaning in against:
        target = along.get(meaning.column, meaning)
        net[target] = net.get(target, 0.0) - columns[meaning]
    if against:
        findings.notes.append(f"Import and export are netted in {some(one.column for one in against)}.")
    return net


def _fold_scaling(
    columns: dict[Meaning, np.ndarray], catalogue: Catalogue, findings: Findings
) -> dict[Meaning, np.ndarray]:
    """A series of `scaling` becomes series of P and Q, which the network's own scaling then multiplies."""
    units = catalogue.grid.units
    folded = {meaning: values for meaning, values in columns.items() if meaning.column.quantity != SCALING}
    given = {meaning.column: meaning for meaning in folded}
    for meaning, scaling in columns.items():
        unit = catalogue.position[meaning.column[:2]]
        if meaning in folded or unit < 0:
            continue
        if units.scaling[unit] == 0:
            findings.problems.append(
                f"The scaling of {units.label(unit)} is sampled, but is 0 in the network. Set it to 1 there."
            )
            continue
        active, reactive = (meaning.column._replace(quantity=name) for name in ("p_mw", "q_mvar"))
        # A load whose P is given keeps its power factor, and so needs no column of Q.
        keeps_factor = active in given and active.element == "load"
        needs_q = units.q[unit] != 0 and not units.regulates[unit] and not keeps_factor
        for column, own, needed in ((active, units.p, not units.slack[unit]), (reactive, units.q, needs_q)):
            target = given.get(column, Meaning(column, 1.0))
            if (column in given or needed) and not target.scaled:
                folded[target] = folded.get(target, own[unit]) * scaling / units.scaling[unit]
    return folded
