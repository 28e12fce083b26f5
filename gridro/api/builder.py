"""A grid as a QCQP that a researcher can add rows to."""

from gridro.api.inputs import read_inputs
from gridro.api.types import Network, Table
from gridro.checks import Problems
from gridro.grid.assumptions import assumed_case
from gridro.grid.case import Operation
from gridro.opf.model.names import node_names, row_names, supply_names
from gridro.opf.supply import supply_problem
from gridro.progress import heartbeat
from gridro.quantile.builder import GraphQCQP


@heartbeat("Building the QCQP")
def build_qcqp(network: Network, samples: Table | None = None, *, drop_missing: bool = False) -> GraphQCQP:
    """The supply model of a grid, as a problem to add rows to and to solve.

    Each node of its `graph` is a bus's index, and its variable that bus's complex voltage in p.u. Buses that
    a closed switch joins are one node. Rows have names such as "bus 3 P supply" and "line 2 loading". The
    supply rows are in p.u. of the graph's attribute "base_mva".

    Parameters
    ----------
    network, samples, drop_missing
        As for `solve`. With no samples, the network's own loads must be delivered.

    Returns
    -------
    GraphQCQP

    Raises
    ------
    InputError
        If the network or the samples cannot be read, or do not fit each other.
    """
    inputs = read_inputs(network, samples, None, 0, drop_missing, Problems(), with_hashes=False)
    posed = supply_problem(assumed_case(inputs.grid, inputs.samples, Operation())[0])
    grid = posed.model.case.grid
    # A node that the user never made, such as a star point, goes by what it is.
    labels = [
        bus if bus >= 0 else name for bus, name in zip(grid.nodes.bus.tolist(), node_names(grid), strict=True)
    ]
    names = row_names(posed.model, posed.limited, posed.fixed)
    problem = GraphQCQP.from_problem(
        posed.limited.problem, labels, names, posed.forms, supply_names(grid, posed.sampled), posed.demands
    )
    problem.graph.graph.update(name=grid.name, base_mva=grid.base_mva)
    return problem
