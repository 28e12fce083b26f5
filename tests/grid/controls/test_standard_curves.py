"""Every point of the standard curves, as docs/methods.md gives it."""

import numpy as np
import pytest

from gridro.grid.case import Operation, build_case
from gridro.grid.controls import volt_var, volt_watt
from gridro.io.network import read_network
from gridro.io.tables import read_samples
from tests.grid.feeders import pv_feeder

# Voltages in p.u., and values of rated power.
PUBLISHED = {
    "volt-var=vde4105": [(0.93, 0.33), (0.97, 0.0), (1.03, 0.0), (1.07, -0.33)],
    "volt-var=ieee1547b": [(0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)],
    "volt-var=as4777a": [(207 / 230, 0.44), (220 / 230, 0.0), (240 / 230, 0.0), (258 / 230, -0.60)],
    "volt-watt=ieee1547": [(1.06, 1.0), (1.10, 0.2)],
    "volt-watt=as4777a": [(253 / 230, 1.0), (260 / 230, 0.2)],
}


@pytest.fixture(scope="module")
def controls_of():
    """For plants of 4 MW, whose Q limits clip no curve."""
    net, table = pv_feeder(count=5, q_range=2.0)
    net.sgen["max_p_mw"] = 4.0
    grid = read_network(net)
    samples = read_samples(table, grid)
    return lambda name: build_case(grid, samples, Operation((name,))).controls


def test_every_standard_curve_is_pinned():
    names = [f"volt-var={name}" for name in volt_var.CURVES]
    assert set(PUBLISHED) == {*names, *(f"volt-watt={name}" for name in volt_watt.CURVES)}


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_plant_follows_the_published_points_and_the_result_states_them(name, controls_of):
    controls, points = controls_of(name), np.array(PUBLISHED[name]) * [1.0, 4.0]
    (stated,) = controls.settings(np.zeros(0))["sgen", 0].values()
    assert np.array(stated) == pytest.approx(points, abs=1e-12)
    vm = np.tile(np.linspace(0.85, 1.2, 71), (3, 1))
    power = controls.plant_power(np.zeros(0), np.full(vm.shape, 4.0 + 0j), vm)
    given = power.imag if "var" in name else power.real
    assert given == pytest.approx(np.interp(vm, *points.T), abs=1e-12)


def test_cos_phi_is_one_up_to_half_power_and_then_falls_to_095(controls_of):
    controls = controls_of("cos-phi-p")
    assert controls.settings(np.zeros(0))["sgen", 0]["cos_phi_p"] == [[0.0, 1.0], [2.0, 1.0], [4.0, 0.95]]
    p = np.tile([1.0, 2.0, 3.0, 4.0], (3, 1))
    power = controls.plant_power(np.zeros(0), p + 0j, np.ones(p.shape))[0]
    assert np.angle(power) == pytest.approx(-np.arccos([1.0, 1.0, 0.975, 0.95]))
