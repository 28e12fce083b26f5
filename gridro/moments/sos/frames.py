"""Frames for the random variables and the decisions of a polynomial DRO problem, and the problem in them."""

from dataclasses import dataclass

import numpy as np

from gridro.conic.solver import Solver
from gridro.conic.units import Frame
from gridro.moments.polynomial import Polynomial, affine, monomials, positions
from gridro.moments.sos.balancing import BLUR, FAR, balancing_units, centre_of, recentred
from gridro.moments.sos.conditions import Conditions, StatedConditions
from gridro.moments.sos.problem import DroModel, DroProblem, split_at
from gridro.moments.sos.relaxations import central_member
from gridro.moments.sos.support import confined, enclosing_frame
from gridro.moments.sos.tolerance import Yardstick

# How far the constraints are trusted to set the decisions' units, beside the cost and the expectations.
# They may be generous bounds, or floors that stand for 0. Of several trusts, the smallest units are taken.
NATURAL, GENEROUS, LOOSE = (0.01, 1.0), (1.0,), (0.01,)
_NARROW = 0.1  # mass in less than this share of a frame gets a closer one
_ZOOM = 1e-3  # the most that a frame narrows at once, since a deviation has the root of the solver's error
_ZOOMS = 3
_FINEST = 1e-4  # of the mean. Past this, the caller's own rounding in E[ξ²] shows.
_ENCLOSED = 1.5  # the support lies within this many units of its enclosing frame


@dataclass(frozen=True, eq=False)
class Framed:
    """A problem, and the frames that lead back to the caller's units."""

    problem: DroProblem
    randoms: Frame
    decisions: Frame
    cost_unit: float

    def cost(self, scaled: float) -> float:
        return self.cost_unit * (self.problem.yardstick.offset + scaled)


class Frames:
    """Finds the frames of one model, and states the model in any of them."""

    def __init__(self, model: DroModel, solver: Solver) -> None:
        self._model, self._count = model, model.feasible.variables
        self.whole = enclosing_frame(model.support, solver)
        self._solver = solver
        self.mass = self.where_mass_lies(tails=False)
        self._model = split_at(model, self.mass.centre)
        self.natural = self.for_decisions(self.mass)
        self._natural_cost = self._cost(self.natural)[0].size
        self._natural_sizes = np.array([h.size for h in self._expectations(self.mass, self.natural)])
        self._natural_conditions = self._conditions(self.mass)

    def put(self, randoms: Frame, decisions: Frame) -> Framed:
        """The model in these frames."""
        model, (cost, offset) = self._model, self._cost(decisions)
        expectations = self._expectations(randoms, decisions)
        yardstick = Yardstick(
            self._natural_cost / cost.size,
            offset / cost.size,
            self.natural.seen_from(decisions),
            model.feasible.in_frame(self.natural),
            np.minimum(self._natural_sizes / [h.size for h in expectations], 1.0),
            self.mass.seen_from(randoms),
            self._natural_conditions,
        )
        whole = self.whole.seen_from(randoms)
        problem = DroProblem(
            cost.times(1 / cost.size),
            model.feasible.in_frame(decisions),
            tuple(h.times(1 / h.size) for h in expectations),
            model.support.in_frame(randoms),
            self._natural_conditions if randoms is self.mass else self._conditions(randoms),
            model.minmax,
            np.abs(whole.centre) + _ENCLOSED * whole.unit,
            yardstick,
        )
        return Framed(problem, randoms, decisions, cost.size)

    def for_decisions(self, randoms: Frame, trusts: tuple[float, ...] = NATURAL) -> Frame:
        """The frame that balances the cost, the expectations and, by `trusts`, the constraints."""
        model, origin = self._model, np.zeros(self._count)
        rows = [affine(row) for table in self._tables(randoms, origin) for row in table if row[1:].any()]
        curved_cost = [model.objective] if model.objective.degree > 1 else []
        centre = centre_of([*curved_cost, *model.feasible.polynomials, *rows], self._count)
        frame = self.around(randoms, centre, BLUR * np.abs(centre), trusts)
        if (near := np.abs(centre) <= FAR * frame.unit).any():
            centre = np.where(near, 0.0, centre)
            frame = self.around(randoms, centre, BLUR * np.abs(centre), trusts)
        return confined(frame, model.feasible, self._solver)

    def around(
        self, randoms: Frame, centre: np.ndarray, blur: np.ndarray, trusts: tuple[float, ...] = NATURAL
    ) -> Frame:
        """The balancing frame around a decision that is known to within `blur`."""
        cost = recentred(self._model.objective, centre, blur)
        rows = [affine(np.abs(table).max(axis=0)) for table in self._tables(randoms, centre)]
        limits = [recentred(p, centre, blur) for p in self._model.feasible.polynomials]
        polynomials = [cost.terms(cost.powers.any(axis=1)), *rows, *limits]
        weights = [np.r_[np.ones(1 + len(rows)), np.full(len(limits), trust)] for trust in trusts]
        return Frame(centre, np.min([balancing_units(polynomials, w, self._count) for w in weights], axis=0))

    def closer(self, randoms: Frame, moments: np.ndarray, *, tails: bool = False) -> Frame | None:
        """The frame that fits these moments of the u of `randoms`, if it is much narrower.

        With `tails` it fits their variance, even if that comes from a little mass far away.
        """
        count = len(randoms.centre)
        mean, whole = moments[1 : count + 1], self.whole.seen_from(randoms)
        squares = moments[positions(monomials(count, 2), 2 * np.eye(count, dtype=int))]
        # Mass whose mean is near an end of the support is nearly all there, whatever its variance.
        edge = np.inf if tails else np.abs(whole.unit - np.abs(mean - whole.centre))
        finest = np.maximum(_ZOOM, _FINEST * np.abs(randoms.outward(mean)) / randoms.unit)
        spread = np.maximum(2 * np.minimum(np.sqrt(np.abs(squares - mean**2)), edge), finest)
        if not (narrow := spread < _NARROW).any():
            return None
        return randoms.then(Frame(np.where(narrow, mean, 0.0), np.where(narrow, spread, 1.0)))

    def where_mass_lies(self, *, tails: bool) -> Frame:
        """The frame that fits a member from the middle of the ambiguity set."""
        frame, model, solver = self.whole, self._model, self._solver
        for _ in range(_ZOOMS):
            member = central_member(
                model.support.in_frame(frame), self._conditions(frame), model.least_order, solver
            )
            if member is None or (closer := self.closer(frame, member, tails=tails)) is None:
                break
            frame = closer
        return frame

    def _conditions(self, randoms: Frame) -> Conditions:
        assert isinstance(self._model.conditions, StatedConditions)
        return self._model.conditions.in_frame(randoms)

    def _cost(self, decisions: Frame) -> tuple[Polynomial, float]:
        """The objective's terms that vary, and its constant."""
        cost = self._model.objective.in_frame(decisions)
        varying = cost.powers.any(axis=1)
        return cost.terms(varying), float(cost.coefficients[~varying].sum())

    def _expectations(self, randoms: Frame, decisions: Frame) -> list[Polynomial]:
        both = Frame(np.r_[decisions.centre, randoms.centre], np.r_[decisions.unit, randoms.unit])
        return [h.in_frame(both) for h in self._model.expectations]

    def _tables(self, randoms: Frame, centre: np.ndarray) -> list[np.ndarray]:
        """Each expectation as rows on [1, x − centre], one for each monomial of the random variables."""
        return [
            self._model.table(h) for h in self._expectations(randoms, Frame(centre, np.ones(self._count)))
        ]
