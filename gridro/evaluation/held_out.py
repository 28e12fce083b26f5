"""Map new samples to setpoints that were chosen on others."""

from dataclasses import replace

import numpy as np

from gridro.errors import InputError, some
from gridro.grid.case import Case
from gridro.grid.scenarios.injections import column_units, map_samples
from gridro.grid.scenarios.samples import Column, Samples
from gridro.grid.setpoints import Setpoints


def check_columns(case: Case, trained: tuple[Column, ...], samples: Samples) -> None:
    """New samples must give all that the training samples gave, and nothing that was a decision."""
    present = column_units(case.grid, Samples(trained, np.zeros((0, len(trained))))) >= 0
    given, problems = set(samples.columns), []
    if lacking := [
        column for column, there in zip(trained, present, strict=True) if there and column not in given
    ]:
        problems.append(
            f"The held-out samples lack {some(lacking)}. Give them every column of the training samples."
        )
    decided = [samples.columns[j] for j in _decided(case, samples)[0]]
    if refused := [column for column in decided if (column.element, column.quantity) != ("sgen", "p_mw")]:
        problems.append(
            f"The held-out samples give {some(refused)}, which the solve decides. Remove these columns, "
            "or add them to the training samples."
        )
    if problems:
        raise InputError(*problems)


def held_out_case(case: Case, trained: tuple[Column, ...], samples: Samples, setpoints: Setpoints) -> Case:
    """The same case on new samples. Its rules act on the same plants.

    An sgen whose P was decided in MW gives that much, or what a sample makes available if that is less.
    """
    check_columns(case, trained, samples)
    grid, (columns, units) = case.grid, _decided(case, samples)
    if len(columns):
        values, scaling = samples.values.copy(), grid.units.scaling[units]
        decided = setpoints.power[units].real / np.where(scaling == 0, np.inf, scaling)
        values[:, columns] = np.minimum(values[:, columns], decided)
        samples = replace(samples, values=values)
    return case.on(map_samples(grid, samples, np.isin(np.arange(len(grid.units)), case.injections.plants)))


def _decided(case: Case, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The new samples' columns that were decisions or their bounds, and the units of those."""
    trained, controllable, unit = (
        case.injections,
        case.grid.units.controllable,
        column_units(case.grid, samples),
    )
    free = {
        "p_mw": controllable & ~trained.given_p,
        "max_p_mw": ~trained.given_p,
        "q_mvar": controllable & ~trained.given_q,
        "vm_pu": controllable & (trained.vm_column < 0),
    }
    was_free = [
        at >= 0 and free[column.whole_quantity][at] for column, at in zip(samples.columns, unit, strict=True)
    ]
    columns = np.flatnonzero(was_free)
    return columns, unit[columns]
