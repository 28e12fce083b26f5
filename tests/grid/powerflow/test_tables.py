"""From a table of samples to magnitudes and loadings, against runpp."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
import scipy.sparse as sp

from gridro.grid.powerflow import AffineInputs, Equations
from gridro.io.network import read_network
from tests.grid.powerflow import cases


def solved(equations, factors, job):
    """The tables for (S, loads) factors, with the nodes in reverse."""
    units, loads = equations.grid.units, np.flatnonzero(equations.grid.units.element == "load")
    unloaded = cases.flow_inputs(equations, np.zeros((len(loads), 1)))
    matrix = equations.grid.unit_to_node[:, loads] @ sp.diags_array((units.p + 1j * units.q)[loads])
    inputs = AffineInputs(unloaded.power[:, 0], matrix, factors, unloaded.vm, unloaded.q_range)
    solver = cases.solver_for(equations, inputs.take([0]), job)
    solver.block_size = 32
    return solver.solve_affine(inputs, np.arange(len(unloaded.power))[::-1])


@pytest.mark.parametrize(
    ("make", "heavy"), [(cases.two_slacks, 4.0), (cases.mesh, 3.7), (cases.tight_mesh, 1.3)]
)
def test_equals_runpp_also_under_heavy_load(make, heavy, job):
    net, limited = make(), make is cases.tight_mesh
    net.line["max_i_ka"] = 0.4
    grid, factors = read_network(net), cases.load_factors(net, 53).T
    factors[40], factors[52] = 100, heavy
    tables = solved(Equations(grid, enforce_q_limits=limited), factors, job)
    assert list(np.flatnonzero(np.isnan(tables.vm).any(axis=1))) == [40]
    assert np.isnan(tables.loading_percent[40]).all()
    lines = grid.branches.element == "line"
    for sample in (35, 52):
        net.load["scaling"] = factors[sample]
        pp.runpp(net, numba=False, calculate_voltage_angles=True, enforce_q_lims=limited)
        assert tables.vm[sample, ::-1] == pytest.approx(net.res_bus.vm_pu[grid.nodes.bus], abs=1e-7)
        theirs = net.res_line.loading_percent[grid.branches.index[lines]]
        assert tables.loading_percent[sample, lines] == pytest.approx(theirs, rel=1e-6)


def test_ratings_in_mva_and_missing_ratings(job):
    net = cases.mesh()
    grid = read_network(net)
    rating = grid.branches.rating.copy()
    rating[0], rating[1] = 2.0, np.inf
    grid = replace(
        grid, branches=replace(grid.branches, rating=rating, rated_in_mva=np.arange(len(rating)) == 0)
    )
    loading = solved(Equations(grid), np.ones((2, len(net.load))), job).loading_percent[1]
    pp.runpp(net, numba=False)
    line = net.res_line.loc[grid.branches.index[0]]
    mva = max(np.hypot(line.p_from_mw, line.q_from_mvar), np.hypot(line.p_to_mw, line.q_to_mvar))
    assert loading[0] == pytest.approx(100 * mva / (2.0 * grid.base_mva))
    assert list(np.flatnonzero(np.isnan(loading))) == [1]
