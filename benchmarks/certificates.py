"""How often a certificate is wrong: training sets drawn again and again from populations that are known.

`python -m benchmarks.certificates DRAWS` makes so many draws from each, and `--split` compares splits.
"""

import argparse
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import binom

import gridro
from benchmarks.measure import table
from gridro.api.inputs import read_grid
from gridro.api.options import Options
from gridro.certify.dispatch import certified_dispatch
from gridro.certify.path import ROOM, STEPS_TO_CHEAP, STEPS_TO_MIDDLE
from gridro.certify.split import Parts
from gridro.clock import time_budget
from gridro.evaluation.rates import evaluate
from gridro.grid.assumptions import assumed_case
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.samples import Samples
from gridro.grid.scenarios.series import Series
from gridro.grid.scenarios.times import Blocks
from gridro.io.network import carried_net
from gridro.io.tables import read_samples
from gridro.opf.solve import dispatch
from gridro.quantile.guarantee import choose_k
from gridro.studies.runner import workers

DRAWS = 200
RELIABILITY, CONFIDENCE = 0.95, 0.95
_A_DAY = 8  # samples, of SimBench's 96
_DRAWS_A_TASK = 10  # so that the population is sent to a worker only now and then


class Answer(NamedTuple):
    """One solve, and the truth about it. With no solution, all but the time is NaN."""

    seconds: float
    rate: float = math.nan  # of the method's promise, in the whole population
    lost: float = math.nan  # the fraction of the population's energy
    stated: float = math.nan  # the reliability that the answer claims


