"""Samples of a grid's loads and generation."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridro.digest import arrays_digest
from gridro.documents import Index

# The quantities of one phase of an asymmetric element, each with the total that it is a part of.
OF_PHASES = {f"p_{phase}_mw": "p_mw" for phase in "abc"} | {f"q_{phase}_mvar": "q_mvar" for phase in "abc"}


class Column(NamedTuple):
    """One sampled quantity, in the user's terms."""

    element: str
    number: Index  # the element's index
    # "p_mw", "q_mvar", "vm_pu" (the voltage setpoint of an ext_grid or gen), or "max_p_mw" (the available
    # power of a gen or sgen). On a grid with phases, also one of `OF_PHASES`.
    quantity: str

    @property
    def whole_quantity(self) -> str:
        """That of all phases together."""
        return OF_PHASES.get(self.quantity, self.quantity)

    def __str__(self) -> str:
        return f"{self.element}.{self.number}.{self.quantity}"


@dataclass(frozen=True, eq=False)
class Samples:
    """Finite values, (S, columns), in MW, Mvar and p.u. Each replaces its table's value, before scaling.

    Every column is distinct, and names one of the grid's units (never a slack's P nor a
    voltage-regulating unit's Q) or one of its absent units.
    """

    columns: tuple[Column, ...]
    values: np.ndarray
    time_series: bool = False  # the table had a time column, even one whose dates could not be read
    notes: tuple[str, ...] = ()
    times: np.ndarray | None = None  # (S,) datetime64[s] on the local wall clock
    # Where dates such as 03/04/2024 may have the day or the month first: the reading that `times` is not.
    other_times: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def digest(self) -> str:
        columns = np.array([str(column) for column in self.columns], str)
        return arrays_digest({"columns": columns, "values": self.values})

    def take(self, rows: np.ndarray) -> "Samples":
        return replace(
            self,
            values=self.values[rows],
            times=None if self.times is None else self.times[rows],
            other_times=None if self.other_times is None else self.other_times[rows],
        )


@dataclass(frozen=True, eq=False)
class Stats:
    """Each quantity's mean, standard deviation and range, all (columns,), in MW and Mvar."""

    columns: tuple[Column, ...]
    mean: np.ndarray
    std: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    notes: tuple[str, ...] = ()
