"""The batch power flow beside its peers, on one thread.

Every solver gets the same admittances and the same injections at each node, and returns voltage magnitudes.
A peer that does not import is reported as not installed. With lightsim2grid importable, `pandapower.runpp`
uses it, so install it apart and add it to PYTHONPATH for this benchmark alone.
"""

import contextlib
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandapower.networks
import pandas as pd
import scipy.sparse as sp

import gridro
from benchmarks.feeders import long_feeder, oberrhein, rural_year
from benchmarks.measure import table, timed
from gridro.grid.network.model import Grid
from gridro.grid.powerflow import BatchSolver, Equations, FlowInputs, solve_single
from gridro.io.network import read_network

_YEAR = 35_040  # quarter-hours
_TOLERANCE = 1e-9  # p.u., on the last step in voltage, as gridro's
_MISMATCH = 1e-8  # p.u. of power, for lightsim2grid, which has no test on the step
_MOST_ITERATIONS = 100
_VOLTS = 1e4  # any base serves, since every node gets the same
_REPEATS, _ENOUGH_SECONDS = 7, 4.0  # the best of so many runs counts, or of as many as fill this time

Calls = dict[str, Callable[[], np.ndarray]]  # by method; each returns (S, n) magnitudes


@dataclass(frozen=True)
class Problem:
    """S power flows, by node."""

    grid: Grid
    power: np.ndarray  # (n, S) complex, p.u. injected
    vm: np.ndarray  # (n,) the setpoint of each regulated node, else NaN
    centre: np.ndarray  # (n,) voltages at the mean injections, for peers that take a start

    @classmethod
    def of(cls, net: Any, samples: pd.DataFrame) -> "Problem":
        grid = read_network(net)
        units, equations = grid.units, Equations(grid)
        position = {f"{units.element[unit]}.{units.index[unit]}": unit for unit in range(len(units))}
        power = np.repeat((units.p + 1j * units.q)[:, None], len(samples), axis=1)
        for column, values in samples.items():
            unit, _, quantity = str(column).rpartition(".")
            (power.real if quantity == "p_mw" else power.imag)[position[unit]] = values
        power = equations.grid.unit_to_node @ (units.scaling[:, None] * power)
        vm = np.full(len(grid.nodes), np.nan)
        vm[units.node[units.regulates]] = units.vm[units.regulates]
        mean = FlowInputs(power.mean(axis=1, keepdims=True), vm[equations.regulated, None])
        return cls(grid, power, vm, solve_single(equations, mean).voltage[:, 0])

    def series_and_shunts(self) -> tuple[np.ndarray, np.ndarray]:
        """The admittances as a series element behind each branch's phase shift, and a shunt at each node."""
        branches = self.grid.branches
        series, shunt = (
            -branches.admittance[:, 0, 1] * np.exp(-1j * branches.shift),
            self.grid.nodes.shunt.copy(),
        )
        np.add.at(shunt, branches.ends, branches.admittance[:, [0, 1], [0, 1]] - series[:, None])
        return series, shunt


def batch_solver(problem: Problem) -> np.ndarray:
    equations, count = Equations(problem.grid), problem.power.shape[1]
    solver, vm = BatchSolver(equations, problem.centre, count), np.empty(problem.power.shape)
    inputs = FlowInputs(problem.power, problem.vm[equations.regulated, None])
    solver.map_blocks(lambda block: np.abs(solver.solve(inputs.take(block)).voltage, out=vm[:, block]), count)
    return vm.T


