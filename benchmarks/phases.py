"""Grids with phases, on one thread: `python -m benchmarks.phases FOLDER [flows] [caps]`.

FOLDER holds the public feeders eulv, ieee123, ieee8500 and ckt5 of OpenDSS's test cases, each in a folder of
that name. The tables go into docs/benchmarks.md by hand.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import gridro
from benchmarks.european_case import MEAN_LOAD_KW, year
from benchmarks.measure import alone, import_solvers, table
from gridro.api.inputs import read_grid
from gridro.grid.network.model import Grid

MASTERS = {
    "eulv": "Master.dss",
    "ieee123": "IEEE123Master.dss",
    "ieee8500": "Master-unbal.dss",
    "ckt5": "Master_ckt5.dss",
}
_SAMPLES = {"eulv": 4380, "ieee123": 8760, "ieee8500": 1000}  # hours in a row
_PEER_SAMPLES = 300  # OpenDSS takes as long for each, however many there are


def _seconds(call: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    """Of CPU, which other work on the machine disturbs least."""
    began = time.process_time()
    value = call(*args, **kwargs)
    return time.process_time() - began, value


def _demand(grid: Grid, count: int) -> pd.DataFrame:
    """Every load has a daily shape from 0.4 to 1 of its own power, and 10% of noise."""
    rng, units = np.random.default_rng(0), grid.units
    loads = np.flatnonzero(units.element == "load")
    level = 0.7 + 0.3 * np.sin(2 * np.pi * np.arange(count) / 24)
    values = level[:, None] * rng.normal(1, 0.1, (count, len(loads))) * units.p[loads]
    return pd.DataFrame(values, columns=[f"load.{name}.p_mw" for name in units.index[loads]])


def _opendss(master: Path) -> Any:
    from dss import DSS

    DSS.AllowChangeDir = DSS.AllowEditor = False
    DSS.Text.Commands(["clear", f"set defaultbasefrequency={50 if 'eulv' in master.parts else 60}"])
    DSS.Text.Commands([f'redirect "{master}"', "set maxiterations=100 maxcontroliter=200", "solve"])
    return DSS


def yearly_mode(master: Path, samples: pd.DataFrame) -> float:
    """Seconds a sample, with its voltages read, at OpenDSS's own tolerance of 1e-4."""
    dss = _opendss(master)
    circuit = dss.ActiveCircuit
    for header, mw in samples.items():
        circuit.Loads.Name = name = str(header).split(".")[1]
        shape = " ".join(f"{value:.5g}" for value in 1e3 * mw / circuit.Loads.kW)
        dss.Text.Command = f"new loadshape.year_{name} npts={len(mw)} interval=1 mult=[{shape}]"
        dss.Text.Command = f"edit load.{name} yearly=year_{name} status=variable"
    dss.Text.Commands([f"batchedit {kind}..* enabled=no" for kind in ("monitor", "energymeter")])
    dss.Text.Commands(["set mode=yearly stepsize=1h number=1", "set controlmode=static"])

    def steps() -> list[np.ndarray]:
        return [circuit.Solution.Solve() or circuit.AllBusVmagPu for _ in range(len(samples))]

    return _seconds(steps)[0] / len(samples)


def power_grid_model(samples: pd.DataFrame) -> float:
    """Seconds a sample on the bundled eu-lv, the one of these feeders that it can describe."""
    from power_grid_model import PowerGridModel, initialize_array

    net, ids = gridro.load_network("eu-lv"), iter(range(10**6))

    def part(dataset: str, kind: str, shape: Any, **fields: Any) -> np.ndarray:
        array = initialize_array(dataset, kind, shape)
        for name, value in {"id": None, **fields}.items():
            array[name] = [next(ids) for _ in array] if value is None else value
        return array

    line, trafo, homes = net.line, net.trafo.iloc[0], net.asymmetric_load
    closed, powers = {"from_status": 1, "to_status": 1}, homes[["p_a_mw", "p_b_mw", "p_c_mw"]].to_numpy()
    columns = {"r1": "r", "x1": "x", "r0": "r0", "x0": "x0"}
    lines = {key: line[f"{column}_ohm_per_km"] * line.length_km for key, column in columns.items()}
    lines |= {"from_node": line.from_bus, "to_node": line.to_bus, "c1": 0, "c0": 0, "tan1": 0, "tan0": 0}
    ratings = {"u1": 11e3, "u2": 416, "sn": 8e5, "uk": trafo.vk_percent / 100, "pk": 8e3 * trafo.vkr_percent}
    windings = {"winding_from": 2, "winding_to": 1, "clock": 1, "i0": 0, "p0": 0}
    windings |= dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0)
    parts = {
        "node": part("input", "node", len(net.bus), u_rated=1e3 * net.bus.vn_kv),
        "line": part("input", "line", len(line), **closed, **lines),
        "transformer": part(
            "input", "transformer", 1, from_node=0, to_node=1, **closed, **ratings, **windings
        ),
        "source": part("input", "source", 1, node=0, status=1, u_ref=1.05),
        "asym_load": part("input", "asym_load", len(homes), node=homes.bus, status=1, type=0),
    }
    watts = 1e6 * samples.to_numpy()[:, :, None] * (powers != 0)
    update = {"id": parts["asym_load"]["id"], "p_specified": watts, "q_specified": 0.33 * watts}
    options = {"symmetric": False, "calculation_method": "iterative_current", "error_tolerance": 1e-8}
    options |= {"update_data": {"asym_load": part("update", "asym_load", samples.shape, **update)}}
    options |= {"output_component_types": {"node": ["u_pu"]}}
    return _seconds(PowerGridModel(parts).calculate_power_flow, **options)[0] / len(samples)


