"""The batch power flow and its gradients."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.toolbox import merge_nets

import gridro
from benchmarks.feeders import meshed_rural
from gridro.api.document import setpoints_from
from gridro.api.inputs import read_grid
from gridro.clock import Clock
from gridro.grid.case import case_of, point_at, replay
from gridro.grid.conditions import Naive
from gridro.grid.cuts import Cuts, assess
from gridro.grid.formulation import formulate
from gridro.grid.gradients import cut_rows
from gridro.grid.loads import own_setpoints
from gridro.grid.validation import loadings
from gridro.io.tables import read_samples
from tests.grid.reference import bundled, gaussian, line_net, shared_case9, states


def two_islands():
    net = merge_nets(pn.case9(), pn.case6ww(), validate=False, net2_reindex_log_level=None)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    return net


def two_slacks():
    net = line_net(5)
    pp.create_ext_grid(net, 4, 1.01, va_degree=0.5)
    pp.create_loads(net, [1, 2, 3], 1.0, q_mvar=0.2)
    return net


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: gridro.load_network("lv-rural"), {}),
        (meshed_rural, {}),
        (pn.case14, {}),
        (shared_case9, {"distributed_slack": True}),
        (two_islands, {}),
        (two_slacks, {}),
    ],
)
def test_batch_flow_equals_runpp(make, options):
    net = make()
    samples = gridro.make_samples(net, 4, spread=0.1)
    result, grid = gridro.solve(net, samples, method="nominal"), read_grid(net)
    case = case_of(grid, read_samples(samples, grid))
    point = point_at(case, setpoints_from(result.to_dict()["setpoints"], grid, case.loads))
    voltage = replay(case, point).states.voltage
    lines = grid.branches.element == "line"
    for ours, state in zip(voltage.T, states(net, result, samples, **options), strict=True):
        buses = state.res_bus.loc[grid.buses[:, 0]]
        assert ours[grid.buses[:, 1]] == pytest.approx(
            buses.vm_pu * np.exp(1j * np.radians(buses.va_degree)), abs=1e-7
        )
        theirs = state.res_line.loading_percent[grid.branches.index[lines]]
        assert loadings(grid, ours[:, None])[lines, 0] == pytest.approx(theirs, abs=1e-4)


def test_a_sample_with_no_power_flow_breaks_every_limit():
    net = line_net()
    pp.create_load(net, 1, 1.0)
    samples = gaussian(100, load_0_p_mw=(1.0, 0.1))
    result = gridro.solve(net, samples)
    samples.iloc[[3, 70]] = 5000.0
    rates = result.validate(samples)
    assert (rates["not_converged"], rates["worst_limit_rate"], rates["joint_rate"]) == (2, 0.98, 0.98)


@pytest.mark.parametrize("name", ["lv-rural", "pglib-30"])
def test_cuts_follow_their_samples_to_first_order(name):
    grid = read_grid(name)
    case = case_of(grid, read_samples(bundled(name)[:100], grid))
    model, own = formulate(case), own_setpoints(grid)
    now = replay(case, point_at(case, replace(own, share=np.where(case.loads.curtailable, 0.9, 1.0))))
    count = len(case.limits)
    prices = 1.0 * (case.limits.kind != "angle")  # an angle's form follows its margin only near the limit
    cuts = assess(Naive(95), case.limits, now.margins, prices, Cuts.none(count, 100), Clock()).cuts
    lift = lambda point: model.problem.lift(point.voltage, model.sides(point))  # noqa: E731
    _, rows, lower = cut_rows(model, now, cuts, lift(now.point))

    step = np.random.default_rng(0).normal(0, 5e-5, len(own.share))
    setpoints = now.point.setpoints
    chosen = np.isin(np.arange(2 * len(step)), model.controls.quantity).reshape(2, -1) & ~grid.units.slack
    moved = replace(
        setpoints,
        share=setpoints.share + step * case.loads.curtailable,
        power=setpoints.power + grid.base_mva * step * (chosen[0] + 1j * chosen[1]),
        vm=setpoints.vm + step * grid.units.controllable,
    )
    then = replay(case, point_at(case, moved))
    measured = cuts.blends.multiply(cuts.weights @ then.margins).sum(axis=1) - cuts.values
    predicted = (rows @ lift(then.point) - lower)[: len(cuts)] - cuts.values
    assert np.abs(measured).max() > 1e-5
    assert predicted == pytest.approx(measured, abs=2e-3 * np.abs(measured).max())