def power_grid_model(problem: Problem) -> Calls:
    from power_grid_model import PowerGridModel, initialize_array

    def part(dataset: str, kind: str, shape: Any, fields: dict[str, Any]) -> np.ndarray:
        array = initialize_array(dataset, kind, shape)
        for name, value in fields.items():
            array[name] = value
        return array

    grid, (series, shunt) = problem.grid, problem.series_and_shunts()
    n, ohms, slacks = len(grid.nodes), _VOLTS**2 / (grid.base_mva * 1e6), Equations(grid).slacks
    node, z, y, held = np.arange(n), ohms / series, shunt / ohms, problem.centre[slacks]
    ends = dict(zip(("from_node", "to_node"), grid.branches.ends.T, strict=True), from_status=1, to_status=1)
    link = {"r1": z.real, "x1": z.imag, "g1": 0, "b1": 0, "k": 1, "theta": grid.branches.shift, "sn": 1e6}
    source = {"node": slacks, "status": 1, "u_ref": np.abs(held), "u_ref_angle": np.angle(held), "sk": 1e20}
    parts: dict[str, dict[str, Any]] = {
        "node": {"id": node, "u_rated": _VOLTS},
        "sym_gen": {"id": n + node, "node": node, "status": 1, "type": 0, "p_specified": 0, "q_specified": 0},
        "shunt": {"id": 2 * n + node, "node": node, "status": 1, "g1": y.real, "b1": y.imag},
        "source": {"id": 3 * n + slacks, **source},
        "generic_branch": {"id": 4 * n + np.arange(len(z)), **ends, **link},
    }
    model = PowerGridModel({kind: part("input", kind, len(f["id"]), f) for kind, f in parts.items()})
    watts = problem.power.T * grid.base_mva * 1e6
    given = {"id": n + node, "p_specified": watts.real, "q_specified": watts.imag}
    update = {"sym_gen": part("update", "sym_gen", watts.shape, given)}

    def solve(method: str) -> np.ndarray:
        return model.calculate_power_flow(
            update_data=update,
            calculation_method=method,
            error_tolerance=_TOLERANCE,
            max_iterations=_MOST_ITERATIONS,
            threading=-1,
            output_component_types={"node": ["u_pu"]},
        )["node"]["u_pu"]

    return {method: partial(solve, method) for method in ("iterative_current", "newton_raphson")}


def tensorpowerflow(problem: Problem) -> Calls:
    from tensorpowerflow import GridTensor

    # It knows one slack at 1 p.u. and a flat start, so the slacks become one and the angles are turned away.
    slacks, turn = Equations(problem.grid).slacks, problem.centre / np.abs(problem.centre)
    rest = np.setdiff1d(np.arange(len(turn)), slacks)
    ybus = sp.csr_array(sp.diags_array(turn.conj()) @ problem.grid.ybus @ sp.diags_array(turn))[rest]

    class SameAdmittances(GridTensor):
        def _make_y_bus(self) -> None:
            self.nb, self.Ydd_sparse = len(rest) + 1, sp.csc_matrix(ybus[:, rest])
            self.Yds = ybus[:, slacks] @ problem.vm[slacks, None]

        def _compile_numba(self) -> None:
            """The tensor method for constant power is not compiled."""

    nodes = pd.DataFrame({"Tb": [1] + [0] * len(rest), "PD": 0.0, "QD": 0.0, "Pct": 1, "Ict": 0, "Zct": 0})
    model = SameAdmittances("", "", s_base=1, from_file=False, nodes_frame=nodes, lines_frame=pd.DataFrame())
    p, q = (np.ascontiguousarray(-part[rest].T) for part in (problem.power.real, problem.power.imag))

    def solve() -> np.ndarray:
        vm = np.tile(problem.vm, (len(p), 1))
        with contextlib.redirect_stderr(io.StringIO()):  # its progress bar
            vm[:, rest] = np.abs(model.run_pf_tensor(p, q, tolerance=_TOLERANCE)["v"])
        return vm

    return {"tensor": solve}


def lightsim2grid(problem: Problem) -> Calls:
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.network import init_from_matpower
    from lightsim2grid.timeSerie import TimeSeriesCPP

    grid, (series, shunt), equations = problem.grid, problem.series_and_shunts(), Equations(problem.grid)
    n, base, regulated = len(grid.nodes), grid.base_mva, equations.regulated
    # MATPOWER's columns. Each bus gets a load, which carries all of its injection.
    bus = np.tile([0.0, 1, 1, 1, 0, 0, 1, 1, 0, 100, 1, 2, 0], (n, 1))
    bus[:, 0], bus[:, 4], bus[:, 5] = np.arange(n) + 1, base * shunt.real, base * shunt.imag
    bus[regulated, 1], bus[equations.slacks, 1] = 2, 3
    gen = np.tile([0.0, 0, 0, 1e9, -1e9, 1, base, 1, 1e9, -1e9], (len(regulated), 1))
    gen[:, 0], gen[:, 5] = regulated + 1, problem.vm[regulated]
    branch = np.tile([0.0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360], (len(series), 1))
    branch[:, :2], branch[:, 2], branch[:, 3] = grid.branches.ends + 1, (1 / series).real, (1 / series).imag
    branch[:, 8], branch[:, 9] = grid.branches.shift != 0, np.degrees(grid.branches.shift)
    model = init_from_matpower({"baseMVA": base, "bus": bus, "gen": gen, "branch": branch})
    p, q = (np.ascontiguousarray(-base * part.T) for part in (problem.power.real, problem.power.imag))

    def solve(method: str) -> np.ndarray:
        model.change_algorithm(getattr(AlgorithmType, method))
        solver = TimeSeriesCPP(model)
        solver.change_algorithm(getattr(AlgorithmType, method))
        solver.modify_load_p(p)
        solver.modify_load_q(q)
        solver.compute(problem.centre.copy(), _MOST_ITERATIONS, _MISMATCH)
        return np.abs(solver.get_voltages()) if solver.get_status() == 1 else np.full(p.shape, np.nan)

    return {method: partial(solve, method) for method in ("NRSing_KLU", "FDPF_XB_KLU", "FDPF_BX_KLU")}


