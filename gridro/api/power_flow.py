"""Run a table of samples through the AC power flow."""

import numpy as np
from threadpoolctl import threadpool_limits

from gridro.api.inputs import read_grid, read_table, table_source
from gridro.api.types import Network, Table
from gridro.evaluation.power_flows import PowerFlows, power_flows
from gridro.grid.case import Operation, build_case
from gridro.grid.flows import solve_base_case
from gridro.progress import heartbeat


@heartbeat("Solving the power flows")
def power_flow(
    network: Network,
    samples: Table | None = None,
    *,
    enforce_q_lims: bool = False,
    drop_missing: bool = False,
    phases: bool = False,
) -> PowerFlows:
    """Solve the AC power flow of every sample, with the network's own setpoints and no curtailment.

    Parameters
    ----------
    network, samples, drop_missing, phases
        As for `solve`. With no samples, the network's own values are the only one.
    enforce_q_lims
        A generator at a Q limit stays there and lets its voltage go.

    Returns
    -------
    PowerFlows
        Tables with one row a sample. A sample that does not converge is NaN, and is counted.

    Raises
    ------
    InputError
        If the network or the samples cannot be read, or do not fit each other.
    """
    grid, table = read_grid(network, phases), None
    if samples is not None:
        grid, table = read_table(network, grid, table_source(samples), drop_missing)
    operation = Operation(controls=(), enforce_q_limits=bool(enforce_q_lims))
    case = build_case(grid, table, operation, np.zeros(len(grid.units), dtype=bool))
    notes = (*grid.notes, *(() if table is None else table.notes), *case.injections.notes)
    with threadpool_limits(1):
        return power_flows(case, solve_base_case(case, case.own_setpoints()), table, notes)
