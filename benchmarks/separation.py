"""The quantile method: printed against tuned, the paper's sweep, time limits, and the supply model."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gridro
from gridro.clock import Clock
from gridro.quantile.guarantee import choose_k
from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.layers import separate
from gridro.quantile.synthetic import paper_instance, paper_samples

TREE = Path(__file__).parents[1] / "tests" / "data" / "tree-20.npz"
# The seed of a fresh instance or None for the file, then S and k.
COMPARED = (
    (None, 20, 16),
    (None, 20, 18),
    (None, 50, 45),
    (1, 20, 17),
    (2, 30, 27),
    (3, 40, 36),
    (4, 50, 46),
)
BASELINE_LIMIT = 40.0  # seconds for one solve with a big-M program
HARD = ((50, 25), (35_000, 33_318))  # S and k for which no proof ends within the time limits
PROOF_WORK = 1e8

Figure = tuple[str, str]  # what was run, and what was measured


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def instance(seed: int | None, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if seed is not None:
        return *paper_instance(20, seed), paper_samples(20, count, seed)
    with np.load(TREE) as data:
        return data["objective"], data["constraints"], data["samples"][:count]


def against_printed() -> tuple[list[Figure], list[str]]:
    """A baseline that hits its time limit counts with that time, which understates the speed-up."""
    lines = [
        "| instance | S | k | optimum | as printed (s) | tightened big-M (s) | tuned (s) |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    totals, agreed = np.zeros(3), 0
    for seed, count, k in COMPARED:
        runs = [
            timed(gridro.solve_qcqp, *instance(seed, count), k=k, separation=name, time_limit=BASELINE_LIMIT)
            for name in ("printed", "mip", "tuned")
        ]
        optimum = runs[-1][0].objective
        agreed += all(r.status == "optimal" and abs(r.objective / optimum - 1) < 1e-5 for r, _ in runs)
        totals += [seconds for _, seconds in runs]
        cells = " | ".join(f"{s:.2f}" + ("" if r.status == "optimal" else ", unproved") for r, s in runs)
        name = TREE.name if seed is None else f"seed {seed}"
        lines.append(f"| {name} | {count} | {k} | {optimum:.4f} | {cells} |")
    ratio, cases = totals[0] / totals[2], len(COMPARED)
    return [
        ("Tuned, against our own HiGHS version of Algorithm 1", f"{ratio:.0f} times as fast"),
        ("Same optimum on every path", f"{agreed} of {cases}"),
    ], [*lines, f"| total | | | | {' | '.join(f'{total:.2f}' for total in totals)} |"]


def hundred_samples() -> Figure:
    result, seconds = timed(gridro.solve_qcqp, *instance(None, 100), k=90)
    return "S = 100, k = 90", f"{result.status} in {seconds:.2f} s"


def sweep() -> Figure:
    data = instance(None, 20)
    runs = [timed(gridro.solve_qcqp, *data, k, method) for k in range(1, 21) for method in ("dro", "naive")]
    proved, seconds = sum(r.status == "optimal" for r, _ in runs), sum(s for _, s in runs)
    return "S = 20, every k, DRO and naive", f"{proved} of {len(runs)} optimal in {seconds:.1f} s"


def time_limits() -> Figure:
    runs = [
        (*timed(gridro.solve_qcqp, *instance(0, count), k, method, limit), limit)
        for count, k in HARD
        for method in ("dro", "joint")
        for limit in (2.0, 5.0)
    ]
    share, points = max(s / limit for _, s, limit in runs), sum(r.x is not None for r, _, _ in runs)
    measured = f"{share:.0%} of the limit at most, {points} safe points in {len(runs)} runs"
    return "Time limits of 2 s and 5 s", measured


def supply_model() -> Figure:
    import pandapower.networks

    net, rng = pandapower.networks.case33bw(), np.random.default_rng(0)
    factors = 0.8 * (1 + 0.08 * rng.normal(size=(1000, 1)) + 0.08 * rng.normal(size=(1000, len(net.load))))
    samples = pd.DataFrame(
        factors * net.load.p_mw.to_numpy(), columns=[f"load.{i}.p_mw" for i in net.load.index]
    )
    result, seconds = timed(gridro.solve, net, samples, model="supply")
    what = "case33bw, supply model, S = 1,000"
    if result.objective is None or result.lower_bound is None:
        return what, f"{result.status}: {result.message}"
    gap = 1 - result.lower_bound / result.objective
    return what, f"gap of {gap:.2%} in {seconds:.1f} s"


def correlated_rows() -> list[str]:
    """One separation on 100 rows that share a factor and drift apart, as voltages along a feeder do."""
    lifts, verdicts = (0.0, 0.01, 0.03, 0.1), {True: "proved", False: "cut", None: "undecided"}
    lines = [
        f"| S | correlation of the end rows | {' | '.join(f'quantile + {lift:g}σ' for lift in lifts)} |",
        "|--:|--:|" + "---|" * len(lifts),
    ]
    for count in (1000, 3500, 35_000):
        for drift in (0.003, 0.02):
            rng, k = np.random.default_rng(0), choose_k(count)
            samples = rng.normal(size=(count, 1)) + drift * rng.normal(size=(count, 100)).cumsum(axis=1)
            margins = np.sort(samples, axis=0)[k - 1] - samples
            runs = [timed(separate, margins + lift, k, Budget(Clock(), PROOF_WORK)) for lift in lifts]
            cells = " | ".join(f"{verdicts[found.holds]}, {1000 * s:,.0f} ms" for found, s in runs)
            lines.append(f"| {count:,} | {np.corrcoef(samples[:, [0, -1]].T)[0, 1]:.4f} | {cells} |")
    return lines


def run() -> list[str]:
    gridro.solve_qcqp(*instance(None, 3), k=2, separation="printed")  # loads the solvers
    figures, comparison = against_printed()
    figures += [hundred_samples(), sweep(), time_limits(), supply_model()]
    return [
        "| figure | measured |",
        "|---|---|",
        *(f"| {what} | {measured} |" for what, measured in figures),
        "",
        '"As printed" is our own version of the paper\'s Algorithm 1, on HiGHS and Clarabel, on these',
        "seven cases of 20 nodes. The paper used Gurobi and MOSEK, so these are not its times.",
        "",
        *comparison,
        "",
        "One call of `separate` on 100 correlated rows, at thresholds just above each row's quantile:",
        "",
        *correlated_rows(),
    ]


if __name__ == "__main__":
    print("\n".join(run()))
