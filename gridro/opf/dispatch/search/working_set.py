"""Work on a few of the samples and outages, check the answer in all, and take in those that it breaks."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridro.clock import Clock
from gridro.errors import some
from gridro.evaluation.breaches import Breaches, BreachRecorder
from gridro.evaluation.scan import Batch, scan
from gridro.grid.case import Objective
from gridro.grid.flows import Point
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.criteria.criterion import Criterion
from gridro.opf.dispatch.criteria.individual import Individual
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.verification import verify
from gridro.opf.goal import Goal

log = logging.getLogger("gridro")

_PROVING = 0.2  # of the time left, for a search among the weighted sums of all outages


@dataclass(frozen=True, eq=False)
class WorkingSet:
    """A sample that breaks no limit plays no part in a criterion that counts samples, and nor does an outage.

    So the problem on the worst samples and outages is a relaxation of the whole. Before any are known, a
    *random* part of the samples stands for all.
    """

    whole: DispatchProblem
    goal: Goal
    outages: frozenset[str]
    samples: np.ndarray  # (S,) bool
    is_random: bool

    @staticmethod
    def first(whole: DispatchProblem, goal: Goal, outages: frozenset[str]) -> "WorkingSet":
        samples = np.ones(goal.samples, dtype=bool)
        if _has_many_samples(whole):
            count = min(whole.settings.search.few_samples, goal.samples // 4)
            samples = np.random.default_rng(whole.engine.seed).permutation(goal.samples) < count
        return WorkingSet(whole, goal, outages, samples, not samples.all())

    @property
    def is_whole(self) -> bool:
        return bool(self.samples.all()) and len(self.outages) == len(self.whole.case.outages)

    @cached_property
    def problem(self) -> DispatchProblem:
        case, settings = self.whole.case.with_outages(self.outages), self.whole.settings
        if self.samples.all():
            return self.whole.on(case)
        rows, weights = np.flatnonzero(self.samples), None
        if self.is_random:
            settings = settings.rough
        elif case.operation.objective is Objective.EXPECTED:
            rows, weights = self._with_stand_ins()
        return replace(self.whole, case=case.on(case.injections.take(rows, weights)), settings=settings)

    @cached_property
    def criterion(self) -> Criterion:
        goal, count = self.goal, len(self.problem.case.injections)
        if not self.is_random:
            return replace(goal, k=count - (goal.samples - goal.k), samples=count).criterion
        thinned = goal.thinned(count)
        return Individual(thinned.k, count) if goal.counts_samples else thinned.criterion

    @cached_property
    def limits(self) -> np.ndarray:
        """The numbers of its limits among those of the whole."""
        return self.whole.case.numbers_of(self.problem.case)

    def of_all_limits(self, values: np.ndarray) -> np.ndarray:
        """(m,) these values of its own limits, and zero for the others."""
        placed = np.zeros(len(self.whole.case.limits))
        placed[self.limits] = values
        return placed

    def checked(self, best: Iterate, clock: Clock) -> "WorkingSet | None":
        """Itself if its best iterate meets the whole goal, or else a wider one. None if the time runs out."""
        if self.is_whole:
            return self
        case, settings = self.whole.case, self.whole.settings
        log.info(
            "Checking the setpoints in all %d samples and %d outages", len(self.samples), len(case.outages)
        )
        least = settings.cuts.least_deviation * case.limits.scale
        recorder = BreachRecorder(case)
        scores = _LeastMargins(
            np.maximum(self.of_all_limits(best.assessment.deviations), least), len(self.samples)
        )
        if not scan(case, best.point, everywhere=[recorder, scores], clock=clock):
            return None
        outages = self._missing_outages(best.point, recorder.breaches(), clock)
        if not (outages or self.is_random or (scores.least[~self.samples] < 0).any()):
            return self
        if outages:
            log.info("Taking in the outage of %s", some(outages))
        return WorkingSet(
            self.whole, self.goal, self.outages.union(outages), self._worst(scores.least), False
        )

    def _worst(self, scores: np.ndarray) -> np.ndarray:
        """(S,) bool: the samples to go on with."""
        goal, settings = self.goal, self.whole.settings.search
        samples = np.zeros(goal.samples, dtype=bool) if self.is_random else self.samples.copy()
        wanted = max(goal.samples - goal.k + settings.working_set_spare, int((scores < 0).sum()))
        samples[np.argsort(scores, kind="stable")[: int(settings.working_set_factor * wanted)]] = True
        if not goal.counts_samples or samples.sum() > goal.samples // 2:
            samples[:] = True
        return samples

    def _missing_outages(self, point: Point, breaches: Breaches, clock: Clock) -> list[str]:
        """The outages to take in, the worst first. With none, the goal holds in all if it does in these."""
        case, goal = self.whole.case, self.goal
        broken = {
            each.label: (breaches.margins[run].sum(axis=0) < 0) | ~solved
            for (each, run), solved in zip(case, breaches.solved, strict=True)
        }
        inside = np.any([broken[label] for label in ("", *self.outages)], axis=0)
        outside = {each.label: run for each, run in case if each.label and each.label not in self.outages}
        suspects = [label for label in outside if broken[label].any() or not goal.counts_samples]
        if not suspects:
            return []
        found = verify(case, goal, point, breaches, self.whole.engine, clock.part(_PROVING))
        if found.holds:
            return []
        # Those with a limit that fails by itself come first, and then those that break further samples.
        failing = [label for label in suspects if found.failing[outside[label]].any()]
        further = [label for label in suspects if (broken[label] & ~inside).any()]
        severity = breaches.least_margins() / case.limits.scale

        def rank(label: str) -> tuple[int, float]:
            return -int((broken[label] & ~inside).sum()), severity[outside[label]].min(initial=0.0)

        # Of the outages that break the same limit most, the worst stands for all.
        chosen: dict[int | str, str] = {}
        for label in sorted(failing or further or suspects, key=rank):
            run = outside[label]
            family = int(case.limits.family[run][severity[run].argmin()]) if severity[run].any() else label
            chosen.setdefault(family, label)
        return list(chosen.values())[: self.whole.settings.search.added_outages]

    def _with_stand_ins(self) -> tuple[np.ndarray, np.ndarray]:
        """The samples to work on, and their weights in the expected cost.

        The worst samples alone would bias that cost. So a systematic sample of the others joins them, evenly
        spaced by their net injection, each with the weight of all that it stands for.
        """
        injections = self.whole.case.injections
        order = np.argsort(injections.values @ injections.to_nodes.real.sum(axis=0), kind="stable")
        others = order[~self.samples[order]]
        count = min(self.whole.settings.search.few_samples, len(others) // 4)
        weights = self.samples.astype(float)
        weights[others[((np.arange(count) + 0.5) * len(others) / count).astype(int)]] = len(others) / count
        return np.flatnonzero(weights), weights[weights > 0]


class _LeastMargins:
    """Records each sample's least margin in deviations, which is negative just where it breaks a limit."""

    def __init__(self, deviations: np.ndarray, samples: int) -> None:
        self.deviations, self.least = deviations, np.full(samples, np.inf)

    def add(self, batch: Batch) -> None:
        least = ((batch.margins + TOLERANCE) / self.deviations[batch.limits, None]).min(
            axis=0, initial=np.inf
        )
        least[~batch.solved.states.converged] = -np.inf
        self.least[batch.samples] = np.minimum(self.least[batch.samples], least)


def _has_many_samples(problem: DispatchProblem) -> bool:
    settings, controls, count = problem.settings.search, problem.case.controls, len(problem.case.injections)
    if controls.follows_voltage and count * len(controls.plants) >= settings.many_curve_values:
        return count >= settings.many_samples // 4
    return count >= settings.many_samples