def flows(folder: Path) -> Iterator[list[str]]:
    for name, count in _SAMPLES.items():
        master = folder / name / MASTERS[name]
        grid = read_grid(master)
        samples = _demand(grid, count)
        ours = min(_seconds(gridro.power_flow, grid, samples)[0] for _ in range(2)) / count
        peers = [yearly_mode(master, samples[:_PEER_SAMPLES])]
        if name == "eulv":
            peers.append(power_grid_model(samples[:_PEER_SAMPLES]))
        times = [f"{1e6 * seconds:,.0f}" for seconds in (ours, *peers)]
        yield [name, f"{len(grid.meters):,}", f"{count:,}", *[*times, ""][:3], f"{min(peers) / ours:.1f}"]


def with_pv(master: Path, folder: Path, every: int, kw: Callable[[float], float]) -> tuple[Path, pd.Series]:
    """A model with a PV system beside some of the loads, and their peaks in MW. `kw` gets a load's own."""
    circuit, lines, peaks = _opendss(master).ActiveCircuit, [f'Redirect "{master}"'], {}
    for number, load in enumerate(circuit.Loads):
        if number % every == 0:
            element, peak = circuit.ActiveCktElement, kw(load.kW)
            place = f"bus1={element.BusNames[0]} phases={element.NumPhases} kv={load.kV}"
            lines.append(f"New PVSystem.{load.Name} {place} pmpp={peak} kva={peak} %cutin=0 %cutout=0")
            peaks[f"pvsystem.{load.Name}.p_mw"] = peak / 1e3
    (folder / "Master.dss").write_text("\n".join(lines), encoding="utf-8")
    return folder / "Master.dss", pd.Series(peaks)


def study(
    folder: Path, name: str, work: Path, seed: int = 2021
) -> tuple[Path, pd.DataFrame, gridro.Security]:
    """eulv has 7 kW at every home, and a year of half hours. ckt5 has PV at a third of its loads."""
    master = folder / name / MASTERS[name]
    units = read_grid(master).units
    loads = np.flatnonzero(units.element == "load")
    times, demand, sun = year(seed, len(loads), "30min")
    if name == "eulv":
        (path, peaks), limits, demand = with_pv(master, work, 1, lambda _: 7.0), (0.9, 1.1), demand / 1e3
    else:
        (path, peaks), limits = with_pv(master, work, 3, lambda own: 2.5 * own), (0.9, 1.06)
        rows = np.random.default_rng(seed).choice(len(sun), 2000, replace=False)
        times, sun = None, sun[rows]
        demand = 0.25 * units.p[loads] * np.minimum(demand[rows] / MEAN_LOAD_KW, 3.0)
    columns = [*(f"load.{load}.p_mw" for load in units.index[loads]), *peaks.index]
    samples = pd.DataFrame(np.hstack([demand, np.outer(sun, peaks)]), times, columns)
    return path, samples, gridro.Security(voltage_limits=limits)


def _certified(folder: Path, name: str) -> list[str]:
    import_solvers()
    with tempfile.TemporaryDirectory() as work:
        path, samples, security = study(folder, name, Path(work))
        seconds, result = _seconds(
            gridro.solve, path, samples, controls="cap", certify=True, security=security
        )
    certified = bool(result.certificate and result.certificate["certified"])
    lost = f"{result.energy['curtailed_fraction']:.1%}" if result.energy else result.status
    plants = sum(column.startswith("pv") for column in samples)
    return [name, str(plants), f"{len(samples):,}", "yes" if certified else "no", lost, f"{seconds:.0f}"]


def caps(folder: Path) -> Iterator[list[str]]:
    for name in ("eulv", "ckt5"):
        row, gigabytes = alone(_certified, folder, name)
        yield [*row, f"{gigabytes:.1f}"]


def main() -> None:
    folder, *names = sys.argv[1:]
    heads = {
        flows: ["feeder", "voltages", "samples", "gridro", "OpenDSS", "power-grid-model", "times as fast"],
        caps: ["feeder", "plants", "samples", "certified", "energy lost", "seconds", "GB"],
    }
    with threadpool_limits(1):
        for rows, head in heads.items():
            if rows.__name__ in names or not names:
                print("\n".join(table(head, rows(Path(folder).resolve()))), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
