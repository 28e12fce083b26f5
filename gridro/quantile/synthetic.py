"""The synthetic family of Brock et al.: random forms on a random tree, each held within a random band."""

import networkx as nx
import numpy as np

from gridro.checks import check_whole


def paper_instance(nodes: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A random instance of the paper's family.

    Parameters
    ----------
    nodes : int
        n, at least 2.
    seed : int

    Returns
    -------
    objective : (n, n) array
    constraints : (2(n − 1), n, n) array
        The second half negates the first.

    Raises
    ------
    InputError
        If there are too few nodes.
    """
    check_whole("number of nodes", nodes, 2)
    rng = np.random.default_rng([seed, 0])
    i, j = np.array(nx.from_prufer_sequence(rng.integers(nodes, size=nodes - 2).tolist()).edges).T
    matrices = np.zeros((nodes, nodes, nodes))
    matrices[:, i, j] = matrices[:, j, i] = rng.random((nodes, nodes - 1))
    return matrices[0], np.concatenate([matrices[1:], -matrices[1:]])


def paper_samples(nodes: int, count: int, seed: int) -> np.ndarray:
    """Samples for `paper_instance`.

    Parameters
    ----------
    nodes : int
        n, at least 2.
    count, seed : int

    Returns
    -------
    (count, 2(n − 1)) array
        Uniform on [−1, 0]. The second half of the columns repeats the first.

    Raises
    ------
    InputError
        If there are too few nodes.
    """
    check_whole("number of nodes", nodes, 2)
    return np.tile(-np.random.default_rng([seed, 1]).random((count, nodes - 1)), 2)
