"""Dispatch on samples, held against pandapower.runpp and brute force."""

import logging
import signal

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import simbench
from scipy.optimize import brentq, linprog

import gridro
from benchmarks.feeders import long_feeder, meshed_rural, oberrhein
from gridro.opf.dispatch.criteria.dro import DRO
from gridro.opf.dispatch.settings import SETTINGS
from tests.grid.reference import (
    ROUNDING,
    assert_replay_agrees,
    bundled,
    gaussian,
    generator,
    line_net,
    mean_state,
    replay,
    shared_case9,
    states,
    voltages,
)


def test_mv_rural_keeps_its_voltages_at_no_more_than_the_best_known_cost(mv_solution):
    net = gridro.load_network("mv-rural")
    assert (mv_solution.status, mv_solution.k, mv_solution.lower_bound) == ("feasible", 962, None)
    assert mv_solution.objective <= -317.1187
    assert mv_solution.objective == pytest.approx(100 * mean_state(net, mv_solution).res_ext_grid.p_mw[0])
    assert mv_solution.relaxation["exact"] is False
    assert mv_solution.relaxation["gap"] == pytest.approx(0.02, abs=0.005)
    for role, rates in (("samples", mv_solution.training), ("holdout", mv_solution.holdout)):
        holds = (
            voltages(net, mv_solution, bundled("mv-rural", role)) <= net.bus.max_vm_pu.to_numpy() + ROUNDING
        )
        assert rates["worst_limit_rate"] == holds.mean(axis=0).min()
    assert mv_solution.training["worst_limit_rate"] == 0.962
    assert mv_solution.no_control["worst_limit_rate"] == pytest.approx(0.758, abs=5e-4)


def test_lv_rural_keeps_its_transformer_at_no_more_than_the_best_known_cost(lv_solution):
    samples = bundled("lv-rural")
    assert lv_solution.objective <= -9.0708
    assert [row["limit"] for row in lv_solution.binding] == ["trafo 0 loading"]
    exports = samples.filter(regex="sgen.*p_mw").sum(axis=1) - samples.filter(regex="load.*p_mw").sum(axis=1)
    worst = samples.loc[exports.nlargest(120).index]
    holds = assert_replay_agrees(gridro.load_network("lv-rural"), lv_solution, worst)
    assert (~holds).sum(axis=0).max() == 38
    assert lv_solution.validate(samples.drop(worst.index))["joint_rate"] == 1.0


def test_joint_keeps_all_voltages_at_once_for_little_more(mv_solution):
    net, joint = gridro.load_network("mv-rural"), gridro.solve("mv-rural", "mv-rural", method="joint")
    holds = voltages(net, joint, bundled("mv-rural")) <= net.bus.max_vm_pu.to_numpy() + ROUNDING
    assert (
        holds.all(axis=1).mean() == joint.training["joint_rate"] >= 0.962 > mv_solution.training["joint_rate"]
    )
    assert (
        mv_solution.objective < joint.objective <= mv_solution.objective + 0.03 * abs(mv_solution.objective)
    )


def one_plant():
    net = line_net(km=10.0)
    net.bus["max_vm_pu"] = 1.02
    generator(net, 1, 9.0, 0.0)
    return net, gaussian(200, sgen_0_p_mw=(3.0, 0.6))


def test_the_share_is_the_one_that_puts_the_kth_sample_on_the_limit():
    net, samples = one_plant()

    def excess(power):
        net.sgen["p_mw"] = power
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu[1] - 1.02

    most = brentq(excess, 0.0, 9.0)
    for k in (1, 150, 196, 200):
        share = gridro.solve(net, samples, k=k).setpoints.share[1]
        assert share == pytest.approx(min(most / np.sort(samples.to_numpy()[:, 0])[k - 1], 1.0), rel=2e-4)


