"""One case of an exactness study: the condition before solving, and what is measured after."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from gridro.errors import some
from gridro.qcqp.exactness import Condition
from gridro.qcqp.problem import QCQP
from gridro.qcqp.relaxation import Relaxed
from gridro.qcqp.solve import MANY_OPTIMA, RANK_ONE, Solution


class CaseRow(TypedDict, total=False):
    """The table's columns. docs/studies.md says what each means."""

    name: str
    nodes: int
    edges: int
    cycles: int
    acyclic: bool
    half_plane: bool
    guaranteed: bool
    exact: bool | None
    gap: float | None
    residual: float | None
    repaired_residual: float | None
    rank: float | None
    objective: float | None
    lower_bound: float | None
    reason: str
    obstacles: list[dict[str, Any]]
    blocks: list[dict[str, Any]]
    status: str
    message: str


def case_row(
    name: str,
    problem: QCQP,
    nodes: Sequence[str],
    condition: Condition,
    relaxed: Relaxed,
    solution: Solution,
    causes: Sequence[str] = (),
) -> CaseRow:
    """`nodes` are their names, and `causes` are sentences to add if the relaxation is not exact."""
    edges = [" – ".join(nodes[node] for node in edge) for edge in problem.pattern.edges.tolist()]
    closing = set(condition.closing)
    obstacles = [
        {"edge": edges[at], "closes_cycle": at in closing, "limits": condition.broken.get(at, [])}
        for at in [*condition.closing, *(at for at in condition.broken if at not in closing)]
    ]
    blocks: list[dict[str, Any]] = [
        {"nodes": [nodes[node] for node in relaxed.blocks[at]], "rank": float(relaxed.ranks[at])}
        for at in np.argsort(-relaxed.ranks, kind="stable")
    ]
    doubt = _doubt(problem, relaxed, solution)
    exact = None if doubt else solution.exact
    after = f"Not measured: {doubt}" if doubt else _after(solution, blocks)
    reason = [_before(condition, edges), after]
    if exact is False:
        reason += causes
    return {
        "name": name,
        "nodes": len(nodes),
        "edges": len(edges),
        "cycles": len(closing),
        "acyclic": not closing,
        "half_plane": not condition.broken,
        "guaranteed": condition.guaranteed,
        "exact": exact,
        "gap": solution.gap,
        "residual": solution.recovered_residual,
        "repaired_residual": solution.residual if solution.x is not None else None,
        "rank": blocks[0]["rank"] if blocks else None,
        "objective": solution.objective,
        "lower_bound": solution.bound,
        "reason": " ".join(reason),
        "obstacles": obstacles,
        "blocks": blocks,
        "status": solution.status,
        "message": solution.message,
    }


def _before(condition: Condition, edges: Sequence[str]) -> str:
    if condition.guaranteed:
        return "Guaranteed: the graph is acyclic, and each edge's entries lie in a half-plane."
    faults = []
    if count := len(condition.closing):
        cycles = "a cycle" if count == 1 else f"{count} independent cycles"
        faults.append(f"the graph has {cycles}, closed by {some((edges[at] for at in condition.closing), 3)}")
    if condition.broken:
        at, limits = next(iter(condition.broken.items()))
        faults.append(
            f"the entries of {len(condition.broken)} of {len(edges)} edges lie in no half-plane "
            f"(on {edges[at]}, because of {some(limits, 4)})"
        )
    if not condition.convex:
        faults.append("a cost is concave")
    return f"Not guaranteed: {'; '.join(faults)}."


def _doubt(problem: QCQP, relaxed: Relaxed, solution: Solution) -> str:
    """Why a missing or open gap says nothing of the SDP, if so."""
    if solution.exact:
        return ""
    if solution.gap is None or solution.objective is None:
        return solution.message
    if relaxed.kind == "soc":
        return "The SDP did not fit the time limit, and the weaker SOC bound leaves a gap."
    if problem.gap(solution.objective, relaxed.value) < solution.gap / 10:
        return (
            "The solver left the relaxation too inaccurate to tell: its own gap is as wide as the one found."
        )
    return ""


def _after(solution: Solution, blocks: Sequence[dict[str, Any]]) -> str:
    high = [block for block in blocks if block["rank"] > RANK_ONE]
    if solution.exact:
        text = "Measured exact: a point that meets every row also meets the bound."
        return f"{text} {MANY_OPTIMA}" if high else text
    text = f"Measured inexact: the bound lies {100 * (solution.gap or 0):.3g}% below the best point found"
    if not high:
        return f"{text}. Every block is close to rank one, so the gap may be the solver's inaccuracy."
    return (
        f"{text}. The rank is above one in {len(high)} of {len(blocks)} blocks, most in that of "
        f"{some(high[0]['nodes'], 4)} (λ₂/λ₁ = {high[0]['rank']:.2g})."
    )
