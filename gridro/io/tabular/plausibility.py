"""Warnings about samples that were read, but may not do what the user expects."""

from collections.abc import Sequence

import numpy as np

from gridro.errors import some
from gridro.grid.scenarios.samples import OF_PHASES
from gridro.io.findings import Findings
from gridro.io.tabular.headers import Catalogue, Meaning
from gridro.notes import warning

# Within a factor of 4 of 1,000, or beyond it.
_SUSPECT_RATIO = 250.0
# Where the unit was assumed, or a meter's counter may have been given, much less is suspect.
_DOUBTFUL_RATIO = 10.0
# A voltage setpoint outside these is in kV or percent.
_VOLTAGES = (0.5, 1.5)
_FEWEST_READINGS = 10  # that show a counter by never falling


def check_values(
    meanings: Sequence[Meaning], values: np.ndarray, catalogue: Catalogue, findings: Findings
) -> None:
    """`values` are (rows, columns), in MW and Mvar."""
    lowest, highest = values.min(axis=0), values.max(axis=0)
    peak = np.maximum(highest, -lowest)
    columns = np.array([str(meaning.column) for meaning in meanings])
    quantity = np.array([OF_PHASES.get(one.column.quantity, one.column.quantity) for one in meanings])
    unit = np.array([catalogue.position[meaning.column[:2]] for meaning in meanings])
    if not np.isfinite(peak).all():
        findings.problems.append(
            f"{some(columns[~np.isfinite(peak)])}: values are not finite in MW. Correct them."
        )
        return
    outside = (quantity == "vm_pu") & ((lowest < _VOLTAGES[0]) | (highest > _VOLTAGES[1]))
    if outside.any():
        findings.problems.append(
            f"{some(columns[outside])}: not within {_VOLTAGES[0]} to {_VOLTAGES[1]}. Give voltages in p.u."
        )
    _note_cancelled(meanings, unit, peak, catalogue, findings)
    if all(meaning.scaled for meaning in meanings) and peak.any() and (idle := ~values.any(axis=1)).any():
        findings.notes.append(
            warning(
                f"Warning: all results are 0 in row {some(np.flatnonzero(idle) + 1)}, as an OutputWriter "
                "leaves them where the power flow failed. Log load and sgen in place of their results."
            )
        )

    units = catalogue.grid.units
    judged, active = (unit >= 0) & (quantity != "vm_pu"), quantity != "q_mvar"
    own = abs(np.where(active, units.p[unit], units.q[unit]))
    # Too large is judged against the unit's whole size, because its setpoint or its Q may be near zero.
    limit = np.where(np.isfinite(units.p_max), abs(units.p_max), 0)
    size = np.maximum(np.maximum(abs(units.p), abs(units.q)), limit)[unit]
    large = judged & (size > 0) & (peak / _SUSPECT_RATIO > size)
    doubtful = judged & (size > 0) & (peak / _DOUBTFUL_RATIO > size)
    # One idle unit is ordinary, so too small is judged on all of a table's columns together.
    small = np.zeros(len(columns), bool)
    for element in set(units.element[unit]):
        for kind in (active, ~active):
            group = judged & (units.element[unit] == element) & kind & (own > 0) & (peak > 0)
            small |= group & (peak[group] < own[group] / _SUSPECT_RATIO).all()
    counter = np.zeros(len(columns), bool)
    for j in np.flatnonzero(
        (doubtful | (size == 0)) & (highest > lowest) & (len(values) >= _FEWEST_READINGS)
    ).tolist():
        counter[j] = meanings[j].energy and (np.diff(values[:, j]) >= 0).all()
    bare = doubtful & ~large & np.array([meaning.assumed for meaning in meanings])
    for suspect, what, fix in (
        (
            large & ~counter,
            "look about 1,000 times larger than the network's own",
            "Check the unit: should the header say p_kw or q_kvar?",
        ),
        (
            small,
            "look about 1,000 times smaller than the network's own",
            "Check the unit: should the header say p_mw or q_mvar?",
        ),
        (
            bare,
            "have no unit, and as MW are over 10 times the network's own",
            "Give the unit, like School (kW) or School (kWh).",
        ),
        (
            counter,
            "never fall, as a meter's counter does,",
            "They are read as the energy of each step. For a counter, give its differences.",
        ),
    ):
        if suspect.any():
            findings.notes.append(warning(f"Warning: values {what} in {some(columns[suspect])}. {fix}"))


def _note_cancelled(
    meanings: Sequence[Meaning], unit: np.ndarray, peak: np.ndarray, catalogue: Catalogue, findings: Findings
) -> None:
    """Name what takes away some or all of the samples' effect."""
    columns = [meaning.column for meaning in meanings]
    cut_off = {(absent.element, absent.index) for absent in catalogue.grid.absent if absent.cut_off}
    is_cut_off = np.array([column[:2] in cut_off for column in columns])
    is_power = np.array([column.quantity in ("p_mw", "q_mvar") for column in columns])
    is_active = np.array([column.quantity == "p_mw" for column in columns])
    scaling = np.where((unit >= 0) & is_power, catalogue.grid.units.scaling[unit], 1.0)
    for cancelled, cause, fix in (
        (scaling == 0, "scaling is 0 in the network", "Set scaling to 1 to count them."),
        ((unit < 0) & ~is_cut_off, "the unit or its bus is out of service", "Set in_service to count them."),
        (
            is_cut_off,
            "the unit is cut off from every slack",
            "Check the switches, and in_service of the branches.",
        ),
    ):
        if not cancelled.any():
            continue
        text = f"No effect, as {cause}: {some(columns[j] for j in np.flatnonzero(cancelled))}."
        if peak[cancelled].any():
            total = peak[cancelled & is_active].sum()
            amount = f" Their peaks add up to {total:.3g} MW." if total else ""
            text = warning(f"Warning: samples are lost. {text}{amount} {fix}")
        findings.notes.append(text)
    changed = (scaling != 0) & (scaling != 1) & ~np.array([meaning.scaled for meaning in meanings])
    if changed.any():
        factors = some(f"{factor:g}" for factor in np.unique(scaling[changed]))
        findings.notes.append(
            f"The network's scaling ({factors}) multiplies the samples of "
            f"{some((columns[j] for j in np.flatnonzero(changed)), 3)}. For measured values, set it to 1."
        )