def _best_time(call: Callable[[], Any]) -> tuple[float, Any]:
    times = []
    while len(times) < _REPEATS and sum(times) < _ENOUGH_SECONDS:
        seconds, value = timed(call)
        times.append(seconds)
    return min(times), value


def rows(
    name: str, net: Any, samples: pd.DataFrame, peers: list[Callable[[Problem], Calls]]
) -> Iterator[tuple]:
    """One row for each peer, with its quickest method that converges."""
    problem = Problem.of(net, samples)
    batch_solver(problem)  # so that compiling is not timed
    own, vm = _best_time(partial(batch_solver, problem))
    public, vm_pu = _best_time(lambda: gridro.power_flow(net, samples).vm_pu)
    bus, node = problem.grid.buses.T
    if not np.abs(vm_pu[bus].to_numpy() - vm[:, node]).max() < 100 * _TOLERANCE:
        raise AssertionError(f"On {name}, power_flow and the peers were not given the same problem.")

    def microseconds(seconds: float) -> str:
        return f"{1e6 * seconds / len(samples):,.1f}"

    ours = name, f"{len(problem.vm):,}", f"{len(samples):,}", microseconds(own), microseconds(public)
    for peer in peers:
        label, found = peer.__name__.replace("_", "-"), []
        try:
            calls = peer(problem)
        except ImportError:
            yield *ours, label, "not installed", "", "", ""
            continue
        for method, call in calls.items():
            seconds, theirs = _best_time(call)
            if np.isfinite(difference := np.abs(theirs - vm).max()):
                found.append((seconds, method, difference))
        if not found:
            yield *ours, label, "did not converge", "", "", ""
            continue
        seconds, method, difference = min(found)
        ratios = f"{seconds / own:.1f}", f"{seconds / public:.1f}"
        yield *ours, f"{label}, `{method}`", microseconds(seconds), *ratios, f"{difference:.0e}"


def studies() -> Iterator[tuple[str, Any, pd.DataFrame, list[Callable[[Problem], Calls]]]]:
    for_feeders = [power_grid_model, tensorpowerflow]
    yield "mv-rural", gridro.load_network("mv-rural"), rural_year(), for_feeders
    for name, net, count in (
        ("mv_oberrhein", oberrhein(), _YEAR),
        ("synthetic feeder", long_feeder(300), _YEAR),
        ("synthetic feeder", long_feeder(1000), 10_000),
    ):
        yield name, net, gridro.make_samples(net, count, spread=0.2), for_feeders
    for name, count in (("case118", _YEAR), ("case1354pegase", 5_000), ("case2869pegase", 2_000)):
        net = getattr(pandapower.networks, name)()
        yield name, net, gridro.make_samples(net, count, spread=0.05, correlation=0.0), [lightsim2grid]


def run() -> list[str]:
    header = ("grid", "nodes", "samples", "solver, µs", "`power_flow`, µs", "peer", "peer, µs")
    header += ("peer / solver", "peer / `power_flow`", "largest difference, p.u.")
    return [
        *table(header, (row for study in studies() for row in rows(*study))),
        "",
        f"Times are for one sample on one thread, at the best of up to {_REPEATS} runs. The solver and the "
        "peers start from a built model and each node's injections, and end with voltage magnitudes. "
        "`power_flow` also reads the network and the table, and computes loadings. Each peer has its "
        f"quickest method. Iterations stop at a step of {_TOLERANCE:.0e} p.u., and lightsim2grid's at a "
        f"mismatch of {_MISMATCH:.0e} p.u. mv-rural has its SimBench year. The other samples are Gaussian, "
        "with a spread of 20% on feeders and 5% on meshed grids.",
    ]


if __name__ == "__main__":
    print("\n".join(run()))
