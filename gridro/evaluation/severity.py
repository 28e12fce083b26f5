"""The limits that break, worst first: how badly, how often, for how long, and why."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridro.documents import Breach, Calendar, LimitFacts
from gridro.evaluation.breaches import Breaches
from gridro.evaluation.causes import CAUSES, pushes
from gridro.evaluation.ceiling import severe_margins
from gridro.evaluation.energy import HOURS_A_YEAR
from gridro.evaluation.spells import State, Timeline
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.limits.limit import TOLERANCE


@dataclass(frozen=True, eq=False)
class Severity:
    """What one table of samples shows of m limits."""

    breaches: Breaches
    times: np.ndarray | None  # (S,)
    pushes: np.ndarray  # (m, 2) as `causes.pushes`
    severe_margins: np.ndarray  # (m,) as in `ceiling`
    scale: np.ndarray  # (m,) as `Limit.scale`
    values: Callable[[np.ndarray], np.ndarray]  # from (m,) margins
    describe: Callable[[int], LimitFacts]

    @staticmethod
    def of(case: Case, point: Point, breaches: Breaches) -> "Severity":
        """`breaches` are those of the point in this case."""
        limits, times, pushed = case.limits, case.injections.times, pushes(case, point, breaches)
        return Severity(
            breaches, times, pushed, severe_margins(case), limits.scale, limits.values, limits.describe
        )

    def broken(self, limit: int) -> np.ndarray:
        """(S,) bool. A sample with no power flow breaks every limit."""
        margins, broken = self.breaches.margins, ~self.breaches.converged
        broken[margins.indices[margins.indptr[limit] : margins.indptr[limit + 1]]] = True
        return broken

    def states(self) -> np.ndarray:
        """(S,) the `State` of each sample."""
        margins, states = self.breaches.margins, np.full(len(self.breaches.converged), State.HOLDS)
        states[margins.indices] = State.BREAKS
        is_severe = margins.data < self.severe_margins.repeat(np.diff(margins.indptr))
        states[margins.indices[is_severe]] = State.SEVERE
        states[~self.breaches.converged] = State.NO_POWER_FLOW
        return states


def breach_list(*tables: Severity) -> list[Breach]:
    """Over the samples of all these tables, which are of the same limits and setpoints.

    Severe breaches come first, and then the deepest. A spell runs on from one table into another, as it does
    where days were held out of a year.
    """
    first = tables[0]
    least = np.min([table.breaches.least_margins() for table in tables], axis=0)
    is_severe, worst = least < first.severe_margins, first.values(least)
    pushed = np.sum([table.pushes for table in tables], axis=0)
    limits = np.flatnonzero(least < 0)
    limits = limits[np.lexsort((least[limits] / first.scale[limits], ~is_severe[limits]))]
    timed = [table for table in tables if table.times is not None]
    # Tables of the same dates would cut each other's spells, so each is also looked at alone.
    series = [timed] if len(timed) == 1 else [timed, *([table] for table in timed)]
    timelines = [(timeline, part) for part in series if (timeline := _timeline(part))]

    rows: list[Breach] = []
    for limit in limits.tolist():
        broken = _broken(tables, limit)
        row: Breach = {
            **first.describe(limit),
            "rate": int(np.count_nonzero(~broken)) / len(broken),
            "worst": float(worst[limit]),
            "severe": bool(is_severe[limit]),
            "cause": CAUSES[pushed[limit].argmax()] if pushed[limit].max() > TOLERANCE else None,
        }
        if timelines:
            row["hours_per_year"] = HOURS_A_YEAR * float(broken.mean())
            spells = [timeline.longest_hours(_broken(part, limit)) for timeline, part in timelines]
            row["longest_hours"] = max(spells) or None
        rows.append(row)
    return _without_repeats(rows, first.breaches.hard[limits])


def breach_calendar(*tables: Severity) -> Calendar | None:
    """Of the tables that have times. None if no limit breaks in those."""
    timed = [table for table in tables if table.times is not None]
    if (timeline := _timeline(timed)) is None:
        return None
    states = np.concatenate([table.states() for table in timed])
    return None if (states == State.HOLDS).all() else timeline.calendar(states)


def _timeline(tables: Sequence[Severity]) -> Timeline | None:
    times = [table.times for table in tables if table.times is not None]
    return Timeline.of(np.concatenate(times)) if times else None


def _broken(tables: Sequence[Severity], limit: int) -> np.ndarray:
    return np.concatenate([table.broken(limit) for table in tables])


def _without_repeats(rows: Sequence[Breach], hard: np.ndarray) -> list[Breach]:
    """A hard limit is left out where the element's own limit is listed as severe, for the same value."""

    def key(row: Breach) -> tuple[object, ...]:
        quantity = row["quantity"].removeprefix("hard ")
        return row["element"], row["index"], row.get("phase"), quantity, row.get("outage", "")

    told = {key(row) for row, is_hard in zip(rows, hard, strict=True) if row["severe"] and not is_hard}
    return [row for row, is_hard in zip(rows, hard, strict=True) if not (is_hard and key(row) in told)]
