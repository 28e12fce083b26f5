"""Out-of-sample evaluation: what fixed setpoints do in given samples, by AC power flow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridro.clock import Clock
from gridro.documents import LimitFacts, Rates
from gridro.evaluation.bands import BandRecorder, Bands
from gridro.evaluation.breaches import Breaches, BreachRecorder
from gridro.evaluation.certificate import HOLDOUT, BlockCounts, Promise, certificate
from gridro.evaluation.energy import Energy, EnergyRecorder
from gridro.evaluation.extremes import ExtremeRecorder
from gridro.evaluation.scan import Recorder, scan
from gridro.evaluation.severity import Severity, breach_list
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.scenarios.times import Blocks
from gridro.quantile.guarantee import held_rates

_LISTED = 10


@dataclass(frozen=True, eq=False)
class Evaluation:
    rates: Rates
    energy: Energy
    bands: Bands | None
    severity: Severity

    @property
    def breaches(self) -> Breaches:
        return self.severity.breaches


def evaluate(
    case: Case,
    point: Point,
    confidence: float,
    with_bands: bool = False,
    blocks: Blocks | None = None,
    promise: Promise | None = None,
    clock: Clock = Clock(),
) -> Evaluation:
    """A sample that does not converge breaks every limit. Raises TimeoutError if the clock runs out.

    See `rate_document` for `blocks` and `promise`.
    """
    limits, recorder = case.limits, BreachRecorder(case)
    energy, extremes = EnergyRecorder(case), ExtremeRecorder(case.grid)
    bands = BandRecorder(len(case.injections))
    intact: list[Recorder] = [energy, extremes, bands] if with_bands else [energy, extremes]
    if not scan(case, point, intact=intact, everywhere=[recorder], clock=clock):
        raise TimeoutError
    breaches = recorder.breaches()
    holds, converged = breaches.holds(np.arange(len(limits))), breaches.converged

    soft = np.flatnonzero(~limits.hard)
    values = limits.values(breaches.least_margins())
    rates = rate_document(
        holds[soft],
        converged,
        values[soft],
        lambda at: limits.describe(soft[at]),
        confidence,
        blocks,
        promise,
    )
    totals, severity = energy.totals(), Severity.of(case, point, breaches)
    rates |= {
        "breaches": breach_list(severity),
        "worst_seen": extremes.document(),
        "expected_cost": totals.expected_cost,
        "energy": totals.document(),
    }
    if limits.hard.any():
        rates["hard_limit_rate"] = float(holds[limits.hard].all(axis=0).mean())
    return Evaluation(rates, totals, bands.bands(extremes), severity)


def rate_document(
    holds: np.ndarray,
    converged: np.ndarray,
    worst: np.ndarray,
    describe: Callable[[int], LimitFacts],
    confidence: float,
    blocks: Blocks | None = None,
    promise: Promise | None = None,
) -> Rates:
    """The rates of limits, from where each `holds` (m, S) and its `worst` value (m,).

    With no `blocks`, the samples count as independent. With a `promise`, the rates carry its certificate.
    """
    held, count, solved = holds.sum(axis=1), len(converged), int(converged.sum())
    together = int((holds.all(axis=0) & converged).sum())
    broken = [int(limit) for limit in np.argsort(held, kind="stable")[:_LISTED] if held[limit] < solved]
    rates: Rates = {
        **held_rates(held, together, count, confidence),
        "not_converged": count - solved,
        "most_broken": [
            {**describe(limit), "rate": int(held[limit]) / count, "worst": float(worst[limit])}
            for limit in broken
        ],
    }
    counts = BlockCounts.of(holds, converged, blocks or Blocks(np.arange(count), "samples"))
    if counts.block is not None:
        rates["worst_limit_interval"] = counts.interval(False, confidence)
        rates["joint_interval"] = counts.interval(True, confidence)
    if promise is not None:
        rates["certificate"] = certificate(counts, promise, HOLDOUT)
    return rates


def promised_rate(rates: Rates, at_once: bool) -> tuple[str, float, float]:
    """What a method promises, in words, with its rate and the upper end of that rate's interval."""
    if at_once:
        return "all limits hold at once", rates["joint_rate"], rates["joint_interval"][1]
    return "the worst limit holds", rates["worst_limit_rate"], rates["worst_limit_interval"][1]
