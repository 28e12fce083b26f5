"""The three sizes of every site: each alone, or all together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridro.algorithm import Termination
from gridro.documents import LimitFacts
from gridro.progress import log_count
from gridro.studies.hosting.breakages import HOLDS, WorstSeen
from gridro.studies.hosting.connection import Cause, Connection
from gridro.studies.hosting.search import Baseline, CapacitySearch
from gridro.studies.hosting.together import JointSizing

_DIGITS = 9  # of the ratio of two sums of sizes, beyond which they differ by rounding


@dataclass(frozen=True)
class Site:
    """What one site can take, in MW. A size is inf where no limit is reached."""

    capacity: float
    within_ceiling: float
    firm: float
    alone: float  # its capacity with no other new unit
    joint_rate: float  # this and the next are at the capacity
    seen: WorstSeen
    cause: Cause | None = None  # of the capacity
    ceiling_cause: Cause | None = None  # of the size within the ceiling, if the new unit makes it smaller
    outages: frozenset[str] = frozenset()  # in which limits break at the capacity alone

    @property
    def limits(self) -> list[LimitFacts]:
        causes = (self.cause, self.ceiling_cause)
        return [cause.limit for cause in causes if cause is not None and cause.limit is not None]


def with_no_room(connection: Connection, baseline: Baseline) -> list[Site]:
    """For a grid that fails already. The cause is the limit that is broken most, and a hard one if any is."""
    found = baseline.found
    causes, often = np.unique(
        found.causes[found.is_hard] if found.is_hard.any() else found.causes, return_counts=True
    )
    cause = connection.cause(int(causes[often.argmax()]) if len(causes) else HOLDS)
    return [Site(0.0, 0.0, 0.0, 0.0, 1 - baseline.broken.mean(), baseline.seen, cause)] * len(
        connection.sites
    )


def with_no_limits(connection: Connection, baseline: Baseline) -> list[Site]:
    site = Site(np.inf, np.inf, np.inf, np.inf, 1 - baseline.broken.mean(), baseline.seen)
    return [site] * len(connection.sites)


def each_alone(connection: Connection, search: CapacitySearch) -> list[Site]:
    sites = []
    for place in range(len(connection.sites)):
        log_count(place, len(connection.sites), "buses")
        alone = connection.at(np.array([place]))
        found = search.find(alone, np.ones(1))
        lesser = search.lesser_sizes(found)
        site = Site(
            capacity=found.total,
            within_ceiling=lesser.within_ceiling,
            firm=lesser.firm,
            alone=found.total,
            joint_rate=1 - found.broken.mean(),
            seen=found.seen,
            cause=alone.cause(found.cause),
            ceiling_cause=alone.cause(lesser.ceiling_cause),
            outages=found.outages,
        )
        sites.append(site)
    log_count(len(sites), len(sites), "buses")
    return sites


def all_together(
    connection: Connection, search: CapacitySearch, alone: Sequence[Site]
) -> tuple[list[Site], Termination]:
    """A site with no capacity alone gets none, and one with no limit takes no part in the largest sum."""
    sites, termination = list(alone), Termination.CONVERGED
    capacities = np.array([site.capacity for site in alone])
    places = np.flatnonzero(np.isfinite(capacities) & (capacities > 0))
    if len(places) > 1:
        part, outages = connection.at(places), {outage for site in alone for outage in site.outages}
        plan = JointSizing(part, search, capacities[places], outages).solve()
        rate, seen, termination = 1 - plan.capacity.broken.mean(), plan.capacity.seen, plan.termination
        for place, size, cause in zip(places, plan.sizes, plan.cause, strict=True):
            sites[place] = replace(
                sites[place], capacity=size, joint_rate=rate, seen=seen, cause=part.cause(cause)
            )
    return _scaled_down(connection, search, sites), termination


def _scaled_down(connection: Connection, search: CapacitySearch, sites: list[Site]) -> list[Site]:
    """With lesser sizes that can be built at once: all are the same part of each site's largest size."""
    largest = np.array([_largest_finite(site) for site in sites])
    places = np.flatnonzero((largest > 0) | [0 < site.alone < np.inf for site in sites])
    if len(places) < 2:
        return sites
    part, plan, sites = connection.at(places), largest[places], list(sites)
    lesser = search.lesser_sizes(search.find(part, plan))
    ratios = np.round(np.array([lesser.firm, lesser.within_ceiling]) / plan.sum(), _DIGITS)
    firm, within_ceiling = np.minimum(ratios, 1.0)
    for place, size in zip(places, plan, strict=True):
        cause = part.cause(lesser.ceiling_cause) if size > 0 else None
        sites[place] = replace(
            sites[place], firm=firm * size, within_ceiling=within_ceiling * size, ceiling_cause=cause
        )
    return sites


def _largest_finite(site: Site) -> float:
    """A unit that is seldom on has no capacity limit, and still has the lesser ones."""
    return next(filter(np.isfinite, (site.capacity, site.within_ceiling, site.firm)), 0.0)
