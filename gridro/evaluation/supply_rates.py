"""How often the supply model's voltages deliver each sampled load."""

import numpy as np
import scipy.sparse as sp

from gridro.documents import LimitFacts, Rates
from gridro.evaluation.breaches import Breaches
from gridro.evaluation.certificate import Promise
from gridro.evaluation.rates import rate_document
from gridro.evaluation.severity import Severity, breach_list
from gridro.grid.case import Case
from gridro.grid.demand import sampled_demands
from gridro.grid.flows import Point
from gridro.grid.scenarios.times import Blocks
from gridro.grid.schedule import Schedule
from gridro.qcqp.problem import FEASIBILITY
from gridro.quantile.tolerance import row_scales


def supply_rates(
    case: Case, point: Point, confidence: float, blocks: Blocks | None = None, promise: Promise | None = None
) -> tuple[Rates, Severity]:
    """What the solver's tolerance leaves undelivered counts as delivered."""
    grid, (rows, _) = case.grid, sampled_demands(case)
    leaving = point.voltage * (grid.ybus @ point.voltage).conj()
    schedule = case.schedule(point.setpoints)
    surplus = schedule.inputs(case.equations()).power - leaving[:, None]
    surplus = grid.base_mva * (_p_then_q(surplus) + _tolerance(schedule)[:, None])[rows]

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
    rates = rate_document(surplus >= 0, converged, surplus.min(axis=1), describe, confidence, blocks, promise)
    count = len(rows)
    severity = Severity(
        Breaches(sp.csr_array(np.minimum(surplus, 0.0)), np.zeros(count, dtype=bool), converged[None]),
        case.injections.times,
        pushes=np.tile([0.0, 1.0], (count, 1)),  # only load takes from a surplus
        severe_margins=np.full(count, -np.inf),
        scale=np.ones(count),
        values=np.asarray,
        describe=describe,
    )
    return rates | {"breaches": breach_list(severity)}, severity


def _tolerance(schedule: Schedule) -> np.ndarray:
    """(2n,) p.u. At least the solver's, whatever its k, and as much again for the voltages' rounding."""
    sampled = np.abs(_p_then_q(schedule.injections.at_nodes)).T
    to_nodes, fixed = abs(schedule.grid.unit_to_node), schedule.fixed
    beside = np.concatenate([to_nodes @ np.abs(fixed.real), to_nodes @ np.abs(fixed.imag)])
    return 2 * FEASIBILITY * (row_scales(sampled, len(sampled)) + beside)


def _p_then_q(power: np.ndarray) -> np.ndarray:
    return np.concatenate([power.real, power.imag])
