"""How often a certificate is wrong where the wind stays alike for days, in years whose true rates are known.

`python -m benchmarks.lasting_wind YEARS` draws so many years for each correlation time.
"""

import argparse
import math
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import ndtr
from scipy.stats import binom

import gridro
from benchmarks.measure import table
from gridro.studies.runner import workers

YEARS, CORRELATION_DAYS = 200, (1, 3, 5)
RELIABILITY, CONFIDENCE = 0.95, 0.95
# One line from the slack to a bus with a load and the wind farm. Only that bus's upper voltage can break.
KV, SLACK_PU, HIGHEST_PU, OHMS = 20.0, 1.02, 1.05, 4.0 + 2.4j
RATED_MW = 9.0  # of the farm that `solve` caps
LOAD_MW, DAILY_SWING_MW, LOAD_NOISE_MW = 1.0, 0.4, 0.15
WIND_SCALE, CUT_IN, RATED_SPEED = 8.7, 3.0, 12.5  # m/s, for speeds with Rayleigh's distribution
HOURS = pd.date_range("2023-01-01", periods=8760, freq="h")
_QUANTILES = (np.arange(4000) + 0.5) / 4000  # of the wind, over which a true rate is integrated
_YEARS_A_TASK = 20  # which share their networks


class Answer(NamedTuple):
    certified: bool
    stated: float  # the reliability that its certificate states, or NaN
    mw: float  # the cap, or the hosting capacity
    rate: float  # the true one
    block: str


def network(with_farm: bool) -> pp.pandapowerNet:
    net = pp.create_empty_network()
    pp.create_buses(net, 2, KV, min_vm_pu=0.8, max_vm_pu=HIGHEST_PU)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, vm_pu=SLACK_PU), "ext_grid", 100)
    pp.create_line_from_parameters(net, 0, 1, 1, OHMS.real, OHMS.imag, 0, 10)
    pp.create_load(net, 1, LOAD_MW)
    if with_farm:
        pp.create_sgen(net, 1, RATED_MW, sn_mva=RATED_MW)
    return net


def most_export() -> float:
    """MW. With no reactive power, the line's equation is |V - Z P / V| = V at the slack."""
    far, near = HIGHEST_PU * KV, SLACK_PU * KV
    return float(min(np.roots([abs(OHMS / far) ** 2, -2 * OHMS.real, far**2 - near**2])))


def wind_power(quantile: np.ndarray) -> np.ndarray:
    """As a part of the rated power."""
    speed = WIND_SCALE * np.sqrt(-np.log1p(-quantile))
    return np.clip((speed**3 - CUT_IN**3) / (RATED_SPEED**3 - CUT_IN**3), 0, 1)


def usual_load(hours: np.ndarray) -> np.ndarray:
    return LOAD_MW + DAILY_SWING_MW * np.sin(2 * np.pi * hours / 24)


def true_rate(rated_mw: float, cap_mw: float = math.inf) -> float:
    """In the long run: the chance that the load takes enough, averaged over the wind and the hour."""
    power = np.minimum(rated_mw * wind_power(_QUANTILES), cap_mw)
    room = most_export() + usual_load(np.arange(24))[:, None] - power
    return float(ndtr(room / LOAD_NOISE_MW).mean())


def year(days: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Hourly wind power and load. The wind's normal score is a stationary autoregression of order one."""
    rng, memory = np.random.default_rng([days, seed]), math.exp(-1 / (24 * days))
    shocks = rng.standard_normal(len(HOURS)) * math.sqrt(1 - memory**2)
    shocks[0] = rng.standard_normal()
    load = usual_load(HOURS.hour.to_numpy()) + LOAD_NOISE_MW * rng.standard_normal(len(HOURS))
    return wind_power(ndtr(lfilter([1], [1, -memory], shocks))), load


def solved(net: pp.pandapowerNet, wind: np.ndarray, load: np.ndarray, seed: int) -> Answer:
    samples = pd.DataFrame({"load.0.p_mw": load, "sgen.0.p_mw": RATED_MW * wind}, HOURS)
    result = gridro.solve(net, samples, controls="cap", certify=True, seed=seed)
    if result.certificate is None:
        return Answer(False, math.nan, math.nan, math.nan, "none")
    cap, shown = result.to_dict()["setpoints"][-1]["cap_mw"] or RATED_MW, result.certificate
    return Answer(shown["certified"], shown["reliability"], cap, true_rate(RATED_MW, cap), shown["block"])


def hosted(net: pp.pandapowerNet, wind: np.ndarray, load: np.ndarray) -> Answer:
    samples = pd.DataFrame({"load.0.p_mw": load, "Wind": wind}, HOURS)
    found = gridro.hosting(net, samples, profile="Wind", buses=1)
    size, shown = found["capacity_mw"][0] / wind.max(), found.attrs["certificate"]
    if shown is None:
        return Answer(False, math.nan, size, true_rate(size), "none")
    return Answer(True, shown["reliability"], size, true_rate(size), shown["block"])


def answers(task: tuple[int, range]) -> list[tuple[Answer, Answer]]:
    (days, seeds), with_farm, without = task, network(True), network(False)
    return [
        (solved(with_farm, *year(days, seed), seed), hosted(without, *year(days, seed))) for seed in seeds
    ]


def run(years: int = YEARS, jobs: int = 2) -> list[str]:
    seeds = [range(first, min(first + _YEARS_A_TASK, years)) for first in range(0, years, _YEARS_A_TASK)]
    pairs: dict[int, list[tuple[Answer, Answer]]] = {days: [] for days in CORRELATION_DAYS}
    for (days, _), found in workers.run(answers, [(days, some) for days in pairs for some in seeds], jobs):
        if isinstance(found, str):
            raise RuntimeError(found)
        pairs[days] += found
    true_mw = {
        "`solve --certify`": brentq(lambda cap: true_rate(RATED_MW, cap) - RELIABILITY, 0, RATED_MW),
        "`hosting`": brentq(lambda size: true_rate(size) - RELIABILITY, 0, RATED_MW),
    }
    rows = []
    for at, (command, most) in enumerate(true_mw.items()):
        for days, found in pairs.items():
            each = pd.DataFrame([pair[at] for pair in found])
            counts = each["certified"].sum(), (each["rate"] < each["stated"]).sum()
            means = f"{each['rate'].mean():.1%}", f"{each['mw'].mean():.3f} ({each['mw'].mean() / most:.1%})"
            rows.append([command, days, each["block"].mode()[0], *counts, *means])
    by_chance = binom.ppf(0.95, years, 1 - CONFIDENCE)
    header = ["command", "correlation time, days", "usual blocks", f"certified, of {years}", "wrong"]
    return [
        *table([*header, "mean true rate", "mean MW (of the most that holds 95%)"], rows),
        "",
        f"Each row draws {years} years of hourly wind from an autoregression of order one, for a farm and a "
        f"load at the end of one line. `solve` caps a farm of {RATED_MW:g} MW, and `hosting` sizes one. The "
        "true rate is that of the long run, by integration. A certificate is wrong if that is below what it "
        f"states. If each were wrong with a probability of 5%, up to {by_chance:.0f} would be in 19 "
        "runs of 20.",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("years", nargs="?", type=int, default=YEARS)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    print("\n".join(run(arguments.years, arguments.jobs)))
