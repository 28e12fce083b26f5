"""With its neutral parameters, a rule leaves every sample as it is without the rule."""

import numpy as np
import pandapower as pp
import pytest

import gridro
from gridro.grid.case import Operation, build_case, with_controls
from gridro.grid.controls.choice import RULES
from gridro.grid.flows import solve_base_case, solved_blocks
from gridro.io.network import read_network
from gridro.io.tables import read_samples
from tests.grid.feeders import pv_feeder

TUNED_VARIANTS = ["share=equal", "cap=equal", "taps=regulate"]


def awkward_feeder(seed):
    """Samples above the ratings, plants with a Q of their own, unlike transformers, and two slacks."""
    rng, (net, samples) = np.random.default_rng(seed), pv_feeder(seed, count=20, meshed=seed % 2)
    net.sgen["sn_mva"] = rng.uniform(0.3, 0.6, 3) * net.sgen.max_p_mw
    net.sgen["q_mvar"] = rng.uniform(-1, 1, 3) * net.sgen.max_q_mvar
    net.sgen.loc[[0, 2], "max_p_mw"] = np.nan
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=rng.integers(-3, 4))
    net.trafo["shift_degree"] = 0.0
    pp.create_gen(net, 2, 0.5, 1.02, controllable=True, min_p_mw=0.0, max_p_mw=2.0, slack_weight=seed // 2)
    if seed == 1:
        pp.create_ext_grid(net, 3, 1.02)
    return net, samples


def voltages(case):
    found = np.empty((len(case.grid.nodes), len(case.injections)), dtype=complex)
    for columns, _, solved in solved_blocks(case, solve_base_case(case, case.own_setpoints())):
        found[:, columns] = solved.states.voltage
    return found


@pytest.mark.parametrize("seed", range(3))
def test_neutral_parameters_do_nothing(seed):
    net, table = awkward_feeder(seed)
    grid = read_network(net)
    free = build_case(grid, read_samples(table, grid), Operation(()))
    expected = voltages(free)
    for name in [*RULES, *TUNED_VARIANTS]:
        case = with_controls(free, (name,))
        if not len(case.controls):  # a fixed rule has no parameters with which to do nothing
            continue
        neutral = case.controls.stacked("neutral")
        assert (case.controls.stacked("lower") <= neutral).all(), name
        assert (neutral <= case.controls.stacked("upper")).all(), name
        assert voltages(case) == pytest.approx(expected, abs=1e-8), name
        assert case.controls.parameters_from(case.controls.settings(neutral)) == pytest.approx(neutral), name


def test_curves_above_the_rating_and_off_zero_are_saved_and_applied(tmp_path):
    net, samples = pv_feeder(count=60)
    net.bus["max_vm_pu"] = 1.15
    net.sgen[["max_p_mw", "sn_mva", "q_mvar"]] = np.nan, 1.0, 0.2
    result = gridro.solve(net, samples, controls="volt-watt,volt-var", method="naive", out=tmp_path)
    assert result.energy["curtailed_mw"] == pytest.approx(0.0, abs=1e-9)
    assert [curve[1][1] for curve in result.setpoints.volt_var.dropna()] == [0.2] * 3
    again = gridro.load_result(tmp_path).validate(samples)
    assert again["expected_cost"] == pytest.approx(result.expected_cost, rel=1e-9)
    standard = gridro.solve(net, samples, controls="volt-watt=ieee1547", method="naive")
    assert any("sn_mva" in note for note in standard.warnings)
