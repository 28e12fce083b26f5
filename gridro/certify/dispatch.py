"""`--certify`: fit a path of candidates on one part of the samples, and test it on the other."""

import math
from dataclasses import replace
from typing import NamedTuple

from gridro.algorithm import Termination
from gridro.certify.path import CandidatePath, candidate_path
from gridro.certify.sequential import Trial, last_to_pass
from gridro.certify.split import TESTING_SHARE, Parts
from gridro.clock import Clock
from gridro.documents import Certificate
from gridro.evaluation.breaches import breaches
from gridro.evaluation.certificate import percent_down
from gridro.grid.case import Case
from gridro.grid.scenarios.series import Series
from gridro.notes import warning
from gridro.opf.engine import Engine
from gridro.opf.goal import Goal
from gridro.opf.nominal.solve import in_outages
from gridro.opf.outcome import Outcome, Relaxation, stopped_early
from gridro.opf.solve import dispatch
from gridro.quantile.guarantee import choose_k, least_samples

CERTIFIABLE = ("dro", "naive", "joint")
_CHEAP_ANCHOR, _OTHER_ANCHORS = 0.8, 0.9  # of the time that is left when each begins. The rest is the test's.


class Certified(NamedTuple):
    case: Case  # on all the samples, but with the fitting part's mean and ratings
    goal: Goal  # what the setpoints meet in all the samples; with none, what the fitting part could not meet
    outcome: Outcome
    certificate: Certificate | None


def fitted_path(
    case: Case, goal: Goal, testing_blocks: int, engine: Engine, clock: Clock
) -> tuple[Goal, Outcome, CandidatePath | None]:
    """The cheap anchor's goal and outcome, and the path if that has a point.

    `case` is on the fitting part. All that is known here of the testing part is its number of blocks.
    """
    count = len(case.injections)
    cheap_goal = replace(goal, k=math.ceil(goal.reliability * count - 1e-9), samples=count)
    # The cheap end need not keep dro's weighted sums, whose proof is the slow part of a solve.
    alone = cheap_goal if goal.criterion.at_once else replace(cheap_goal, method="naive")
    cheap = dispatch(case, alone, engine, clock.part(_CHEAP_ANCHOR), with_relaxation=False)
    if cheap.point is None:
        return cheap_goal, cheap, None
    tested_k = None
    if testing_blocks >= least_samples(goal.reliability, goal.confidence):
        tested_k = math.ceil(
            choose_k(testing_blocks, goal.reliability, goal.confidence) * count / testing_blocks
        )
    return (
        cheap_goal,
        cheap,
        candidate_path(case, cheap_goal, cheap, tested_k, engine, clock.part(_OTHER_ANCHORS)),
    )


def certified_dispatch(case: Case, parts: Parts, goal: Goal, engine: Engine, clock: Clock) -> Certified:
    """Find setpoints and their certificate.

    Parameters
    ----------
    case
        Built from the fitting part alone.
    parts
        The samples and their split.
    goal
        Its method, reliability and confidence are used.
    engine, clock
        For the solves and the test.

    Returns
    -------
    Certified
        If no candidate passes, it has the safest, with the reliability that the testing part shows of it.
    """
    blocks = parts.testing_blocks
    cheap_goal, cheap, path = fitted_path(case, goal, blocks.count, engine, clock)
    if path is None:
        return Certified(case, cheap_goal, cheap, None)

    series = Series(parts.samples.values, parts.samples.times, parts.blocks.labels)
    whole = case.on(case.injections.of(series))
    choice = last_to_pass(path, whole.on(whole.injections.take(parts.testing)), blocks, goal, engine, clock)
    certificate = choice.certificate | {"samples_needed": _samples_needed(choice.certificate, goal)}
    notes, termination = _hard_limit_notes(case, choice.trial), cheap.termination
    if (path.cut_short or choice.cut_short) and not stopped_early(termination):
        termination = Termination.of_expired(clock)
        notes.append(warning(f"{stopped_early(termination)} before all candidates were made and tested."))
    met = replace(goal, k=_samples_met(case, choice.trial, goal))
    outcome = replace(
        path.middle,
        message=f"By AC power flow, {met.criterion.promise()}{in_outages(case)}.",
        termination=termination,
        point=choice.trial.point,
        relaxation=Relaxation(),
        notes=(*cheap.notes, *notes),
    )
    return Certified(whole, met, outcome, certificate)


def _samples_needed(certificate: Certificate, goal: Goal) -> int | None:
    """In both parts together."""
    to_test: float | None
    to_test, least = certificate["samples_needed"], least_samples(goal.reliability, goal.confidence)
    if certificate["blocks"] < least:  # there was no safe end to test, which would break next to nothing
        to_test = least * certificate["samples"] / certificate["blocks"]
    return None if to_test is None else math.ceil(to_test / TESTING_SHARE)


def _samples_met(fitting: Case, trial: Trial, goal: Goal) -> int:
    """In how many samples of both parts the method's condition is known to hold."""
    fitted, tested = breaches(fitting, trial.point), trial.breaches
    if goal.method == "naive":
        return goal.samples - int((fitted.by_limit() + tested.by_limit())[~fitted.hard].max(initial=0))
    # Where all limits hold at once, so does every weighted sum. The test may have proved more of the sums.
    in_testing = len(tested.converged) - len(tested.samples)
    return len(fitted.converged) - len(fitted.samples) + max(in_testing, trial.k or 0)


def _hard_limit_notes(case: Case, trial: Trial) -> list[str]:
    if not case.limits.hard.any():
        return []
    if len(trial.breaches.hard_samples) == 0:
        return ["The hard limits hold in every sample of both parts. They may break in a sample not seen."]
    return [
        warning(
            "Warning: the hard limits hold in every sample of the fitting part, but even the safest "
            f"candidate breaks one in {len(trial.breaches.hard_samples)} of the testing samples."
        )
    ]


def certificate_notes(parts: Parts, certificate: Certificate | None, goal: Goal, seed: int) -> list[str]:
    """How the samples were split, and what the testing part shows, if there were setpoints to test."""
    how = "at random"
    if not parts.blocks.independent:
        how += f" as {parts.testing_blocks.count} of {parts.blocks.count} whole {parts.blocks.description}"
    split = (
        f"The fitting part has {len(parts.fitting)} samples, whose mean is the base case. The testing part "
        f"has the other {len(parts.testing)}, drawn {how} (seed {seed})."
    )
    if certificate is None:
        return [split, "No setpoints were found for the fitting part, so nothing was tested."]
    subject = "all limits hold at once" if goal.criterion.at_once else "each limit holds"
    shown = (
        f"with {100 * goal.confidence:.4g}% confidence, {subject} with a probability of at least "
        f"{percent_down(certificate['reliability'])}"
    )
    if certificate["certified"]:
        return [split, f"The testing part shows that, {shown}."]
    tested = f"{certificate['blocks']} testing {certificate['block'] or 'samples'}"
    verdict = (
        f"Warning: {100 * goal.reliability:.4g}% is not certified. The {tested} show only that, {shown}."
    )
    return [split, warning(f"{verdict} {_remedy(certificate)}")]


def _remedy(certificate: Certificate) -> str:
    if (needed := certificate["samples_needed"]) is None:
        return "Even the safest candidate breaks the limits there too often."
    if certificate["block"] is None:
        return f"About {needed} samples in all would be needed."
    blocks = math.ceil(needed * certificate["blocks"] / certificate["samples"])
    return f"About {blocks} {certificate['block']} in all would be needed, or {needed} samples."