def two_plants():
    """Two feeders whose voltages rise apart, so that the methods differ."""
    net = line_net(3, km=10.0)
    net.line.loc[1, "from_bus"] = 0
    net.bus["max_vm_pu"] = 1.02
    for bus in (1, 2):
        generator(net, bus, 9.0, 0.0)
    samples = gaussian(40, sgen_0_p_mw=(3.0, 0.1), sgen_1_p_mw=(3.0, 0.1))
    samples.iloc[:3, 0] += 3.0
    samples.iloc[3:6, 1] += 3.0
    return net, samples


def deepest_violation(margins):
    """The most samples that one weighting of two limits breaks."""
    weights = np.linspace(0, 1, 20001)
    return (margins @ [weights, 1 - weights] < -ROUNDING).sum(axis=0).max()


def voltage_margins(net, result, samples):
    return np.array([1.02**2 - state.res_bus.vm_pu[1:] ** 2 for state in states(net, result, samples)])


def test_each_method_keeps_its_own_promise_and_costs_no_less_than_the_last():
    net, samples = two_plants()
    results = {
        method: gridro.solve(net, samples, k=37, method=method) for method in ("naive", "dro", "joint")
    }
    naive, dro, joint = (voltage_margins(net, result, samples) for result in results.values())
    assert (naive < -ROUNDING).sum(axis=0).max() == 3 < deepest_violation(naive)
    assert deepest_violation(dro) == 3
    assert (joint < -ROUNDING).any(axis=1).sum() <= 3
    assert results["naive"].objective < results["dro"].objective <= results["joint"].objective + 1e-3


def test_a_certificate_takes_over_where_the_proof_is_out_of_reach(monkeypatch):
    net, samples = two_plants()
    monkeypatch.setattr(DRO, "confirm", lambda self, margins, known, engine, clock: (None, known[:0]))
    result = gridro.solve(net, samples, k=37)
    assert "sample weights" in result.algorithm["stages"]
    assert deepest_violation(voltage_margins(net, result, samples)) <= 3


@pytest.mark.parametrize("method", ["dro", "joint"])
def test_working_on_the_worst_samples_gives_the_answer_of_all(method, monkeypatch):
    net = long_feeder(100)
    samples = gridro.make_samples(net, 2400, spread=0.2)
    staged = gridro.solve(net, samples, method=method)
    monkeypatch.setitem(vars(SETTINGS.search), "many_samples", 10**9)
    assert staged.objective == pytest.approx(gridro.solve(net, samples, method=method).objective, rel=3e-3)
    holds = voltages(net, staged, samples) <= 1.04 + ROUNDING
    held = holds.all(axis=1).sum() if method == "joint" else holds.sum(axis=0).min()
    assert staged.k <= held < 2400


def meshed_rural_unrated():
    """Its plants' own p_mw exceeds their max_p_mw, which would clip nearly every Gaussian sample."""
    net = meshed_rural()
    net.sgen["max_p_mw"] = np.nan
    return net


@pytest.mark.parametrize(
    ("make", "spread"), [(oberrhein, 0.15), (meshed_rural_unrated, 0.3), (pn.case30, 0.01)]
)
def test_replay_agrees_with_runpp(make, spread):
    net = make()
    result = gridro.solve(net, gridro.make_samples(net, 200, spread=spread))
    assert result.training["worst_limit_rate"] == 196 / 200
    holds = assert_replay_agrees(net, result, gridro.make_samples(net, 12, spread=3 * spread, seed=1))
    assert not holds.all()


def test_shared_balancing_leaves_each_generator_room_to_respond():
    net = shared_case9()
    net.gen.loc[0, "max_p_mw"] = 110.0
    samples = gridro.make_samples(net, 60, spread=0.05)
    result = gridro.solve(net, samples, k=57)
    assert "gen 0 upper P" in [row["limit"] for row in result.binding]
    holds = assert_replay_agrees(net, result, samples, distributed_slack=True)
    assert holds.sum(axis=0).min() == 57
    assert result.setpoints.p_mw[0] < 108.0 < gridro.solve(net).setpoints.p_mw[0]


