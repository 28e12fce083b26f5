"""The reserve that each unit must hold, where several share the imbalance."""

import numpy as np

from gridro.evaluation.scan import Batch, scan
from gridro.grid.case import Case
from gridro.grid.flows import Point


class ResponseRecorder:
    def __init__(self, units: np.ndarray) -> None:
        self.units = units
        self.responses: list[np.ndarray] = []  # (units, K) MW each, in the samples that converged

    def add(self, batch: Batch) -> None:
        equations, states = batch.solved.equations, batch.solved.states
        self.responses.append(equations.unit_response(states.response[:, states.converged], self.units).real)


def reserve_fields(case: Case, point: Point, reliability: float | None) -> dict[int, dict[str, float]]:
    """The participation factor of each unit that shares, and its reserves in MW.

    A reserve covers the unit's response in one direction, in `reliability` of the samples that converge,
    with no outage. Up means that it injects more. With no reliability there are no reserves.
    """
    units, equations = case.grid.units, case.equations(point.setpoints)
    factors = equations.p_participation.sum(axis=1)
    island = case.grid.island[units.node]
    shares = (factors > 0) & np.isin(island, island[(factors > 0) & ~units.slack])
    shares[case.controls.sharing] = True
    sharing = np.flatnonzero(shares)
    fields = {unit: {"participation": float(factors[unit])} for unit in sharing.tolist()}
    if reliability is None or len(sharing) == 0:
        return fields
    recorder = ResponseRecorder(sharing)
    scan(case, point, intact=[recorder])
    injected = units.sign[sharing, None] * np.hstack(recorder.responses)
    if injected.size:
        up, down = (
            np.quantile(way * injected, reliability, axis=1, method="inverted_cdf") for way in (1, -1)
        )
        for row, more, less in zip(fields.values(), up.tolist(), down.tolist(), strict=True):
            row |= {"reserve_up_mw": max(0.0, more), "reserve_down_mw": max(0.0, less)}
    return fields
