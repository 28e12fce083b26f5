"""Limits of several kinds, numbered through."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gridro.documents import LimitFacts, plain_index
from gridro.grid.limits.limit import Forms, Label, Limit
from gridro.grid.network.model import Grid
from gridro.grid.network.outages import Outage, in_words
from gridro.grid.schedule import Solved

_SMALL_MARGIN = 1e-6  # over which a limit's value is as good as linear in its margin


@dataclass(frozen=True, eq=False)
class Limits:
    parts: tuple[Limit, ...]
    outages: tuple[str, ...]  # for each part, the element that is out; "" for none

    @staticmethod
    def join(tables: Sequence["Limits"]) -> "Limits":
        parts = tuple(part for table in tables for part in table.parts)
        return Limits(parts, tuple(outage for table in tables for outage in table.outages))

    def during(self, outage: Outage) -> "Limits":
        """Those that still apply in an outage, under its name."""
        return Limits(tuple(part.during(outage) for part in self.parts), (outage.name,) * len(self.parts))

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def __iter__(self) -> Iterator[tuple[Limit, slice]]:
        """Each kind, and the numbers of its limits."""
        for part, first in zip(self.parts, self._firsts.tolist(), strict=False):
            yield part, slice(first, first + len(part))

    @cached_property
    def kind(self) -> np.ndarray:
        return self._each("kind", str)

    @cached_property
    def scale(self) -> np.ndarray:
        return self._each("scale", float)

    @cached_property
    def hard(self) -> np.ndarray:
        return self._each("hard", bool)

    @cached_property
    def family(self) -> np.ndarray:
        """(m,) a number that the same limit has in every operating case."""
        numbers: dict[tuple[Label, bool], int] = {}
        keys = ((part.label(limit), part.hard) for part in self.parts for limit in range(len(part)))
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int)

    def worst_of_each_family(self, limits: np.ndarray, margins: np.ndarray) -> np.ndarray:
        """Which of these limits have the least of the (m,) margins, among the same limit in other outages."""
        if not any(self.outages):
            return np.ones(len(limits), dtype=bool)
        order = np.argsort(margins[limits], kind="stable")
        first = np.unique(self.family[limits[order]], return_index=True)[1]
        return np.isin(np.arange(len(limits)), order[first])

    def margins(self, solved: Solved) -> np.ndarray:
        """(m, K), and NaN in a sample that did not converge."""
        margins = np.empty((len(self), len(solved.schedule)))
        for part, run in self:
            if len(part):
                margins[run] = part.margins(solved)
        margins[:, ~solved.states.converged] = np.nan
        return margins

    def forms(self, grid: Grid) -> Forms:
        return _forms(self, grid)

    def values(self, margins: np.ndarray) -> np.ndarray:
        """The (..., m) quantities that have these margins, each in its limit's unit."""
        return np.concatenate([part.values(margins[..., run]) for part, run in self], axis=-1)

    @cached_property
    def bounds(self) -> np.ndarray:
        return self.values(np.zeros(len(self))).round(10)

    @cached_property
    def margin_per_unit(self) -> np.ndarray:
        """(m,) the margin that each limit gains if its bound is eased by one of its own units."""
        zero = np.zeros(len(self))
        return _SMALL_MARGIN / np.abs(self.values(zero - _SMALL_MARGIN) - self.values(zero))

    def describe(self, limit: int | np.integer) -> LimitFacts:
        """A limit as a result gives it."""
        at = int(np.searchsorted(self._firsts, limit, side="right")) - 1
        part, outage = self.parts[at], self.outages[at]
        element, index, name, quantity, phase = part.label(int(limit - self._firsts[at]))
        if part.hard:
            quantity = f"hard {quantity}"
        place = f"{element} {index} phase {phase}" if phase else f"{element} {index}"
        facts: LimitFacts = {
            "limit": f"{place} {quantity}",
            "element": str(element),
            "index": plain_index(index),
            "name": str(name),
            "quantity": quantity,
            "bound": float(self.bounds[limit]),
            "unit": part.unit,
        }
        if phase:
            facts["phase"] = int(phase)
        if outage:
            facts |= {"limit": f"{facts['limit']} with {in_words(outage)} out", "outage": outage}
        return facts

    @cached_property
    def _firsts(self) -> np.ndarray:
        return np.cumsum([0, *map(len, self.parts)])

    def _each(self, attribute: str, kind: type) -> np.ndarray:
        return np.repeat(
            np.array([getattr(part, attribute) for part in self.parts], kind), np.diff(self._firsts)
        )


@lru_cache(maxsize=8)  # every round asks several times for those of the same few networks
def _forms(limits: Limits, grid: Grid) -> Forms:
    return Forms.join([part.forms(grid) for part in limits.parts], [run.start for _, run in limits])
