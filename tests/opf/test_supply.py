"""The supply model, against power flows at the thresholds that it must deliver."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import gridro


@pytest.fixture(scope="module")
def feeder():
    net = pn.case33bw()
    return net, 0.8 * gridro.make_samples(net, 60, spread=0.113)


def cost_at(net, loads):
    net.load["p_mw"], net.load["q_mvar"] = (
        loads.filter(like="p_mw").to_numpy(),
        loads.filter(like="q_mvar").to_numpy(),
    )
    pp.runpp(net, numba=False)
    return 20 * net.res_ext_grid.p_mw[0]


def test_naive_is_the_power_flow_at_each_loads_quantile(feeder):
    net, samples = pn.case33bw(), feeder[1]
    result = gridro.solve(net, samples, model="supply", method="naive", k=55)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cost_at(net, samples.apply(np.sort).iloc[54]), rel=1e-6)
    assert result.buses.vm_pu.to_numpy() == pytest.approx(net.res_bus.vm_pu, abs=1e-5)
    assert result.validate(samples)["worst_limit_rate"] == 55 / 60


def test_dro_lies_between_its_bound_and_the_tail_mean(feeder):
    net, samples = feeder
    result, ordered = gridro.solve(net, samples, model="supply", k=58), samples.apply(np.sort)
    least, most = (cost_at(pn.case33bw(), loads) for loads in (ordered.iloc[57], ordered.iloc[57:].mean()))
    assert least * (1 - 1e-6) <= result.lower_bound <= result.objective < most
    assert result.training["worst_limit_rate"] >= 58 / 60


@pytest.mark.parametrize(("method", "least"), [("joint", 57 / 60), ("moment", 1.0)])
def test_other_methods_deliver_all_loads_at_once(feeder, method, least):
    result = gridro.solve(*feeder, model="supply", method=method, k=57 if method == "joint" else None)
    assert result.training["joint_rate"] >= least


def test_too_much_load_is_proved_infeasible(feeder):
    result = gridro.solve(feeder[0], 3 * feeder[1], model="supply")
    assert (result.status, result.diagnosis["proved"]) == ("infeasible", True)


def test_the_relaxation_is_that_of_the_last_qcqp_and_not_the_open_gap():
    net = pn.case33bw()
    result = gridro.solve(net, 0.8 * gridro.make_samples(net), model="supply", time_limit=1e-3)
    assert result.status == "feasible"
    assert result.lower_bound < 0.99 * result.objective
    assert result.relaxation["exact"]
    assert result.relaxation["bound"] == pytest.approx(result.objective, rel=1e-6)
    assert "bound of the last QCQP" in repr(result)


@pytest.mark.parametrize("method", ["naive", "dro"])
def test_a_bus_whose_samples_are_all_zero_counts_as_supplied(feeder, method):
    samples = feeder[1].copy()
    samples[[f"load.{load}.{part}" for load in range(0, 32, 3) for part in ("p_mw", "q_mvar")]] = 0.0
    result = gridro.solve(pn.case33bw(), samples, model="supply", method=method, k=58)
    assert result.training["worst_limit_rate"] >= 58 / 60
    # The tolerance is no larger than the solver's: 1e-6 p.u. is 10 W here.
    samples["load.0.p_mw"] = 1e-4
    assert result.validate(samples)["worst_limit_rate"] == 0


def test_a_thousand_samples_end_by_themselves_close_to_the_bound():
    net = pn.case33bw()
    samples = gridro.make_samples(net, 1000, spread=0.05)
    result = gridro.solve(net, samples, model="supply", time_limit=600)
    assert (result.status, result.algorithm["termination"]) == ("feasible", "stalled")
    assert "stalled" in result.message
    least = cost_at(net, samples.apply(np.sort).iloc[result.k - 1])
    assert least <= result.lower_bound <= result.objective <= 1.003 * least
    assert result.training["worst_limit_rate"] >= result.k / 1000


@pytest.mark.parametrize("seed", range(3))
def test_tiny_loads_on_a_trunk_are_met_by_rank_reduction(seed):
    """The tolerance of such a load is a billionth of the power that passes it."""
    net = pn.case33bw()
    net.load.loc[[1, 3, 4], ["p_mw", "q_mvar"]] *= 0.02
    samples = gridro.make_samples(net, 30, spread=0.03, seed=seed)
    pipeline = gridro.Algorithm(master="sdp", separation="mip")
    result = gridro.solve(net, samples, model="supply", k=28, algorithm=pipeline)
    assert (result.status, result.algorithm["ipopt_steps"]) == ("optimal", 0)
    assert result.objective == pytest.approx(gridro.solve(net, samples, model="supply", k=28).objective)


@pytest.mark.parametrize("seed", range(4))
def test_a_voltage_just_out_of_reach_is_proved_infeasible(seed):
    net = pn.case33bw()
    samples = gridro.make_samples(net, 100, seed=seed)
    result = gridro.solve(net, samples, model="supply", k=95)
    cost_at(net, samples.apply(np.sort).iloc[94])
    assert 0.89 < net.res_bus.vm_pu.min() < 0.9
    assert (result.status, result.diagnosis["proved"]) == ("infeasible", True)
