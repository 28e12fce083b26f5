"""Networks, inputs and the runpp oracle for the power flow's tests."""

import copy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
from pandapower.toolbox import merge_nets

from gridro.grid.powerflow import BatchSolver, FlowInputs, solve_single

LARGE_JOB = 10**9  # power flows, for which the compiled kernels are chosen


@cache
def _loaded(name):
    return getattr(pn, name)()


def named(name):
    return copy.deepcopy(_loaded(name))


def feeder():
    return named("case33bw")


def mesh():
    return named("case14")


def two_islands():
    return merge_nets(named("case9"), named("case9"), validate=False, net2_reindex_log_level=None)


def tight_mesh():
    """Each generator's Q limit is near its Q at the mean, so that the saturated ones differ by sample."""
    net = mesh()
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = [-40, 0, 13, -6], [44, 25, 24, 17.5]
    return net


def two_slacks():
    net = feeder()
    pp.create_ext_grid(net, 17, 0.99, va_degree=0.5)
    return net


def shared():
    net = named("case9")
    net.ext_grid["slack_weight"] = 1.0
    net.gen["slack_weight"] = [2.0, 0.5]
    return net


def load_factors(net, count, spread=0.1):
    """(loads, count) factors on each load's P and Q."""
    return 1 + spread * np.random.default_rng(0).standard_normal((len(net.load), count))


def flow_inputs(equations, factors, dependent=None):
    grid, units = equations.grid, equations.grid.units
    power = np.repeat(((units.p + 1j * units.q) * units.scaling)[:, None], factors.shape[1], axis=1)
    power[units.element == "load"] *= factors
    power.imag[units.regulates] = 0.0
    vm, q_range = np.zeros(len(grid.nodes)), np.zeros((2, len(grid.nodes)))
    nodes = units.node[units.regulates]
    vm[nodes] = units.vm[units.regulates]
    for side, limit in zip(q_range, (units.q_min, units.q_max), strict=True):
        np.add.at(side, nodes, limit[units.regulates] / grid.base_mva)
    at = equations.regulated
    return FlowInputs(equations.grid.unit_to_node @ power, vm[at, None], dependent, q_range[:, at])


def solver_for(equations, inputs, expected_solves=0):
    return BatchSolver(equations, solve_single(equations, inputs.take([0])).voltage[:, 0], expected_solves)


def runpp_voltage(net, grid, factors, extra=None, **options):
    """(n,) runpp's voltages with these factors on the loads, and (n,) extra injections in p.u."""
    net = copy.deepcopy(net)
    net.load["scaling"] *= factors
    if extra is not None:
        pp.create_sgens(net, grid.nodes.bus, grid.base_mva * extra.real, grid.base_mva * extra.imag)
    pp.runpp(net, numba=False, calculate_voltage_angles=True, tolerance_mva=1e-9, **options)
    buses = net.res_bus.loc[grid.nodes.bus]
    return (buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))).to_numpy()


@dataclass(frozen=True)
class Droop:
    """Injections that fall from `size` to −`size` as |V| rises, with a dead band in the middle."""

    nodes: np.ndarray
    size: np.ndarray  # (r, K) complex
    middle: np.ndarray  # (r, 1)
    width: float = 0.01  # of each sloping part
    dead = 0.002

    @property
    def feeds_itself(self):
        return bool((self.size.imag < 0).any())

    @property
    def steepest(self):
        return (np.abs(self.size.real).max(axis=1) + 1j * np.abs(self.size.imag).max(axis=1)) / self.width

    def power(self, vm):
        off = vm - self.middle
        return -self.size * np.sign(off) * np.clip((np.abs(off) - self.dead) / self.width, 0, 1)

    def slope(self, vm):
        beyond = np.abs(vm - self.middle) - self.dead
        return -self.size / self.width * ((beyond > 0) & (beyond < self.width))

    def take(self, columns):
        return replace(self, size=self.size[:, columns])


def with_droop(equations, inputs, size, width=0.01):
    """Curves at every other node, two of them at one, centred near the voltages without them."""
    vm = np.abs(solve_single(equations, inputs.take([0])).voltage)
    nodes = np.append(np.arange(1, len(vm), 2), len(vm) - 1 - len(vm) % 2)
    rng = np.random.default_rng(1)
    sizes = size * (0.3 + 1j) * rng.uniform(0.5, 1, (len(nodes), inputs.power.shape[1]))
    middle = vm[nodes] + rng.uniform(-0.005, 0.015, (len(nodes), 1))
    return replace(inputs, dependent=Droop(nodes, sizes, middle, width))


def injected_by(dependent, voltage):
    extra = np.zeros(voltage.shape, dtype=complex)
    np.add.at(extra, dependent.nodes, dependent.power(np.abs(voltage[dependent.nodes])))
    return extra
