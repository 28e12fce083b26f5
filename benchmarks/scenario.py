"""The dispatch beside the usual way: one IPOPT model with a copy of the network for each sample."""

import casadi
import numpy as np
import pandas as pd
import scipy.sparse as sp

import gridro
from benchmarks.measure import import_solvers, table, timed
from gridro.api.inputs import read_grid
from gridro.api.options import Options
from gridro.clock import Clock
from gridro.grid.case import Case, build_case
from gridro.grid.flows import solve_base_case
from gridro.grid.scenarios.series import Series
from gridro.io.tables import read_samples
from gridro.opf.solve import dispatch

_SAMPLES = 200


def scenario_cost(case: Case) -> float:
    """The least import cost at the mean, with every limit kept in every sample.

    It covers a feeder with one fixed slack, whose only controls are shares.
    """
    grid, injections, own, count = case.grid, case.injections, case.own_setpoints(), len(case.injections)
    units, branches, n = grid.units, grid.branches, len(grid.nodes)
    (slack,), plants, to_nodes = np.flatnonzero(units.slack), injections.plants, case.grid.unit_to_node
    rest, start = np.setdiff1d(np.arange(n), units.node[slack]).tolist(), solve_base_case(case, own).voltage
    mean_and_samples = injections.of(Series(np.vstack([injections.mean, injections.values])))
    powers = case.schedule(own, mean_and_samples).nominal(np.arange(len(units))) * ~units.slack[:, None]
    available = powers.real[plants]
    powers.real[plants] = 0.0
    injected = to_nodes @ powers

    share, real, imaginary = (
        casadi.MX.sym("share", len(plants)),
        *(casadi.MX.sym(s, n, count + 1) for s in "ef"),
    )

    def times(complex_matrix: sp.sparray) -> tuple[casadi.MX, casadi.MX]:
        g, b = (casadi.DM(sp.csc_matrix(part)) for part in (complex_matrix.real, complex_matrix.imag))
        return g @ real - b @ imaginary, b @ real + g @ imaginary

    a, b = times(grid.ybus)
    kept = casadi.DM(sp.csc_matrix(to_nodes[:, plants])) @ (casadi.repmat(share, 1, count + 1) * available)
    p, q = real * a + imaginary * b - injected.real - kept, imaginary * a - real * b - injected.imag
    most = (branches.rating * branches.max_loading[:, None]).ravel()
    a, b = times(sp.diags_array(1 / most) @ grid.end_currents)
    rows = [
        (casadi.vertcat(p[rest, :], q[rest, :]), 0.0, 0.0),
        (
            (real**2 + imaginary**2)[rest, 1:],
            grid.nodes.vm_min[rest, None] ** 2,
            grid.nodes.vm_max[rest, None] ** 2,
        ),
        ((a**2 + b**2)[:, 1:], -np.inf, 1.0),
    ]
    voltage = np.concatenate([np.tile(part, count + 1) for part in (start.real, start.imag)])
    room = np.tile(np.where(np.arange(n) == units.node[slack], 0.0, np.inf), 2 * count + 2)
    nlp = {
        "x": casadi.veccat(share, real, imaginary),
        "f": units.p_cost[slack, 1] * grid.base_mva * p[int(units.node[slack]), 0],
        "g": casadi.veccat(*(row for row, _, _ in rows)),
    }
    solver = casadi.nlpsol(
        "peer", "ipopt", nlp, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    )
    lower, upper = (
        np.concatenate([np.broadcast_to(row[i], row[0].shape).ravel("F") for row in rows]) for i in (1, 2)
    )
    ones = np.ones(len(plants))
    found = solver(
        x0=np.append(ones, voltage),
        lbx=np.append(0 * ones, voltage - room),
        ubx=np.append(ones, voltage + room),
        lbg=lower,
        ubg=upper,
    )
    if not solver.stats()["success"]:
        raise RuntimeError(f"The scenario model failed: {solver.stats()['return_status']}")
    return float(found["f"])


def run() -> list[str]:
    """The peer and the dispatch start from the same parsed samples, and end with setpoints."""
    import_solvers()
    net, samples = gridro.load_network("mv-rural"), pd.read_csv(gridro.example().samples)[:_SAMPLES]
    grid, options = read_grid(net), Options(k=_SAMPLES)
    parsed, (goal, _) = read_samples(samples, grid), options.goal(_SAMPLES)

    def by_dispatch() -> float:
        return dispatch(
            build_case(grid, parsed), goal, options.engine(), Clock(), with_relaxation=False
        ).point.cost

    calls = {
        "IPOPT, a copy of the network for each sample": (lambda: scenario_cost(build_case(grid, parsed)), 2),
        "gridro's dispatch": (by_dispatch, 5),
        "`gridro.solve`, with reading, relaxation and evidence": (
            lambda: gridro.solve(net, samples, k=_SAMPLES).objective,
            5,
        ),
    }
    best = {name: min(timed(call) for _ in range(repeats)) for name, (call, repeats) in calls.items()}
    peer = next(iter(best.values()))[0]
    rows = [
        (name, f"{seconds:.2f}", f"{peer / seconds:.0f}", f"{cost:.2f}")
        for name, (seconds, cost) in best.items()
    ]
    return table(("solver", "s", "times as fast", "cost"), rows)