def test_simbench_profiles_with_idle_units_and_nothing_to_curtail():
    net = simbench.get_simbench_net("1-LV-rural2--2-sw")
    profiles = {key: table[:200] for key, table in simbench.get_absolute_values(net, True).items()}
    fixed = gridro.solve(net, profiles)
    assert fixed.status == "feasible"
    assert any("Nothing in this network can be controlled" in note for note in fixed.notes)
    assert any("time series" in note for note in fixed.notes)
    net.sgen[["controllable", "min_q_mvar", "max_q_mvar"]] = True, 0.0, 0.0
    profiles["sgen", "p_mw"] = profiles["sgen", "p_mw"].mul([0.0] + [1.0] * (len(net.sgen) - 1))
    pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", 100.0)
    result = gridro.solve(net, profiles)
    assert (result.setpoints.share.dropna() == 1.0).all()
    assert result.objective == pytest.approx(100 * mean_state(net, result).res_ext_grid.p_mw.sum())


def test_nominal_shows_what_ignoring_the_spread_does(lv_solution):
    nominal = gridro.solve("lv-rural", "lv-rural", holdout="lv-rural", method="nominal")
    assert nominal.objective < lv_solution.objective
    assert nominal.holdout["worst_limit_rate"] < 0.75 < 0.94 < lv_solution.holdout["worst_limit_rate"]


def test_twenty_samples_are_refused_by_dro_and_enough_for_moments():
    few = bundled("lv-rural")[:20]
    with pytest.raises(gridro.InputError, match=r"at least 59.*--method moment"):
        gridro.solve("lv-rural", few)
    result = gridro.solve("lv-rural", few, holdout="lv-rural", method="moment")
    assert result.holdout["worst_limit_rate"] >= 0.95
    assert any("assumes a support" in note and "25%" in note for note in result.notes)
    assert replay(gridro.load_network("lv-rural"), result, few).all()


def test_the_moment_threshold_covers_the_worst_distribution_with_the_samples_moments():
    net, samples = one_plant()
    results = [gridro.solve(net, samples, method="moment", reliability=0.7, order=order) for order in (2, 4)]
    assert results[0].objective >= results[1].objective
    losses = -voltage_margins(net, results[0], samples)[:, 0]
    # The largest mean of a tail of mass 0.3, among all distributions on a fine grid with these two moments.
    grid = (np.linspace(losses.min(), losses.max(), 400) - losses.mean()) / losses.std()
    moments = np.vstack([np.tile([grid**0, grid, grid**2], 2), np.repeat([1.0, 0.0], 400)])
    tail = -linprog(-np.append(grid, 0 * grid) / 0.3, A_eq=moments, b_eq=[1, 0, 1, 0.3]).fun
    assert -0.5 < losses.mean() / losses.std() + tail <= 0


def test_ctrl_c_returns_the_best_safe_setpoints_so_far(caplog, mv_solution):
    class Interrupt(logging.Handler):
        def emit(self, record):
            if "the limits hold" in record.getMessage():
                signal.raise_signal(signal.SIGINT)

    log, handler = logging.getLogger("gridro"), Interrupt()
    log.addHandler(handler)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    try:
        with caplog.at_level(logging.INFO, "gridro"):
            result = gridro.solve("mv-rural", "mv-rural")
    finally:
        signal.signal(signal.SIGINT, before)
        log.removeHandler(handler)
    assert result.status == "feasible"
    assert result.training["worst_limit_rate"] >= 0.962
    assert result.objective > mv_solution.objective + 1
    assert result.algorithm["termination"] == "interrupted"
    assert any("interrupted" in note for note in result.warnings)
    assert not any("time ran out" in note for note in result.notes)


def test_no_time_gives_no_unchecked_setpoints():
    result = gridro.solve("lv-rural", "lv-rural", time_limit=1e-6)
    assert (result.status, result.objective, len(result.setpoints)) == ("failed", None, 0)
    assert "time limit" in result.message
