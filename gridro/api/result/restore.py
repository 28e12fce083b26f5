"""From a result's document back to the case and the point that it describes."""

from dataclasses import fields, replace

import numpy as np

from gridro.api.options import Options
from gridro.api.result.document import listed_units
from gridro.documents import ResultDocument
from gridro.errors import InputError
from gridro.grid.case import Case, build_case
from gridro.grid.controls.description import is_plant
from gridro.grid.controls.rule import unit_keys
from gridro.grid.flows import Point, point_of
from gridro.grid.setpoints import Setpoints
from gridro.io.saved import Snapshot


def options_of(document: ResultDocument) -> Options:
    """The options that a result was solved with. One that an earlier version lacked has its default."""
    saved = document["provenance"].get("options", {})
    options = Options(**{field.name: saved[field.name] for field in fields(Options) if field.name in saved})
    options = replace(options, method=document["method"], model=document["model"])
    return replace(options, confidence=document["confidence"], reliability=document["reliability"])


def restore(document: ResultDocument, snapshot: Snapshot, options: Options) -> tuple[Case, Point]:
    """The case at the mean of the training samples, and the result's point in it."""
    grid, operation = snapshot.grid, options.operation()
    try:
        rows = {(row["element"], row["index"]): row for row in [*document["setpoints"], *document["taps"]]}
        of_units = [rows.get(key, {}) for key in unit_keys(grid, np.arange(len(grid.units)))]
        plants = np.array([is_plant(row) for row in of_units], dtype=bool)
        # A result of format 1 may have no ratings, but then it has no rule that needs them.
        rated = np.array([float(row.get("rated_mw", 0.0)) for row in of_units])[plants]
        case = build_case(grid, snapshot.means, operation, plants, rated)
        case = replace(case, controls=case.controls.as_saved(rows))
        own = case.own_setpoints()
        power, vm = own.power.copy(), own.vm.copy()
        for unit in listed_units(case):
            power[unit] = complex(float(of_units[unit]["p_mw"]), float(of_units[unit]["q_mvar"]))
            if grid.units.regulates[unit]:
                vm[unit] = float(of_units[unit]["vm_pu"])
        setpoints = Setpoints(power, vm, case.controls.parameters_from(rows))
        taps = case.controls.first_taps(setpoints.parameters)
        if any(rule.groups and rule.in_each_sample for rule in case.controls.rules):
            taps = np.array(
                [int(rows[group.leader.key]["tap_pos_at_mean"]) for group in case.controls.tap_groups]
            )
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"The result's setpoints are not whole ({error!r}). Solve again.") from None
    return case, point_of(case, setpoints, snapshot.voltage, taps)
