"""A QCQP in complex x and real auxiliary variables u, written as linear rows over its lifted vector.

The lifted vector z holds |xᵢ|² for each node, then Re and then Im of xᵢ·conj(xⱼ) for each edge i < j,
then u₀, u₀², u₁, u₁², ... Every quadratic form on the graph is one sparse row over z.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import networkx as nx
import numpy as np
import scipy.sparse as sp

from gridro.sparse import components, widen

FEASIBILITY = 1e-6  # the largest `QCQP.violation` of a point that is called feasible
GAP = 1e-6  # the largest `relative_gap` that counts as closed
_CANCELLING = 1e-6  # of a row's largest coefficient: the least unit of its error, set by rounding
# The block of rows whose bounds a caller may move afterwards, pricing the move by `Relaxed.duals`.
THRESHOLDS = "thresholds"


@dataclass(frozen=True, eq=False)
class Pattern:
    """The problem's graph. `edges` is (E, 2), each with i < j, in lexical order.

    `stiffness` and `ratio`, both (E,), are hints for conditioning alone: at points of interest
    stiffness·(xᵢ − ratio·xⱼ) is of order one. A ratio of 0 is no hint.
    """

    nodes: int
    edges: np.ndarray
    stiffness: np.ndarray
    ratio: np.ndarray

    @staticmethod
    def of_pairs(nodes: int, pairs: np.ndarray) -> "Pattern":
        """The pattern with these (p, 2) pairs as edges, in any order and with repeats."""
        pairs = np.sort(np.asarray(pairs, dtype=np.int64).reshape(-1, 2), axis=1)
        edges = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)
        return Pattern(nodes, edges, np.ones(len(edges)), np.zeros(len(edges), dtype=complex))

    @property
    def width(self) -> int:
        """Length of the part of z that x decides."""
        return self.nodes + 2 * len(self.edges)

    @cached_property
    def graph(self) -> nx.Graph:
        graph = nx.empty_graph(self.nodes)
        graph.add_edges_from(self.edges.tolist())
        return graph

    @cached_property
    def component(self) -> np.ndarray:
        """(nodes,) the number of each node's connected component."""
        return components(self.nodes, self.edges)

    @cached_property
    def acyclic(self) -> bool:
        return len(self.edges) == self.nodes - len(np.unique(self.component))

    def edge(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Positions in `edges` of the pairs (i, j), in either order."""
        keys = self.edges[:, 0] * self.nodes + self.edges[:, 1]
        return np.searchsorted(keys, np.minimum(i, j).astype(np.int64) * self.nodes + np.maximum(i, j))

    def forms(self, row: np.ndarray, i: np.ndarray, j: np.ndarray, c: np.ndarray, count: int) -> sp.csr_array:
        """(count, width) rows, in which term t adds Re(c[t]·x[i[t]]·conj(x[j[t]])) to `row[t]`."""
        off = i != j
        real_at = self.nodes + self.edge(i[off], j[off])
        values = [c[~off].real, c[off].real, np.sign(i[off] - j[off]) * c[off].imag]
        rows = np.concatenate([row[~off], row[off], row[off]])
        columns = np.concatenate([i[~off], real_at, real_at + len(self.edges)])
        forms = sp.csr_array((np.concatenate(values), (rows, columns)), shape=(count, self.width))
        forms.eliminate_zeros()
        return forms

    def lift(self, x: np.ndarray) -> np.ndarray:
        products = x[self.edges[:, 0]] * x[self.edges[:, 1]].conj()
        return np.concatenate([np.abs(x) ** 2, products.real, products.imag])

    def split(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X's diagonal (n,), and its complex entries on the edges (E,), from a lifted vector."""
        real, imaginary = z[self.nodes : self.width].reshape(2, -1)
        return z[: self.nodes], real + 1j * imaginary


@dataclass(frozen=True, eq=False)
class QCQP:
    """Minimise objective·z + constant subject to lower ≤ rows @ z ≤ upper and bounds on u."""

    pattern: Pattern
    objective: np.ndarray  # (width,)
    rows: sp.csr_array  # (m, width)
    lower: np.ndarray  # (m,) -inf for none
    upper: np.ndarray  # (m,) inf for none
    aux_lower: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (p,)
    aux_upper: np.ndarray = field(default_factory=lambda: np.zeros(0))
    constant: float = 0.0
    row_blocks: Mapping[str, np.ndarray] = field(default_factory=dict)  # the positions of named rows
    aux_blocks: Mapping[str, np.ndarray] = field(default_factory=dict)  # and of named auxiliary variables

    @property
    def aux_count(self) -> int:
        return len(self.aux_lower)

    @property
    def width(self) -> int:
        return self.pattern.width + 2 * self.aux_count

    def aux_columns(self, which: np.ndarray) -> np.ndarray:
        """Where these auxiliary variables stand in z. Each one's square stands one further."""
        return self.pattern.width + 2 * which

    def aux_values(self, z: np.ndarray) -> np.ndarray:
        return z[self.pattern.width :: 2]

    def lift(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return np.concatenate([self.pattern.lift(x), np.column_stack([u, u**2]).ravel()])

    def used_columns(self) -> np.ndarray:
        """(width,) mask of the entries of z that the cost or a row reads."""
        used = self.objective != 0
        used[self.rows.indices[self.rows.data != 0]] = True
        return used

    def cost(self, z: np.ndarray) -> float:
        return float(self.objective @ z + self.constant)

    def gap(self, cost: float, bound: float) -> float:
        """`relative_gap`, with a floor that shrinks with a small objective."""
        return relative_gap(cost, bound, min(1.0, np.abs(self.objective).max(initial=0.0)) or 1.0)

    def violation(self, z: np.ndarray) -> float:
        """The most that z breaks a bound or a row: absolute, or relative for very large or small rows."""
        values, u, sizes = self.rows @ z, self.aux_values(z), row_sizes(self.rows)
        # Large coefficients that cancel, as admittances do, must not excuse a large error.
        unit = np.maximum(np.abs(values), np.maximum(np.minimum(sizes, 1.0), _CANCELLING * sizes))
        by_row = np.maximum(self.lower - values, values - self.upper) / unit
        by_auxiliary = np.maximum(self.aux_lower - u, u - self.aux_upper)
        worst = np.concatenate([by_row, by_auxiliary]).max(initial=0.0)
        return float(worst) if np.isfinite(z).all() else np.inf

    def with_rows(
        self,
        rows: sp.sparray,
        lower: np.ndarray | float,
        upper: np.ndarray | float = np.inf,
        name: str | None = None,
    ) -> "QCQP":
        """Add rows to the block `name`. They may be narrower than z, if they leave out later variables."""
        count = rows.shape[0]
        return replace(
            self,
            rows=sp.vstack([self.rows, widen(rows, self.width)], format="csr"),
            lower=np.concatenate([self.lower, np.broadcast_to(lower, count)]),
            upper=np.concatenate([self.upper, np.broadcast_to(upper, count)]),
            row_blocks=_with_block(self.row_blocks, name, len(self.lower), count),
        )

    def with_auxiliaries(self, lower: np.ndarray, upper: np.ndarray, name: str | None = None) -> "QCQP":
        """Add auxiliary variables with these bounds, to the block `name`."""
        return replace(
            self,
            objective=np.concatenate([self.objective, np.zeros(2 * len(lower))]),
            rows=widen(self.rows, self.width + 2 * len(lower)),
            aux_lower=np.concatenate([self.aux_lower, lower]),
            aux_upper=np.concatenate([self.aux_upper, upper]),
            aux_blocks=_with_block(self.aux_blocks, name, self.aux_count, len(lower)),
        )


def _with_block(
    blocks: Mapping[str, np.ndarray], name: str | None, first: int, count: int
) -> Mapping[str, np.ndarray]:
    if name is None:
        return blocks
    earlier = blocks.get(name, np.zeros(0, dtype=int))
    return {**blocks, name: np.concatenate([earlier, first + np.arange(count)])}


def unconstrained(pattern: Pattern, objective: np.ndarray) -> QCQP:
    """A problem with no rows and no auxiliary variables yet."""
    return QCQP(pattern, objective, sp.csr_array((0, pattern.width)), np.zeros(0), np.zeros(0))


def row_sizes(rows: sp.csr_array) -> np.ndarray:
    """Each row's largest coefficient in magnitude, and 1 for an empty row."""
    sizes = np.zeros(rows.shape[0])
    np.maximum.at(sizes, np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), np.abs(rows.data))
    return np.where(sizes > 0, sizes, 1.0)


def relative_gap(cost: float, bound: float, floor: float = 1.0) -> float:
    """How far a cost lies above a bound, as a fraction of the cost or of `floor` if that is larger."""
    return max(cost - bound, 0.0) / max(abs(cost), floor)
