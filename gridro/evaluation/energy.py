"""The expected cost, and the energy that is curtailed, as means over the samples that converge."""

from dataclasses import dataclass

import numpy as np

from gridro.documents import EnergyFacts
from gridro.evaluation.scan import Batch, scan
from gridro.grid.case import Case
from gridro.grid.cost import priced_units, total_cost
from gridro.grid.flows import Point

HOURS_A_YEAR = 8760
YEARLY_NOTE = "The curtailed MWh a year assume that the samples stand for a whole year of 8,760 hours."


@dataclass(frozen=True, eq=False)
class Energy:
    expected_cost: float  # NaN if no sample converged
    available: np.ndarray  # (r,) MW of each plant
    curtailed: np.ndarray  # (r,) MW

    def document(self) -> EnergyFacts:
        return energy_fields(float(self.available.sum()), float(self.curtailed.sum()))


def energy_fields(available: float, curtailed: float) -> EnergyFacts:
    return {
        "available_mw": available,
        "curtailed_mw": curtailed,
        "curtailed_fraction": curtailed / available if available > 0 else 0.0,
        "curtailed_mwh_per_year": curtailed * HOURS_A_YEAR,
    }


class EnergyRecorder:
    def __init__(self, case: Case) -> None:
        self.plants, self.priced = case.controls.plants, priced_units(case.grid)
        self.available, self.curtailed = np.zeros((2, len(self.plants)))
        self.cost, self.count = 0.0, 0

    def add(self, batch: Batch) -> None:
        solved = batch.solved
        converged, schedule = solved.states.converged, solved.schedule
        self.count += int(converged.sum())
        self.cost += total_cost(solved.grid, solved.unit_power(self.priced))[converged].sum()
        available = schedule.available.real
        given = schedule.plant_power_in(solved.states.voltage).real
        self.available += available.sum(axis=1, where=converged)
        self.curtailed += (available - given).sum(axis=1, where=converged)

    def totals(self) -> Energy:
        count = self.count or np.nan
        return Energy(float(self.cost / count), self.available / count, self.curtailed / count)


def mean_cost(case: Case, point: Point) -> float:
    """The expected cost alone, in little memory."""
    recorder = EnergyRecorder(case)
    scan(case, point, intact=[recorder])
    return recorder.totals().expected_cost
