"""Power flows and limits as rows over the lifted node voltages."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridro.grid.limits.limit import Forms
from gridro.grid.network.model import Grid
from gridro.qcqp.problem import Pattern
from gridro.sparse import assemble


def slack_pairs(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """(p, 2) neighbours in a chain through the slack nodes of each island, and their angle differences."""
    units = grid.units
    nodes, first = np.unique(units.node[units.slack], return_index=True)
    order = np.argsort(grid.island[nodes], kind="stable")
    nodes, angles = nodes[order], units.va[units.slack][first][order]
    linked = np.diff(grid.island[nodes]) == 0
    return np.column_stack([nodes[:-1], nodes[1:]])[linked], -np.diff(angles)[linked]


def pattern_of(grid: Grid, forms: Forms | None = None) -> Pattern:
    """The grid's graph, with each edge's admittance and no-load ratio as hints.

    Slacks in one island hold the angle between them, which ties them as a branch would. So does
    a limit whose `forms` multiply the voltages of two nodes.
    """
    branches = grid.branches
    pairs = [branches.ends, slack_pairs(grid)[0]]
    if forms is not None:
        pairs.append(forms.node[_entry_pairs(forms)].T)
    pattern = Pattern.of_pairs(len(grid.nodes), np.concatenate(pairs))
    closed = branches.ends[:, 0] != branches.ends[:, 1]  # a branch that is out joins nothing
    ends, sizes = branches.ends[closed], np.abs(branches.admittance[closed])
    edge = pattern.edge(*ends.T)
    no_load = np.sqrt(sizes[:, 1, 1] / sizes[:, 0, 0]) * np.exp(1j * branches.shift[closed])
    order = np.argsort(sizes[:, 0, 1])  # the stiffest of parallel branches is written last
    ratio = np.zeros(len(pattern.edges), dtype=complex)
    ratio[edge[order]] = np.where(ends[:, 0] < ends[:, 1], no_load, 1 / no_load)[order]
    stiffness = np.bincount(edge, sizes[:, 0, 1], len(ratio))
    return replace(pattern, stiffness=np.maximum(stiffness, 1.0), ratio=ratio)


def power_forms(pattern: Pattern, nodes: np.ndarray, currents: sp.sparray) -> sp.csr_array:
    """Rows for the P, then the Q, of V[nodes]·conj(currents @ V)."""
    terms = sp.coo_array(currents)
    parts = [
        pattern.forms(terms.row, nodes[terms.row], terms.col, turn * terms.data.conj(), len(nodes))
        for turn in (1, -1j)
    ]
    return sp.vstack(parts, format="csr")


def voltage_rows(pattern: Pattern, forms: Forms) -> sp.csr_array:
    """(f, width) the forms' terms in the voltages. Those of ratings in MVA are quartic, and left empty."""
    pairs = _entry_pairs(forms)
    a, b = pairs[:, forms.mva_node[forms.form[pairs[0]]] < 0]
    values = forms.value[a].conj() * forms.value[b]
    return pattern.forms(forms.form[a], forms.node[b], forms.node[a], values, len(forms))


def _entry_pairs(forms: Forms) -> np.ndarray:
    """(2, p) each entry of a product's row a, with each of its row b."""
    products = forms.factor.max(initial=0) // 2 + 1
    shape, product = (len(forms.form), len(forms) * products), forms.form * products + forms.factor // 2
    each, is_b = np.arange(len(product)), forms.factor % 2
    in_a, in_b = assemble(shape, (each, product, 1 - is_b)), assemble(shape, (each, product, is_b))
    return np.array((in_a @ in_b.T).nonzero())


def angle_cuts(grid: Grid, pattern: Pattern) -> tuple[sp.csr_array, np.ndarray]:
    """Rows ≥ bounds that every true state meets, and that tighten a relaxation under angle limits.

    These are the lifted nonlinear cuts of Coffrin, Hijazi and Van Hentenryck, two for each branch.
    """
    nodes, branches = grid.nodes, grid.branches
    limited = np.maximum(
        np.abs(branches.angle_min - branches.shift), np.abs(branches.angle_max - branches.shift)
    )
    which = (limited < np.pi / 2) & np.isfinite(nodes.vm_max[branches.ends]).all(axis=1)
    ends, least, most = branches.ends[which], branches.angle_min[which], branches.angle_max[which]
    low, high, cosine = nodes.vm_min[ends], nodes.vm_max[ends], np.cos((most - least) / 2)
    sums, each = low + high, np.arange(len(ends))
    rows, bounds = [], []
    for corner, other in ((high, low), (low, high)):
        along = sums.prod(axis=1) * np.exp(-0.5j * (least + most))
        diagonal = -cosine[:, None] * (corner * sums)[:, ::-1]
        i, j = np.concatenate([ends[:, 0], *ends.T]), np.concatenate([ends[:, 1], *ends.T])
        rows.append(pattern.forms(np.tile(each, 3), i, j, np.concatenate([along, *diagonal.T]), len(each)))
        bounds.append(cosine * corner.prod(axis=1) * (other.prod(axis=1) - corner.prod(axis=1)))
    return sp.vstack(rows, format="csr"), np.concatenate(bounds)
