"""How often the supply model's voltages deliver each sampled load."""

import numpy as np

from gridro.documents import LimitFacts, Rates
from gridro.evaluation.certificate import Promise
from gridro.evaluation.rates import rate_document
from gridro.grid.case import Case
from gridro.grid.demand import sampled_demands
from gridro.grid.flows import Point
from gridro.grid.scenarios.times import Blocks
from gridro.qcqp.problem import FEASIBILITY


def supply_rates(
    case: Case, point: Point, confidence: float, blocks: Blocks | None = None, promise: Promise | None = None
) -> Rates:
    """What the solver's tolerance leaves undelivered counts as delivered."""
    grid, (rows, _) = case.grid, sampled_demands(case)
    leaving = point.voltage * (grid.ybus @ point.voltage).conj()
    schedule = case.schedule(point.setpoints)
    surplus = schedule.inputs(case.equations()).power - leaving[:, None]
    surplus, sampled = (
        np.concatenate([part.real, part.imag])[rows] for part in (surplus, case.injections.at_nodes)
    )
    rounding = 2 * FEASIBILITY * np.abs(sampled).max(axis=1, keepdims=True, initial=1e-3)
    surplus = grid.base_mva * (surplus + rounding)

    def describe(row: int) -> LimitFacts:
        part, node = divmod(rows[row], len(grid.nodes))
        return {
            "limit": f"bus {grid.nodes.bus[node]} {'PQ'[part]} supply",
            "element": "bus",
            "index": int(grid.nodes.bus[node]),
            "name": str(grid.nodes.name[node]),
            "quantity": f"{'PQ'[part]} supply",
            "bound": 0.0,
            "unit": ("MW", "Mvar")[part],
        }

    converged = np.ones(len(case.injections), dtype=bool)
    return rate_document(surplus >= 0, converged, surplus.min(axis=1), describe, confidence, blocks, promise)
