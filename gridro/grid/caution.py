"""How careful the dispatch loop's next step is.

Damping shortens a step whose rows were a poor guide. The backoff makes rows overshoot, so that the replay
passes although other samples or weightings take over on the way.
"""

import math
from dataclasses import dataclass, replace

CRAMPED = 2e-3  # the most backoff once the limits have been found to leave no room for more
_LEAST = 2e-4
_CLOSE = 0.05  # a shortfall below this is no fault of the step's length


@dataclass(frozen=True)
class Caution:
    """Backoffs and shortfalls are in standard deviations of the margins."""

    damping: float = 1e-3
    backoff: float = _LEAST
    floor: float = _LEAST  # a replay has failed with less
    ceiling: float = math.inf
    shortfall: float = math.inf  # of the last replay, if it failed

    def after(
        self, holds: bool, shortfall: float, elastic: bool, passed_before: bool, hurry: bool
    ) -> "Caution":
        """Learn from a replay. It is `elastic` if its step had to let the limits give."""
        if holds:
            return Caution(self.damping, max(self.backoff / 3, self.floor), self.floor)
        if elastic:
            return replace(self, damping=2 * self.damping)
        close, slow = shortfall < _CLOSE, shortfall > self.shortfall / 2
        backoff = 2 * self.backoff if close or slow or passed_before else self.backoff
        if slow or hurry or (passed_before and math.isfinite(self.shortfall)):
            backoff = max(backoff, shortfall if hurry else min(shortfall / 2, _CLOSE))
        backoff = min(backoff, 0.3 if hurry else 0.15, self.ceiling)
        damping = self.damping * (3 if (slow or passed_before) and not close else 1)
        return Caution(damping, backoff, backoff if passed_before else self.floor, self.ceiling, shortfall)

    @property
    def spare_backoff(self) -> float:
        return max(self.backoff - 2 * _LEAST, 0.0)

    def eased(self) -> "Caution":
        backoff = max(self.backoff / 4, _LEAST)
        return replace(self, backoff=backoff, floor=backoff)

    def cramped(self) -> "Caution":
        return Caution(self.damping, ceiling=CRAMPED)
