"""Random grids with random options, against pandapower and brute force. The benchmark runs many more."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from benchmarks.random_grids.case import Study
from benchmarks.random_grids.flow import PowerFlow
from benchmarks.random_grids.margins import costs_of
from benchmarks.random_grids.oracle import judge, least_weighted_count
from benchmarks.random_grids.replay import Disagreement, replay
from benchmarks.random_grids.rules import setting_of
from benchmarks.random_grids.trials import trial


# With the last two, volt-watt and cos φ(P) feed each other, so that some samples have several states.
@pytest.mark.parametrize("seed", [*range(25), 473, 930])
def test_a_random_grid_gets_a_true_result(seed):
    found = trial(seed)
    assert not found.fault, str(found)
    assert found.status != "failed", str(found)


def test_a_cheap_point_that_only_just_misses_is_made_safe():
    """Its voltage has a kink, so steps that aim at the limit end beyond it. Shares alone cost 109."""
    found = trial(841)
    assert not found.fault and found.objective < 40, str(found)


def feeder(**options):
    """A plant at the end of one line raises the voltage too far, unless it is capped."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.95, max_vm_pu=1.03)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], 10, 0.4, 0.3, 10, 0.3, max_loading_percent=100)
    net.trafo["max_loading_percent"] = np.nan
    pp.create_load(net, 1, 1.0, q_mvar=0.2)
    limits = {"min_p_mw": 0, "max_p_mw": 12, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_sgen(net, 1, 5.0, controllable=True, **limits)
    rng = np.random.default_rng(0)
    samples = pd.DataFrame({"load.0.p_mw": rng.uniform(0.5, 1.5, 40), "sgen.0.p_mw": rng.uniform(0, 12, 40)})
    return Study(net, samples, {"controls": ["cap"], "k": 37, "method": "naive"} | options)


@pytest.fixture(scope="module")
def answer():
    return feeder().solve().to_dict()


def with_cap(document, factor):
    spoiled = copy.deepcopy(document)
    spoiled["setpoints"][-1]["cap_mw"] *= factor
    return spoiled


def test_the_oracle_accepts_a_true_answer_and_no_higher_cap(answer):
    verdict = judge(feeder(), answer)
    assert verdict.fault == ""
    assert -0.01 < verdict.cost_above <= 0
    assert judge(feeder(), with_cap(answer, 1.001)).fault == "unsafe"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": 38}, "upper voltage of bus 1 holds in 37 of 40"),
        ({"hard_voltage": (0.9, 1.03)}, "hard upper voltage"),
        ({"hard_loading": 20}, "hard loading"),
        ({"outages": "all"}, "with line.0 out"),
        ({"method": "moment"}, "upper voltage"),
    ],
)
def test_the_oracle_finds_an_answer_unsafe_for_a_stronger_promise(answer, options, words):
    verdict = judge(feeder(**options), answer)
    assert verdict.fault == "unsafe"
    assert words in verdict.detail


def test_limits_that_break_in_different_samples_are_unsafe_for_joint(answer):
    verdicts = {}
    for method in ("naive", "joint"):
        study = feeder(method=method)
        study.samples.loc[study.samples["sgen.0.p_mw"].idxmin(), "load.0.p_mw"] = 12.0  # too low a voltage
        verdicts[method] = judge(study, answer)
    assert verdicts["naive"].fault != "unsafe"
    assert "at once in 36 samples" in verdicts["joint"].detail


def test_a_weighted_sum_can_break_where_no_limit_does():
    assert least_weighted_count(np.array([[-3.0, 1, 1], [1, -3, 1]])) == 1
    assert least_weighted_count(np.array([[-1.0, 3, 1], [3, -1, 1]])) == 2


def test_the_oracle_sees_a_wrong_cost_and_a_costly_answer(answer):
    cautious = with_cap(answer, 0.5)
    assert judge(feeder(), cautious).fault == "misreported"
    cautious["objective"] = costs_of(PowerFlow(feeder()), [setting_of(cautious)], np.arange(40)).mean()
    assert judge(feeder(), cautious).cost_above > 0.1


def test_the_oracle_refutes_a_false_infeasible_but_not_a_true_one():
    assert judge(feeder(), {"status": "infeasible"}).fault == "refuted"
    study = feeder()
    study.net.bus.loc[1, "min_vm_pu"] = 1.02  # which no cap gives when there is no wind
    verdict = judge(study, {"status": "infeasible"})
    assert (verdict.fault, verdict.listed > 100) == ("", True)


def test_runpp_stops_an_oracle_whose_power_flow_is_wrong(answer):
    flow = PowerFlow(feeder())
    flow.branches[0].admittance[0] *= 1.001
    with pytest.raises(Disagreement):
        replay(flow, setting_of(answer), [("", 0)])
