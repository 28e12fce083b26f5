"""The frames that a polynomial DRO problem is solved in, one after another until nothing is left to prove.

No one frame suits every problem: the worst case may sit in a small part of the support or put a little
mass far away, and the best decision may lie close to the data or on a distant bound.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gridro.conic.solver import Solver
from gridro.conic.units import Frame
from gridro.errors import InputError
from gridro.moments.sos.balancing import FAR
from gridro.moments.sos.frames import GENEROUS, LOOSE, NATURAL, Framed, Frames
from gridro.moments.sos.outcome import DroOutcome, MomentSolution, report
from gridro.moments.sos.problem import DroModel, DroProblem
from gridro.moments.sos.tolerance import TOLERANCE

_KNOWN = 1e-4  # how well a decision is known, in the units of the frame that it was found in
_CLOSE_UPS = 2


@dataclass(frozen=True, eq=False)
class _Attempt:
    framed: Framed
    outcome: DroOutcome

    @property
    def sharp(self) -> bool:
        """Closed even without the allowance for a cost near 0, which a closer frame may resolve.

        No frame alone settles that a problem is infeasible, since its decisions may lie far outside that one.
        """
        best = self.outcome.best
        if best is None:
            return self.outcome.verdict == "unbounded"
        return self.outcome.closed and self._gap <= TOLERANCE * abs(self.framed.cost(best.cost))

    @property
    def merit(self) -> tuple[bool, bool, float, float]:
        """A feasible decision comes before any proof that there is none, and then the smaller gap wins."""
        outcome = self.outcome
        if outcome.best is None:
            return outcome.verdict == "unbounded", outcome.closed, 0.0, 0.0
        return True, outcome.closed, -self._gap, -self.framed.cost(outcome.best.cost)

    @property
    def _gap(self) -> float:
        best = self.outcome.best
        return np.inf if best is None else self.framed.cost_unit * abs(best.cost - self.outcome.bound)


def in_frames(model: DroModel, solve: Callable[[DroProblem], DroOutcome], solver: Solver) -> MomentSolution:
    """The best that `solve` achieves in any frame."""
    frames = Frames(model, solver)
    first = frames.put(frames.mass, frames.natural)
    attempts = [_Attempt(first, solve(first.problem))]
    if not attempts[0].sharp:
        for randoms, decisions in _other_frames(frames, attempts):
            if any(
                _alike(randoms, a.framed.randoms) and _alike(decisions, a.framed.decisions) for a in attempts
            ):
                continue
            framed = frames.put(randoms, decisions)
            try:
                attempts.append(_Attempt(framed, solve(framed.problem)))
            except InputError:  # this close up, the caller's rounding can make the moment set look empty
                continue
            if _best(attempts).sharp or solver.clock.expired:
                break
    best = _best(attempts)
    return report(best.outcome, best.framed, solver.clock.expired)


def _other_frames(frames: Frames, attempts: list[_Attempt]) -> Iterator[tuple[Frame, Frame]]:
    """Wider frames, then ones around the best decision and worst case of the growing `attempts`."""
    for randoms in (frames.mass, frames.whole, frames.where_mass_lies(tails=True)):
        for trusts in (NATURAL, GENEROUS):
            yield randoms, frames.for_decisions(randoms, trusts)
    if _best(attempts).outcome.best is None:
        yield frames.mass, frames.for_decisions(frames.mass, LOOSE)
    for _ in range(_CLOSE_UPS):
        best = _best(attempts)
        framed, relaxed = best.framed, best.outcome.relaxed
        x = relaxed.x if best.outcome.best is None else best.outcome.best.x
        if x is None:
            return
        centre, blur = framed.decisions.outward(x), _KNOWN * framed.decisions.unit
        yield framed.randoms, frames.around(framed.randoms, centre, blur)
        binding = [pseudo for pseudo in relaxed.pseudo if pseudo is not None]
        if binding and (closer := frames.closer(framed.randoms, binding[0].moments)):
            yield closer, frames.around(closer, centre, blur)


def _best(attempts: list[_Attempt]) -> _Attempt:
    return max(attempts, key=lambda attempt: attempt.merit)


def _alike(first: Frame, second: Frame) -> bool:
    seen = first.seen_from(second)
    return bool((np.abs(seen.centre) <= FAR).all() and (np.maximum(seen.unit, 1 / seen.unit) <= FAR).all())
