"""What a kind of limit is. A margin is positive where its limit holds."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from gridro.documents import Index
from gridro.grid.network.model import Grid
from gridro.grid.network.outages import Outage
from gridro.grid.schedule import Solved

TOLERANCE = 1e-7  # a margin this far below zero is rounding

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # of a sparse matrix: rows, columns and values


class Label(NamedTuple):
    """One limit in the user's terms."""

    element: str
    number: Index  # the element's index
    name: str
    quantity: str  # such as "upper voltage"
    phase: int = 0  # if it is on one phase


@dataclass(frozen=True, eq=False)
class Forms:
    """Quadratic forms, arrays (f,). A limit's margin is the least of its forms, or near that where it binds.

    With v the voltages and s the P + jQ of `unit`, a form is offset + Σ Re(conj(a·v)·(b·v)) +
    Re(conj(by_power)·s). The sum is over its products of two sparse rows a and b, such as a current's row of
    `Grid.end_currents` with itself. A rating in MVA multiplies the sum by |v|² at `mva_node`.
    """

    limit: np.ndarray  # the limit that each belongs to, in rising order
    offset: np.ndarray
    mva_node: np.ndarray  # -1 for none
    unit: np.ndarray
    by_power: np.ndarray  # complex, per MW and Mvar
    # The entries of all rows, arrays (e,), in the order of their forms.
    form: np.ndarray
    factor: np.ndarray  # 2p in row a of its form's product p, and 2p + 1 in row b
    node: np.ndarray
    value: np.ndarray  # complex

    def __len__(self) -> int:
        return len(self.limit)

    @staticmethod
    def of_products(limit: np.ndarray, offset: np.ndarray, *products: tuple[Entries, Entries]) -> "Forms":
        """Each product has the rows a and the rows b of all forms, as `scipy.sparse.find` lists a matrix."""
        rows = [row for product in products for row in product]
        form, node, value = (np.concatenate(parts) for parts in zip(*rows, strict=True))
        factor = np.arange(len(rows)).repeat([len(row[0]) for row in rows])
        kept = np.flatnonzero(value)[np.argsort(form[value != 0], kind="stable")]
        none = np.zeros(len(limit), dtype=int)
        entries = form[kept], factor[kept], node[kept], value[kept] + 0j
        return Forms(limit, offset, none - 1, none, none + 0j, *entries)

    @staticmethod
    def on_voltages(limit: np.ndarray, offset: np.ndarray, nodes: np.ndarray, matrix: np.ndarray) -> "Forms":
        """offset + vᴴ·matrix·v, with the voltages at (f, k) nodes and (f, k, k) Hermitian matrices."""
        each, width = np.arange(len(limit)), nodes.shape[1]
        products, of_row = [], each.repeat(width)
        for i in range(width):
            own = each, nodes[:, i], np.ones(len(each))
            products.append((own, (of_row, nodes.ravel(), matrix[:, i].ravel())))
        return Forms.of_products(limit, offset, *products)

    @staticmethod
    def on_units(offset: np.ndarray, unit: np.ndarray, by_power: np.ndarray) -> "Forms":
        each, none = np.arange(len(unit)), np.zeros(0, dtype=int)
        return Forms(each, offset, np.full(len(unit), -1), unit, by_power, none, none, none, none + 0j)

    @staticmethod
    def join(parts: Sequence["Forms"], firsts: Sequence[int]) -> "Forms":
        """The forms of several kinds, whose first limits have these numbers."""
        starts = np.cumsum([0, *map(len, parts[:-1])])
        parts = [
            replace(part, limit=part.limit + first, form=part.form + start)
            for part, first, start in zip(parts, firsts, starts, strict=True)
        ]
        return Forms(*(np.concatenate([getattr(p, field.name) for p in parts]) for field in fields(Forms)))

    def take(self, which: np.ndarray) -> "Forms":
        """These forms, which may repeat."""
        starts = np.searchsorted(self.form, np.arange(len(self) + 1))
        counts = np.diff(starts)[which]
        form = np.arange(len(which)).repeat(counts)
        entry = np.arange(len(form)) + (starts[which] + counts - counts.cumsum())[form]
        own = self.limit[which], self.offset[which], self.mva_node[which], self.unit[which]
        entries = form, self.factor[entry], self.node[entry], self.value[entry]
        return Forms(*own, self.by_power[which], *entries)

    def voltage_terms(self, voltage: np.ndarray, sample: np.ndarray) -> tuple[np.ndarray, Entries]:
        """The (f,) sums, each in its own `sample` of (n, K) voltages, and their (f, n) gradients γ.

        A sum moves by Re(conj(γ)·dv). Entries at one place add up.
        """
        factors = np.zeros((len(self), self.factor.max(initial=0) // 2 * 2 + 2), dtype=complex)
        np.add.at(factors, (self.form, self.factor), self.value * voltage[self.node, sample[self.form]])
        sums = (factors[:, ::2].conj() * factors[:, 1::2]).real.sum(axis=1)
        in_mva, scale = np.flatnonzero(self.mva_node >= 0), np.ones(len(self))
        at_end = voltage[self.mva_node[in_mva], sample[in_mva]]
        scale[in_mva] = np.abs(at_end) ** 2
        # Each entry's gradient is the other factor of its product.
        slopes = self.value.conj() * factors[self.form, self.factor ^ 1] * scale[self.form]
        form, node = np.append(self.form, in_mva), np.append(self.node, self.mva_node[in_mva])
        return sums * scale, (form, node, np.append(slopes, 2 * sums[in_mva] * at_end))


class Limit(Protocol):
    """All m limits of one kind. Subclass it to get these defaults."""

    kind: str  # such as "voltage"
    unit: str  # of `values`
    scale: float = 1.0  # a margin that weighs as much as a whole rating does
    hard: bool = False  # it must hold in every sample, whatever the reliability
    notes: tuple[str, ...] = ()

    def __len__(self) -> int: ...

    def margins(self, solved: Solved) -> np.ndarray:
        """(m, K)"""
        ...

    def forms(self, grid: Grid) -> Forms:
        """The same margins as quadratic forms, on this state of the network."""
        ...

    def values(self, margins: np.ndarray) -> np.ndarray:
        """(..., m) the quantities that have these margins, in `unit`."""
        ...

    def label(self, limit: int) -> Label: ...

    def during(self, outage: Outage) -> "Limit":
        """Those that still apply in an outage. A branch that is out carries nothing, so its loading may."""
        return self


def entries_of(rows: sp.csr_array, factors: np.ndarray | float = 1.0) -> Entries:
    """Those of a matrix with one row for each form, with each row times its factor."""
    form = np.arange(rows.shape[0]).repeat(np.diff(rows.indptr))
    return form, rows.indices, rows.data * np.broadcast_to(factors, rows.shape[0])[form]


def upper_and_lower(upper: np.ndarray, lower: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The finite ones among these bounds: their places, +1 or -1 for upper or lower, and the bounds."""
    above, below = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower))
    sense = np.repeat([1.0, -1.0], [len(above), len(below)])
    return np.concatenate([above, below]), sense, np.concatenate([upper[above], lower[below]])


def side(sense: float) -> str:
    return "upper" if sense > 0 else "lower"
