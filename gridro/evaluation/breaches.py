"""The samples in which a point breaks a limit. A criterion that counts samples needs no others."""

from dataclasses import dataclass

import numpy as np

from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.limits.limit import TOLERANCE

_MARGINS = 4_000_000  # that are in memory together: 32 MB
_LEAST_SAMPLES = 64  # however many limits there are, since each outage's equations are set up for each run


@dataclass(frozen=True, eq=False)
class Breaches:
    count: int  # S, all the samples
    samples: np.ndarray  # (b,) those that break a limit other than a hard one, or do not converge
    margins: np.ndarray  # (m, b) of those limits there; NaN in a sample that did not converge
    unsolved: np.ndarray  # the samples that did not converge
    hard: int  # how many samples break a hard limit

    def converged(self) -> np.ndarray:
        """(S,) bool."""
        return ~np.isin(np.arange(self.count), self.unsolved)

    def holds(self) -> np.ndarray:
        """(w, S) bool, for each limit that some sample breaks."""
        kept = self.margins >= -TOLERANCE
        kept = kept[~kept.all(axis=1)]
        holds = np.ones((len(kept), self.count), dtype=bool)
        holds[:, self.samples] = kept
        return holds

    def by_limit(self) -> np.ndarray:
        """(m,) how many samples break each limit."""
        return np.count_nonzero(~(self.margins >= -TOLERANCE), axis=1)


def samples_at_once(case: Case) -> int:
    """How many samples' power flows to keep in memory together."""
    return max(_MARGINS // (len(case.limits) + len(case.grid.nodes)), _LEAST_SAMPLES)


def breaches(case: Case, point: Point) -> Breaches:
    """Solve every sample's power flow. One that does not converge breaks every limit."""
    hard, samples, margins, unsolved, hard_broken = case.limits.hard, [], [], [], 0
    for run, injections in case.injections.blocks(samples_at_once(case)):
        flows = scenario_flows(case.on(injections), point)
        holds = flows.margins >= -TOLERANCE
        broken = np.flatnonzero(~(holds[~hard].all(axis=0) & flows.converged))
        samples.append(run.start + broken)
        margins.append(flows.margins[np.ix_(~hard, broken)])
        unsolved.append(run.start + np.flatnonzero(~flows.converged))
        hard_broken += int(np.count_nonzero(~holds[hard].all(axis=0)))
    return Breaches(
        len(case.injections),
        np.concatenate(samples),
        np.hstack(margins),
        np.concatenate(unsolved),
        hard_broken,
    )
