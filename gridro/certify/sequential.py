"""Test candidates in a fixed order, and stop at the first that fails (Learn then Test, arXiv:2110.01052).

A false certificate needs the first candidate that misses the reliability to pass its own test. The order is
fixed before the samples are seen, so that has a probability of at most 1 - confidence.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

from gridro.clock import Clock
from gridro.documents import Certificate
from gridro.evaluation.breaches import Breaches, breaches
from gridro.evaluation.certificate import TESTING_PART, BlockCounts, Promise, certificate
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.scenarios.times import Blocks
from gridro.opf.dispatch.verification import verify
from gridro.opf.engine import Engine
from gridro.opf.goal import Goal
from gridro.quantile.guarantee import choose_k

log = logging.getLogger("gridro")

_PROVING = 0.5  # the part of the time left that the proof for one candidate's weighted sums may take


@dataclass(frozen=True, eq=False)
class Trial:
    """One candidate on the testing part."""

    point: Point
    breaches: Breaches
    certificate: Certificate  # as if no other candidate had been tested
    passed: bool
    k: int | None  # testing samples in which the method's own condition is proved, if that was the test


@dataclass(frozen=True, eq=False)
class Choice:
    trial: Trial  # the last that passed, or else the first
    tested: int  # candidates, with the one that failed
    cut_short: bool  # by the clock
    certificate: Certificate  # which allows for the choice among candidates


def last_to_pass(
    candidates: Iterable[Point], testing: Case, blocks: Blocks, goal: Goal, engine: Engine, clock: Clock
) -> Choice:
    """Test the candidates on samples that played no part in making or ordering them.

    Parameters
    ----------
    candidates
        At least one, the safest first. The first is tested even if the clock has run out.
    testing, blocks
        The case on the testing part, and that part's independent blocks.
    goal
        Its method, reliability and confidence are used.
    engine, clock
        For the proofs of the `dro` method.

    Returns
    -------
    Choice
    """
    ahead = iter(candidates)
    chosen = _trial(next(ahead), testing, blocks, goal, engine, clock)
    tested, cut_short, had_choice = 1, False, False
    for point in ahead:
        had_choice = True
        if not chosen.passed or (cut_short := clock.expired):
            break
        trial, tested = _trial(point, testing, blocks, goal, engine, clock), tested + 1
        if not trial.passed:
            cut_short = clock.expired
            break
        chosen = trial
    log.info("Tested %d candidates on %d samples", tested, len(testing.injections))
    # The test guards only the reliability that was asked. The bound of the candidate that it stopped at is
    # higher by luck as much as by merit. A bound below that reliability is the first candidate's, and holds.
    shown = chosen.certificate["reliability"]
    if had_choice:
        shown = min(shown, goal.reliability)
    return Choice(chosen, tested, cut_short, chosen.certificate | {"reliability": shown})


def _trial(point: Point, testing: Case, blocks: Blocks, goal: Goal, engine: Engine, clock: Clock) -> Trial:
    found, promise = (
        breaches(testing, point),
        Promise(goal.reliability, goal.confidence, goal.criterion.at_once),
    )
    counts = BlockCounts.of(found.holds(found.limits), found.converged, blocks)
    shown = certificate(counts, promise, TESTING_PART)
    passed, k = shown["certified"] and len(found.hard_samples) == 0, None
    if passed and blocks.independent:
        k = choose_k(blocks.count, goal.reliability, goal.confidence)
        asked = replace(goal, k=k, samples=blocks.count)
        passed = verify(testing, asked, point, found, engine, clock.part(_PROVING)).holds is True
    return Trial(point, found, shown, passed, k if passed else None)
