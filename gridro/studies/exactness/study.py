"""Whether the relaxation is exact: by its structure before solving, and as measured after."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd

from gridro.api.inputs import read_inputs
from gridro.api.options import Options
from gridro.api.result.document import versions
from gridro.api.types import FilePath, Network, Table
from gridro.checks import Problems, check_whole
from gridro.io.sizes import BUSES
from gridro.progress import heartbeat
from gridro.quantile.builder import GraphQCQP
from gridro.studies.exactness.cases import CaseRow
from gridro.studies.exactness.graphs import graph_case
from gridro.studies.exactness.networks import network_case
from gridro.studies.exactness.trees import Tree, tree_case
from gridro.studies.lists import whole_numbers
from gridro.studies.runner.run import Runner, Task
from gridro.studies.runner.tables import columns_of, save_study, table_from

_NODES, _MOST_TREES = 20, 100_000


@heartbeat("Examining the relaxation")
def exactness(
    network: Network | GraphQCQP | None = None,
    samples: Table | None = None,
    *,
    random_trees: int | None = None,
    nodes: int | None = None,
    extra_edges: int | str | Iterable[int] | None = None,
    matrices: str | None = None,
    k: int | None = None,
    model: str = "dispatch",
    solver: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    drop_missing: bool = False,
    jobs: int = 1,
    out: FilePath | None = None,
) -> pd.DataFrame:
    """Tell whether the SDP relaxation is guaranteed to be exact, and whether it is when solved.

    Parameters
    ----------
    network, samples
        As for `solve`. The samples may be left out. A `GraphQCQP` may stand for both.
    random_trees
        In place of a network, so many seeded random QCQPs on trees.
    nodes, matrices
        Each tree's nodes, by default 20, and its entries: "complex", the default, or "real".
    extra_edges
        Each tree is solved once for each of these counts, with that many edges added.
    k, model, solver, time_limit, seed, drop_missing
        As for `solve`.
    jobs
        The local processes to solve trees in.
    out
        A folder for exactness.json, exactness.csv and exactness.html.

    Returns
    -------
    DataFrame
        One row a case, with `guaranteed` and `exact`. `obstacles` lists the edges and limits that break the
        condition, `blocks` the rank measure of each edge or clique, and `reason` says both in words.

    Raises
    ------
    InputError
        If both or neither of a network and random trees are given, or an input cannot be used.
    """
    options = Options(k=k, model=model, solver=solver, time_limit=time_limit, seed=seed)
    problems, runner = options.problems(), Runner("cases", jobs, None, out)
    runner.check(problems)
    if (network is None) == (random_trees is None):
        problems.append("Give either a network or a number of random trees, and not both.")
        problems.stop()
    hashes: dict[str, Any] = {}
    if network is not None and any(given is not None for given in (nodes, extra_edges, matrices)):
        problems.append("Nodes, extra edges and matrices belong to random trees. Leave them out here.")
    if network is None:
        if samples is not None or k is not None or model != "dispatch":
            problems.append("Samples, k and the model belong to a network. Leave them out for random trees.")
        trees = _trees(random_trees, nodes, extra_edges, matrices, seed, problems)
        name = f"{random_trees} random trees of {trees[0].nodes} nodes, with {matrices or 'complex'} matrices"
        tasks = [Task(tree, tree.unsolved_row()) for tree in trees]
        results = runner.run(partial(tree_case, solver, time_limit), tasks)
        rows, notes = results.rows, results.warnings
    elif isinstance(network, GraphQCQP):
        if samples is not None or model != "dispatch":
            problems.append("A GraphQCQP brings its own samples and is its own model. Leave those out.")
        problems.stop()
        row, notes = graph_case(network, options)
        name, rows = row["name"], [row]
    else:
        if k is not None and model == "supply":
            problems.append("The supply model is examined at the mean load, so it has no k. Leave it out.")
        inputs = read_inputs(network, samples, None, seed, drop_missing, problems)
        inputs.grid.require_balanced("The study of exactness")
        row, notes = network_case(inputs, options)
        name, rows, hashes = inputs.grid.name, [row], inputs.hashes
    provenance = {"versions": versions(), "seed": seed, "inputs": hashes}
    table = table_from(rows, columns_of(CaseRow), {"name": name, "notes": notes, "provenance": provenance})
    if out is not None:
        from gridro.report.exactness.page import exactness_page  # matplotlib is slow to import

        save_study(out, "exactness", table, "cases", exactness_page(table))
    return table


def _trees(
    count: Any, nodes: Any, extra_edges: Any, matrices: Any, seed: int, problems: Problems
) -> list[Tree]:
    nodes = _NODES if nodes is None else nodes
    problems.attempt(check_whole, "number of random trees", count, 1, _MOST_TREES)
    problems.attempt(check_whole, "number of nodes", nodes, 2, BUSES.most)
    if matrices not in (None, "real", "complex"):
        problems.append(f"The matrices must be real or complex, not {matrices!r}.")
    problems.stop()
    room = (nodes - 1) * (nodes - 2) // 2
    extras = whole_numbers("number of extra edges", 0 if extra_edges is None else extra_edges, 0, room)
    return [
        Tree(nodes, seed, number, extra, matrices == "real") for extra in extras for number in range(count)
    ]
