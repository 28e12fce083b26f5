"""The capacity of a plan, and below it the size within the ceiling and the firm size.

The capacity is confirmed on all samples and outages, and any that were not suspected reopen its bracket. The
two smaller sizes start from that bracket's margins, and need only the samples that break at the capacity.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridro.studies.hosting.bracket import Bracket, Suspects, suspects_wanted
from gridro.studies.hosting.breakages import HOLDS, Breakages, WorstSeen
from gridro.studies.hosting.connection import Connection
from gridro.studies.hosting.requirement import Requirement


@dataclass(frozen=True, eq=False)
class Baseline:
    """The grid with nothing new."""

    found: Breakages
    broken: np.ndarray  # (S,) bool
    seen: WorstSeen
    seen_at_rest: WorstSeen  # in the samples in which the new unit does nothing, whatever its size

    @staticmethod
    def of(connection: Connection) -> "Baseline":
        empty, rows = connection.unchanged, np.arange(len(connection))
        found, seen = empty.survey(np.zeros(0), rows)
        at_rest = empty.survey(np.zeros(0), rows[~connection.unit.acts])[1]
        return Baseline(found, np.isin(rows, found.samples), seen, at_rest)


@dataclass(frozen=True, eq=False)
class Capacity:
    total: float  # MW; inf where no limit is reached
    cause: int  # as in `Breakages`, in a sample that tips the count
    broken: np.ndarray  # (S,) bool, at that size or at a smaller one
    seen: WorstSeen  # at that size
    outages: frozenset[str]  # in which samples break there
    bracket: Bracket  # that found it


@dataclass(frozen=True)
class LesserSizes:
    """In MW, and in the proportions of a capacity's plan."""

    firm: float
    within_ceiling: float
    ceiling_cause: int = HOLDS  # what is first past the ceiling, if the new unit takes it there


class CapacitySearch:
    """Finds one capacity after another. What broke at one is the first suspect for the next."""

    def __init__(self, requirement: Requirement, baseline: Baseline, profile: np.ndarray) -> None:
        """The baseline must pass the requirement."""
        self.requirement, self.baseline = requirement, baseline
        self._order = np.argsort(-np.abs(profile), kind="stable")
        self._outages: frozenset[str] = frozenset()

    def find(self, connection: Connection, plan: np.ndarray) -> Capacity:
        """The largest sum of sizes in the proportions of `plan`, (sites,)."""
        before = self.baseline.broken
        samples = self._order[~before[self._order]][: suspects_wanted(self.requirement)]
        suspects = Suspects(samples, self._outages)
        bracket = Bracket(
            connection, plan / plan.sum(), self.requirement, connection.own_floor, before, suspects
        )
        while bracket.close():
            if not _holds_in_all_outages(bracket):
                continue
            found, seen = connection.survey(bracket.sizes, np.flatnonzero(connection.unit.acts))
            if bracket.confirms(found):
                seen, causes = seen.joined(self.baseline.seen_at_rest), found.causes[~before[found.samples]]
                break
        else:
            seen, causes = self.baseline.seen, np.zeros(0, dtype=int)
        if bracket.cause != HOLDS:
            self._outages = connection.outages_of(np.append(causes, bracket.cause))
        self._order = self._order[np.argsort(~bracket.broken[self._order], kind="stable")]
        return Capacity(bracket.total, bracket.cause, bracket.broken, seen, self._outages, bracket)

    def lesser_sizes(self, capacity: Capacity) -> LesserSizes:
        """Each rises from zero, so it is zero if the grid is past its limits or its ceiling already."""
        if capacity.total == 0 or self.baseline.seen.is_severe:
            return LesserSizes(0.0, 0.0)
        bracket, connection = capacity.bracket, capacity.bracket.connection
        if capacity.seen.is_severe:
            bracket = self._in_every_sample(bracket, connection.ceiling_floor, capacity.broken)
        within_ceiling, cause = bracket.total, bracket.cause if capacity.seen.is_severe else HOLDS
        if within_ceiling == 0 or self.baseline.broken.any():
            return LesserSizes(0.0, within_ceiling, cause)
        if capacity.broken.any():
            bracket = self._in_every_sample(bracket, connection.own_floor, capacity.broken)
        return LesserSizes(bracket.total, within_ceiling, cause)

    def _in_every_sample(self, above: Bracket, floor: np.ndarray, broken: np.ndarray) -> Bracket:
        """The closed bracket of a smaller size, at which none of the (S,) `broken` is below the floor."""
        every_sample = replace(self.requirement, k=len(broken), by_blocks=False)
        bracket, connection = above.stricter(every_sample, floor), above.connection
        while bracket.close():
            if not _holds_in_all_outages(bracket):
                continue
            others = np.setdiff1d(np.flatnonzero(broken), bracket.suspects.samples)
            if bracket.confirms(connection.solve(bracket.sizes, others, floor=floor)):
                break
        return bracket


def _holds_in_all_outages(bracket: Bracket) -> bool:
    """Confirm on the suspected samples, which finds a missing outage far sooner than all samples do."""
    connection, suspects = bracket.connection, bracket.suspects
    if suspects.outages.issuperset(connection.case.outages):
        return True
    return bracket.confirms(connection.solve(bracket.sizes, suspects.samples, floor=bracket.floor))
