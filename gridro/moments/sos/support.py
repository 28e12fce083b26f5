"""A box around a semi-algebraic set, which also shows that the set is bounded."""

from contextlib import suppress

import numpy as np

from gridro.conic.cones import ConeProgram
from gridro.conic.convex import is_infeasible
from gridro.conic.solver import Solver
from gridro.conic.units import Frame
from gridro.errors import InputError
from gridro.moments.polynomial import Polynomial, Region
from gridro.moments.sos.balancing import balancing_frame
from gridro.moments.sos.localizing import fits, moment_cone

_NARROWEST = 1e-3  # the most that one round shrinks a unit, so that a single point keeps a frame
_TIGHT = 1e-2  # of a unit. The square of a narrower width would be lost in the tolerance.


def enclosing_frame(support: Region, solver: Solver) -> Frame:
    """A centre and half-widths that map the support into about [−1, 1] in each variable."""
    first = support.least_order
    orders = [0] if support.degree <= 1 else [first, first + 1, first + 2]
    for order in orders:
        if order > first and not fits(support.variables, order):
            break
        frame = _first_guess(support)
        # A solver can stop at a large finite value on an unbounded SDP. A true bound survives rescaling.
        for attempt in range(3):
            ends = _extent(support.in_frame(frame), order, solver)
            if ends is None:
                break
            half = (ends[1] - ends[0]) / 2
            if np.abs(ends).max() <= 1.5 and (attempt > 0 or half.min() > 0.9):
                return frame
            frame = frame.then(Frame(ends.mean(axis=0), np.maximum(half, _NARROWEST)))
    if solver.clock.expired:
        return _first_guess(support)
    raise InputError(
        "The support is unbounded, or its polynomials do not show that it is bounded. "
        "Bound every random variable, for example by (t - a) * (b - t) for the interval [a, b]."
    )


def confined(frame: Frame, region: Region, solver: Solver) -> Frame:
    """The frame, narrowed where one curved constraint alone holds its variables in a small part of it."""
    centre, unit = frame.centre.copy(), frame.unit.copy()
    for p in region.polynomials:
        used = np.flatnonzero(p.powers.any(axis=0))
        own = (Polynomial(p.powers[:, used], p.coefficients),)
        if p.degree < 2 or (balancing_frame(own, len(used)).unit > _TIGHT * unit[used]).all():
            continue
        alone = Region(len(used), zero=own) if p in region.zero else Region(len(used), nonneg=own)
        with suppress(InputError):  # it does not bound them
            box = enclosing_frame(alone, solver)
            narrow = box.unit < unit[used]
            centre[used[narrow]], unit[used[narrow]] = box.centre[narrow], box.unit[narrow]
    return Frame(centre, unit)


def _first_guess(support: Region) -> Frame:
    """The span of the roots of the polynomials in one variable alone, or else the balancing frame."""
    balanced = balancing_frame(support.polynomials, support.variables)
    support = support.in_frame(balanced)
    centre, unit = np.zeros(support.variables), np.ones(support.variables)
    for i in range(support.variables):
        alone = [p for p in support.polynomials if p.powers[:, i].sum() == p.powers.sum() > 0]
        roots = [root for p in alone for root in np.roots(np.bincount(p.powers[:, i], p.coefficients)[::-1])]
        real = [root.real for root in roots if root.imag == 0]
        if real and max(real) > min(real):
            centre[i], unit[i] = (max(real) + min(real)) / 2, (max(real) - min(real)) / 2
    return balanced.then(Frame(centre, unit))


def _extent(support: Region, order: int, solver: Solver) -> np.ndarray | None:
    """Bounds (2, p) on each variable from a relaxation, the LP at order 0. None if it gives none."""
    count = support.variables
    cone = moment_cone(support, order, np.full(count, order > 0))
    ends = np.empty((2, count))
    for (side, i), _ in np.ndenumerate(ends):
        direction = (1 - 2 * side) * np.eye(1, len(cone.basis), 1 + i)[0]
        moments = solver.solve(ConeProgram.of(direction, cone.unit_mass)).point
        if moments is None:
            if is_infeasible(cone.unit_mass, solver):
                raise InputError("The support is empty: no point makes all its polynomials non-negative.")
            return None
        ends[side, i] = moments[1 + i]
    return ends
