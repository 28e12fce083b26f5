"""Build a QCQP on a graph, one named row at a time."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gridro.clock import time_budget
from gridro.errors import InputError, some
from gridro.progress import heartbeat
from gridro.qcqp.exactness import Exactness, exactness_of
from gridro.qcqp.problem import QCQP, Pattern, unconstrained
from gridro.quantile.api import SolveOptions, solve_sampled
from gridro.quantile.result import QuantileResult
from gridro.sparse import widen

NodeTerms = Mapping[Hashable, float]
EdgeTerms = Mapping[tuple[Hashable, Hashable], complex]


@dataclass(frozen=True, eq=False)
class _Row:
    """A side is a number, which is infinite for none, or (S,) samples."""

    form: sp.csr_array  # (1, width)
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Posed:
    """A problem as the solver takes it: the fixed sides, and the sampled ones as forms @ z ≥ samples."""

    problem: QCQP
    forms: sp.csr_array  # (m, width)
    samples: np.ndarray  # (S, m)
    rescale: bool = True  # its units may be any
    fixed_names: tuple[str, ...] = ()
    sampled_sides: tuple[tuple[str, str], ...] = ()  # each form's row, and "lower" or "upper"


class GraphQCQP:
    """A QCQP with one complex variable x_v for each node of a graph.

    The cost and every row have the form Σ a_v·|x_v|² + Σ 2 Re(conj(x_u)·w_uv·x_v), with real a_v on nodes and
    complex w_uv on edges. The weight w on (u, v) is the same term as conj(w) on (v, u).

    Parameters
    ----------
    graph : networkx.Graph
        Directions and repeats of its edges do not matter. A result's `x` is in the order of its nodes.

    Raises
    ------
    InputError
        If it is no networkx graph, or has no nodes.
    """

    def __init__(self, graph: nx.Graph) -> None:
        if not isinstance(graph, nx.Graph) or len(graph) == 0:
            raise InputError("GraphQCQP needs a networkx graph with at least one node.")
        self._graph: nx.Graph = nx.freeze(nx.Graph(graph))
        self._places = {node: at for at, node in enumerate(graph)}
        pairs = np.array([(self._places[u], self._places[v]) for u, v in self._graph.edges])
        pattern = Pattern.of_pairs(len(graph), pairs)
        self._base = unconstrained(pattern, np.zeros(pattern.width))  # all but the rows
        self._rows: dict[str, _Row] = {}
        self._sampled_by: tuple[str, int] | None = None  # the first sampled row, and its number of samples
        self._rescale = True

    @classmethod
    def from_problem(
        cls,
        problem: QCQP,
        labels: Sequence[Hashable],
        row_names: Sequence[str],
        sampled_forms: sp.csr_array,
        sampled_names: Sequence[str],
        samples: np.ndarray,
    ) -> "GraphQCQP":
        """A problem that is formulated and scaled already, to add rows to.

        Parameters
        ----------
        problem : QCQP
            With its cost, fixed rows and auxiliary variables.
        labels : sequence
            A distinct label for each node.
        row_names, sampled_names : sequence of str
            One for each row of `problem` and of `sampled_forms`. Repeats get " (2)", " (3)" and so on.
        sampled_forms : (m, width) sparse array
        samples : (S, m) array
            The sampled rows are sampled_forms @ z ≥ samples.

        Returns
        -------
        GraphQCQP

        Raises
        ------
        InputError
            If the labels repeat, or the numbers of labels, names and rows do not agree.
        """
        counts = len(set(labels)), len(labels), len(row_names), len(sampled_names), samples.shape[1]
        expected = *[problem.pattern.nodes] * 2, len(problem.lower), *[sampled_forms.shape[0]] * 2
        if counts != expected:
            raise InputError(
                f"Distinct labels, labels, row names, sampled names and columns of samples number {counts}. "
                f"The problem needs {expected}."
            )
        graph = nx.Graph()
        graph.add_nodes_from(labels)
        graph.add_edges_from((labels[i], labels[j]) for i, j in problem.pattern.edges.tolist())
        built = cls(graph)
        none = np.zeros(0)
        built._base = replace(problem, rows=problem.rows[:0], lower=none, upper=none, row_blocks={})
        built._rescale = False
        forms = sp.vstack([problem.rows, widen(sampled_forms, problem.width)], format="csr")
        sides = [*zip(problem.lower, problem.upper, strict=True), *((column, np.inf) for column in samples.T)]
        for at, name in enumerate(_numbered([*row_names, *sampled_names])):
            built._add(name, forms[at : at + 1], *sides[at])
        return built

    @property
    def graph(self) -> nx.Graph:
        """The graph, frozen."""
        return self._graph

    @property
    def names(self) -> list[str]:
        """The rows' names, in the order in which they were added."""
        return list(self._rows)

    def minimize(self, nodes: NodeTerms | None = None, edges: EdgeTerms | None = None) -> None:
        """Set the cost, in place of any earlier one.

        Parameters
        ----------
        nodes : mapping, optional
            From a node v to the real a of a·|x_v|².
        edges : mapping, optional
            From an edge (u, v) to the w of 2 Re(conj(x_u)·w·x_v).

        Raises
        ------
        InputError
            If a node or an edge is not in the graph, or a weight is no finite number.
        """
        objective = self._form("The cost", nodes, edges).toarray()[0]
        self._base = replace(self._base, objective=objective, constant=0.0)

    def add_constraint(
        self,
        name: str,
        nodes: NodeTerms | None = None,
        edges: EdgeTerms | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> None:
        """Add the row lower ≤ form ≤ upper.

        Parameters
        ----------
        name : str
            Under which a result's `values` and `exactness` report it.
        nodes, edges : mapping, optional
            The form, as for `minimize`.
        lower, upper : number or (S,) array, optional
            A number must always hold. Samples must hold in the sense of the method. Entry s of all sampled
            sides belongs to the same sample.

        Raises
        ------
        InputError
            If the name is taken, a node or an edge is not in the graph, there is no side, or the samples
            differ in number from earlier ones. The problem is then unchanged.
        """
        if not isinstance(name, str) or not name:
            raise InputError(f"A constraint's name must be a text that is not empty, not {name!r}.")
        if name in self._rows:
            raise InputError(f"There is a constraint named {name!r} already. Give this one another name.")
        if lower is None and upper is None:
            raise InputError(f"Constraint {name!r} has no side. Give lower, upper or both.")
        form = self._form(f"Constraint {name!r}", nodes, edges)
        least, most = read_side(name, "lower", lower, -np.inf), read_side(name, "upper", upper, np.inf)
        if least.ndim == most.ndim == 0 and least > most:
            raise InputError(f"Constraint {name!r} has lower {least:g} above upper {most:g}. Swap them.")
        self._add(name, form, least, most)

    @heartbeat("Solving the QCQP")
    def solve(
        self,
        k: int | None = None,
        method: str = "dro",
        time_limit: float | None = None,
        *,
        reliability: float = 0.95,
        confidence: float = 0.95,
        solver: str | None = None,
        seed: int = 0,
        separation: str = "tuned",
        master: str = "auto",
    ) -> QuantileResult:
        """Minimise the cost, with the fixed sides always held and the sampled ones in k samples.

        Parameters
        ----------
        k, method, time_limit, reliability, confidence, solver, seed, separation, master
            As for `solve_qcqp`.

        Returns
        -------
        QuantileResult
            As from `solve_qcqp`. If it has a point, `values` maps each row's name to its form's value there.

        Raises
        ------
        InputError
            If an option is wrong, or there are too few samples for the reliability.
        """
        patient = time_limit is not None
        options = SolveOptions(k, method, reliability, confidence, solver, seed, separation, master, patient)
        with time_budget(time_limit) as clock:
            given = posed(self)
            result = solve_sampled(given.problem, given.forms, given.samples, options, clock, given.rescale)
        if result.z is None:
            return result
        return replace(result, values=dict(zip(self._rows, (self._forms() @ result.z).tolist(), strict=True)))

    def exactness(self) -> Exactness:
        """Whether the structure alone guarantees an exact relaxation, before any solve.

        Returns
        -------
        Exactness
            `guaranteed`, and the edges and rows that stand in the way. It prints as sentences.
        """
        rows = self._rows.values()
        # Only which sides a row has matters here, and not their values.
        lower, upper = np.array([r.lower.max() for r in rows]), np.array([r.upper.max() for r in rows])
        return exactness_of(self._base.with_rows(self._forms(), lower, upper), list(self._graph), self.names)

    def _add(self, name: str, form: sp.csr_array, lower: ArrayLike, upper: ArrayLike) -> None:
        row, first = _Row(form, np.array(lower, dtype=float), np.array(upper, dtype=float)), self._sampled_by
        for word, side in (("lower", row.lower), ("upper", row.upper)):
            if side.ndim == 0:
                continue
            first = first or (f"{word} of {name!r}", len(side))
            if len(side) != first[1]:
                raise InputError(
                    f"The {word} of {name!r} has {len(side)} samples, but the {first[0]} has {first[1]}. "
                    "Give every sampled side the same number."
                )
        self._rows[name], self._sampled_by = row, first

    def _forms(self) -> sp.csr_array:
        return sp.vstack([self._base.rows, *(row.form for row in self._rows.values())], format="csr")

    def _form(self, owner: str, nodes: NodeTerms | None, edges: EdgeTerms | None) -> sp.csr_array:
        """(1, width) the row over the lifted vector."""
        on_nodes, on_edges = _weights(owner, "nodes", nodes), _weights(owner, "edges", edges)
        problems = []
        if unknown := [repr(node) for node in on_nodes if node not in self._places]:
            problems.append(
                f"{owner} uses nodes that are not in the graph: {some(unknown)}. Add them to it first."
            )
        if unknown := [repr(edge) for edge in on_edges if not self._is_edge(edge)]:
            problems.append(
                f"{owner} uses edges that are not in the graph: {some(unknown)}. Add them to it first."
            )
        if not_real := [repr(node) for node, weight in on_nodes.items() if weight.imag]:
            problems.append(f"{owner} has complex weights on the nodes {some(not_real)}. These must be real.")
        if problems:
            raise InputError(*problems)
        pairs = [*((node, node) for node in on_nodes), *on_edges]
        u, v = np.array([[self._places[node] for node in pair] for pair in pairs], dtype=int).reshape(-1, 2).T
        weights = np.array([*on_nodes.values(), *(2 * weight for weight in on_edges.values())], dtype=complex)
        return widen(self._base.pattern.forms(np.zeros_like(u), v, u, weights, 1), self._base.width)

    def _is_edge(self, key: Hashable) -> bool:
        return isinstance(key, tuple) and len(key) == 2 and self._graph.has_edge(*key)


def posed(built: GraphQCQP) -> Posed:
    """The problem as it stands. Later rows do not change it."""
    rows, names, forms = list(built._rows.values()), built.names, built._forms()
    lower = np.array([-np.inf if row.lower.ndim else row.lower for row in rows])
    upper = np.array([np.inf if row.upper.ndim else row.upper for row in rows])
    fixed = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    above = [at for at, row in enumerate(rows) if row.lower.ndim]
    below = [at for at, row in enumerate(rows) if row.upper.ndim]
    columns = [*(rows[at].lower for at in above), *(-rows[at].upper for at in below)]
    return Posed(
        built._base.with_rows(forms[fixed], lower[fixed], upper[fixed]),
        sp.vstack([forms[above], -forms[below]], format="csr"),
        np.column_stack(columns) if columns else np.zeros((0, 0)),
        built._rescale,
        tuple(names[at] for at in fixed),
        (*((names[at], "lower") for at in above), *((names[at], "upper") for at in below)),
    )


def _weights(owner: str, what: str, terms: Mapping | None) -> dict:
    if terms is None:
        return {}
    if not hasattr(terms, "items"):
        raise InputError(f"{owner} needs its {what} as a dict of weights, not as {type(terms).__name__}.")
    if bad := [
        repr(key)
        for key, w in terms.items()
        if not (isinstance(w, int | float | complex | np.number) and np.isfinite(w))
    ]:
        raise InputError(f"{owner} has weights that are no finite numbers, on the {what} {some(bad)}.")
    return {key: complex(weight) for key, weight in terms.items()}


def read_side(name: str, word: str, given: ArrayLike | None, absent: float) -> np.ndarray:
    """A checked number, or (S,) samples."""
    where = f"The {word} of constraint {name!r}"
    try:
        side = np.asarray(absent if given is None else given, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{where} is not made of numbers. Pass a number or an array of samples.") from None
    if side.ndim > 1 or side.size == 0:
        raise InputError(f"{where} has shape {side.shape}. Pass a number, or samples of shape (S,).")
    if side.imag.any():
        raise InputError(f"{where} is complex. The form is real, so pass real numbers.")
    if not np.isfinite(side).all() and not (side.ndim == 0 and side == absent):
        raise InputError(
            f"{where} holds NaN or infinity. Drop or fill such samples, or pass None for no side."
        )
    return side.real


def _numbered(names: list[str]) -> list[str]:
    """The names, with a number after each repeat."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return numbered
