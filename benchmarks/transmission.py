"""Time and memory of dispatches with saturating generators and with outages."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import gridro
from benchmarks.measure import alone, import_solvers, table, timed
from benchmarks.pglib import case_file
from gridro.api.inputs import Inputs, read_inputs
from gridro.api.options import Options
from gridro.api.solve import solve_inputs
from gridro.checks import Problems

SAMPLES = 1000
# Each study's network, the spread of its Gaussian loads (None for its own profiles), and its options.
STUDIES = {
    "case118, 5% spread, `joint`, `--enforce-q-lims`": (
        "case118_ieee",
        0.05,
        Options(method="joint", enforce_q_lims=True),
    ),
    "case73, 2% spread, `--outages all`": ("case73_ieee_rts", 0.02, Options(outages="all")),
    "SimBench 1-HV-urban--2-sw, rows of its profiles, `cap`, `--outages all`": (
        "1-HV-urban--2-sw",
        None,
        Options(controls="cap", outages="all"),
    ),
}
# pandapower's case118 is dispatched so that every sample keeps every limit in every outage.
SECURE_SAMPLES = 100
SECURE = gridro.Security(outages="all", enforce_q_lims=True)
ROUNDING = {"vm_pu": 1e-6, "loading_percent": 1e-3, "p_mw": 1e-3}


def inputs_of(network: str, spread: float | None, count: int) -> Inputs:
    if spread is not None:
        path = case_file(network)
        return read_inputs(path, gridro.make_samples(path, count, spread=spread), None, 0, False, Problems())
    inputs = read_inputs(network, "profiles", None, 0, False, Problems(), with_hashes=False)
    assert inputs.samples is not None
    rows = np.sort(np.random.default_rng(0).choice(len(inputs.samples), count, replace=False))
    return replace(inputs, samples=inputs.samples.take(rows))


def _measured(name: str) -> tuple[object, ...]:
    import_solvers()
    network, spread, options = STUDIES[name]
    seconds, result = timed(solve_inputs, inputs_of(network, spread, SAMPLES), options)
    cost = "" if result.objective is None else f"{result.objective:.6g}"
    ending = (result.algorithm or {})["termination"]
    return len(result.outages), f"{result.status} ({ending})", cost, f"{seconds:.1f}"


def worst_excess(net: Any, result: gridro.Result, samples: pd.DataFrame) -> dict[str, float]:
    """By how much runpp passes each kind of limit, in any of these samples and of the result's outages."""
    net, excess = copy.deepcopy(net), dict.fromkeys(ROUNDING, -np.inf)
    result.apply(net)
    for _, sample in samples.iterrows():
        for column, value in sample.items():
            element, index, quantity = str(column).split(".")
            net[element].at[int(index), quantity] = value
        for element, index in [outage.split(".") for outage in result.outages]:
            net[element].at[int(index), "in_service"] = False
            pp.runpp(net, enforce_q_lims=True, numba=False)
            net[element].at[int(index), "in_service"] = True
            for kind, quantity in (
                ("bus", "vm_pu"),
                ("line", "loading_percent"),
                ("trafo", "loading_percent"),
                ("ext_grid", "p_mw"),
            ):
                values, limits = net[f"res_{kind}"][quantity], net[kind]
                beyond = np.fmax(
                    values - limits[f"max_{quantity}"], limits.get(f"min_{quantity}", np.nan) - values
                )
                excess[quantity] = max(excess[quantity], beyond.max())
    return excess


def _confirmed(count: int = SECURE_SAMPLES) -> str:
    import_solvers()
    net = pandapower.networks.case118()
    samples = gridro.make_samples(net, count, spread=0.01)
    seconds, result = timed(gridro.solve, net, samples, k=count, security=SECURE, time_limit=600)
    opening = f"pandapower's case118, 1% spread, `--k {count} --outages all --enforce-q-lims`"
    if result.objective is None:
        return f"{opening} ends {result.status}."
    total = samples.filter(like="p_mw").sum(axis=1).sort_values().index
    excess = worst_excess(net, result, samples.loc[total[[0, count // 2, -1]]])
    verdict = "keeps" if all(excess[kind] <= most for kind, most in ROUNDING.items()) else "DOES NOT keep"
    return (
        f"{opening}, on {count} samples, ends {result.status} at a cost of {result.objective:.6g} after "
        f"{seconds:.1f} s. In each of its {len(result.outages)} outages, at the lowest, the median and the "
        f"highest load, `runpp` {verdict} the limits on voltage, loading and the slack's P. The voltage "
        f"nearest to a limit has {-excess['vm_pu']:.1e} p.u. of room."
    )


def run() -> list[str]:
    rows = []
    for name in STUDIES:
        figures, memory = alone(_measured, name)
        rows.append((name, *figures, f"{memory:.2f}"))
    method = (
        f"Each has {SAMPLES:,} samples and a process of its own. The time is that of the solve and of its "
        "check in every sample and outage, after reading. The memory includes reading."
    )
    return [
        method,
        "",
        *table(("study", "outages", "status", "cost", "s", "GB"), rows),
        "",
        alone(_confirmed)[0],
    ]


if __name__ == "__main__":
    print("\n".join(run()))
