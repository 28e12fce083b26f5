"""Where to draw a grid's nodes: at their own coordinates if those are readable, or else by its graph."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import depth_first_order, shortest_path
from scipy.spatial import KDTree

from gridro.grid.network.model import Grid

NUMBERED = 40  # nodes up to which each is drawn large enough to hold its number
_TERMS = 150_000  # pairs of nodes whose distance the layout of a mesh tries to keep
_SWEEPS = 80


def positions(grid: Grid) -> tuple[np.ndarray, bool]:
    """(n, 2) places, and whether they are the network's own coordinates."""
    links = _links(grid)
    own = _completed(grid.nodes.position, links)
    if _readable(own, grid.branches.ends):
        return own, True
    if links.nnz == 2 * (len(own) - 1):
        return _tree(links, int(grid.units.node[grid.units.slack][0])), False
    return _mesh(links), False


def _links(grid: Grid) -> sp.csr_array:
    """The symmetric adjacency matrix, with the islands chained so that they lie side by side."""
    firsts = np.unique(grid.island, return_index=True)[1]
    pairs = np.concatenate([grid.branches.ends, np.column_stack([firsts[:-1], firsts[1:]])]).astype(np.int32)
    links = sp.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(grid.nodes),) * 2)
    return sp.csr_array((links + links.T > 0).astype(float))


def _completed(places: np.ndarray, links: sp.csr_array) -> np.ndarray:
    """Put nodes with no coordinates, such as a transformer's star point, among their neighbours."""
    known = np.isfinite(places).all(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        among = links @ np.where(known[:, None], places, 0.0) / (links @ known)[:, None]
    return np.where(known[:, None], places, among)


def _readable(places: np.ndarray, ends: np.ndarray) -> bool:
    if len(ends) == 0 or not np.isfinite(places).all():
        return False
    extent = np.ptp(places, axis=0).max()
    if len(places) <= NUMBERED:
        return bool(KDTree(places).query(places, 2)[0][:, 1].min() > 0.06 * extent)
    lengths = np.linalg.norm(places[ends[:, 0]] - places[ends[:, 1]], axis=1)
    return bool(np.median(lengths) > 0.15 * extent / np.sqrt(len(places)))


def _tree(links: sp.csr_array, root: int) -> np.ndarray:
    """Depth runs to the right, and each leaf has a row of its own."""
    order, parents = depth_first_order(links, root)
    rows = np.empty(len(order))
    rows[order] = np.cumsum(np.append(False, parents[order[1:]] != order[:-1]))
    return np.column_stack([shortest_path(links, indices=root, unweighted=True), -rows])


def _mesh(links: sp.csr_array) -> np.ndarray:
    """Make distances on paper follow those in the graph, for near neighbours and for spread-out pivots."""
    count = links.shape[0]
    pivots, hops = _pivots(links, int(np.clip(_TERMS // count, min(count, 8), count)))
    squares = hops**2 - (hops**2).mean(axis=0)
    left, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    start = left[:, :2] * np.sqrt(sizes[:2]) @ [1, 1j]
    # The jitter parts nodes that the pivots cannot tell apart.
    places = start * hops.max() / np.ptp(start.real) + np.random.default_rng(0).normal(0, 0.1, (count, 2)) @ [
        1,
        1j,
    ]

    near = sp.coo_array(links.maximum(0.5 * (links @ links > 0)))
    node = np.concatenate([np.repeat(np.arange(count), len(pivots)), near.row])
    other = np.concatenate([np.tile(pivots, count), near.col])
    wanted = np.concatenate([hops.ravel(), 1 / near.data])
    stands_for = np.where(np.arange(len(node)) < hops.size, np.sqrt(count / len(pivots)), 1.0)
    weights = stands_for * (node != other) / np.maximum(wanted, 1.0) ** 2
    mean = sp.csr_array((weights / np.bincount(node, weights)[node], (node, np.arange(len(node)))))
    for _ in range(_SWEEPS):
        apart = places[node] - places[other]
        places = places + 0.9 * (mean @ (apart * (wanted / np.maximum(np.abs(apart), 1e-9) - 1)))
    return np.column_stack([places.real, places.imag])


def _pivots(links: sp.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes that each lie furthest from those before, and all nodes' (n, count) hops to them."""
    pivots, hops, nearest = [], [], np.full(links.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        hops.append(shortest_path(links, "D", indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.column_stack(hops)