@dataclass(frozen=True, eq=False)
class Population:
    """Training sets are blocks of these samples, drawn with replacement. So their rates are the true ones."""

    name: str
    grid: Grid
    samples: Samples
    options: Options
    drawn: int  # blocks in a training set
    block: int = 1  # rows

    def draw(self, seed: int) -> tuple[Samples, Blocks]:
        chosen = np.random.default_rng(seed).integers(len(self.samples) // self.block, size=self.drawn)
        rows = (self.block * chosen[:, None] + np.arange(self.block)).ravel()
        return self.samples.take(rows), Blocks(np.arange(len(rows)) // self.block, "days")

    def answers(self, seeds: range) -> list[tuple[Answer, Answer]]:
        """For each seed, without and with a certificate."""
        return [(self.solve(seed, certify=False), self.solve(seed, certify=True)) for seed in seeds]

    def solve(self, seed: int, certify: bool) -> Answer:
        """What `solve` does, without the reading and the evidence."""
        (samples, blocks), options = self.draw(seed), replace(self.options, seed=seed).checked()
        goal, engine, began = options.goal(len(samples))[0], options.engine(), time.process_time()
        stated = goal.reliability
        with time_budget(None) as clock:
            if certify:
                parts = Parts.of(samples, blocks, goal, seed)
                case = assumed_case(self.grid, samples.take(parts.fitting), options.operation())[0]
                _, _, outcome, certificate = certified_dispatch(case, parts, goal, engine, clock)
                stated = math.nan if certificate is None else certificate["reliability"]
            else:
                case = assumed_case(self.grid, samples, options.operation())[0]
                outcome = dispatch(case, goal, engine, clock, with_relaxation=False)
        seconds = time.process_time() - began
        if outcome.point is None:
            return Answer(seconds)
        return Answer(seconds, *self._truth(case, outcome.point), stated)

    def _truth(self, case: Case, point: Point) -> tuple[float, float]:
        rates = evaluate(case.on(case.injections.of(Series(self.samples.values))), point, CONFIDENCE).rates
        key = "joint_rate" if self.options.method == "joint" else "worst_limit_rate"
        return rates[key], rates["energy"]["curtailed_fraction"]


def bundled(case: str, label: str, drawn: int, **options: Any) -> Population:
    """A case's samples and its holdout together."""
    files, grid = gridro.example(case), read_grid(case)
    pooled = pd.concat(map(pd.read_csv, (files.samples, files.holdout)), ignore_index=True)
    return Population(
        f"{case}, {label}, {drawn} samples", grid, read_samples(pooled, grid), Options(**options), drawn
    )


def simbench_year(days: int) -> Population:
    """The whole days of mv-rural's year, with a sample every three hours."""
    code, grid = "1-MV-rural--2-sw", read_grid("mv-rural")
    year = read_samples("profiles", read_grid(code), net=carried_net(code))
    wanted = read_samples(gridro.example("mv-rural").samples, grid).columns
    thinned = Samples(wanted, year.values[:: 96 // _A_DAY, [year.columns.index(column) for column in wanted]])
    options = Options()
    return Population(f"mv-rural, `share`, {days} days", grid, thinned, options, days, _A_DAY)


POPULATIONS: tuple[Callable[[], Population], ...] = (
    partial(bundled, "lv-rural", "`cap`", 1000, controls="cap"),
    partial(bundled, "mv-rural", "`share`", 1000),
    partial(bundled, "pglib-30", "`joint`", 600, method="joint"),
    partial(simbench_year, 200),
)
HEADER = (
    "population and training set",
    "uncertified: below 95%",
    "certificate wrong",
    "certified at 95%",
    "mean true rate",
    "mean energy lost",
    "time, as a multiple",
)


def row(population: Population, draws: int, jobs: int = 2) -> list[str]:
    tasks = [range(first, min(first + _DRAWS_A_TASK, draws)) for first in range(0, draws, _DRAWS_A_TASK)]
    ended = [found for _, found in workers.run(population.answers, tasks, jobs)]
    if workers.DIED in ended:
        raise RuntimeError(workers.DIED)
    pairs = [pair for found in ended for pair in found]
    plain, certified = (pd.DataFrame(answers) for answers in zip(*pairs, strict=True))
    lost = "none"
    if plain["lost"].mean() > 0:
        lost = f"{plain['lost'].mean():.2%} → {certified['lost'].mean():.2%}"
    return [
        population.name,
        *(
            f"{(each['rate'] < each['stated']).sum()} of {each['rate'].count()}"
            for each in (plain, certified)
        ),
        f"{(certified['stated'] >= RELIABILITY).sum()} of {draws}",
        f"{plain['rate'].mean():.1%} → {certified['rate'].mean():.1%}",
        lost,
        f"{certified['seconds'].sum() / plain['seconds'].sum():.1f}",
    ]


def lines(draws: int) -> Iterator[str]:
    yield from table(HEADER, [])
    for population in POPULATIONS:
        yield table(HEADER, [row(population(), draws)])[-1]
    yield ""
    yield (
        f"Each row draws {draws} training sets with replacement, from a bundled case's samples and holdout "
        "together, or from the 366 days of a SimBench year in steps of 3 h. True rates and energies are "
        "those of that whole population. A certificate is wrong if the true rate is below what it "
        "states, also where that is less than 95%. If each were wrong with a probability of 5%, up to "
        f"{binom.ppf(0.95, draws, 1 - CONFIDENCE):.0f} would be in 19 runs of 20. Arrows lead from the "
        "uncertified answer to the certified one. The times are CPU times, without reading and evidence."
    )


def run(draws: int = DRAWS) -> list[str]:
    found = []
    for line in lines(draws):
        print(line, flush=True)
        found.append(line)
    return found


def surrogate(samples: int, limits: int, share: float, draws: int = 400) -> tuple[float, float]:
    """The share of draws certified and their mean true rate, where each limit is a threshold of its own.

    The margins are independent and normal, so the anchors are order statistics and no solve is needed.
    """
    tested, rng = round(share * samples), np.random.default_rng(0)
    k, fitted = choose_k(tested, RELIABILITY, CONFIDENCE), samples - tested
    fitting, testing = (np.sort(rng.standard_normal((n, draws, limits)), axis=0) for n in (fitted, tested))
    safe = fitting[-1] + ROOM * fitting.std(axis=0)
    middle, cheap = (fitting[math.ceil(part * fitted) - 1] for part in (k / tested, RELIABILITY))
    path = np.array(
        [safe + step * (middle - safe) for step in (0, *STEPS_TO_MIDDLE, 1)]
        + [middle + step * (cheap - middle) for step in (*STEPS_TO_CHEAP, 1)]
    )
    passed = np.logical_and.accumulate((path >= testing[k - 1]).all(axis=2)).sum(axis=0)
    chosen = path[np.maximum(passed - 1, 0), np.arange(draws)]
    return float(np.mean(passed > 0)), float(ndtr(chosen).mean())


def split_table() -> list[str]:
    shares, rows = (0.35, 0.5, 0.65, 0.8, 0.9), []
    for samples, limits in ((300, 1), (300, 5), (1000, 1), (1000, 5), (1000, 20)):
        found = (surrogate(samples, limits, share) for share in shares)
        rows.append([samples, limits, *(f"{rate:.1%} ({certified:.0%})" for certified, rate in found)])
    return table(["samples", "binding limits", *(f"{share:.0%} tested" for share in shares)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("draws", nargs="?", type=int, default=DRAWS)
    parser.add_argument("--split", action="store_true")
    arguments = parser.parse_args()
    if arguments.split:
        print("\n".join(split_table()))
    else:
        run(arguments.draws)
