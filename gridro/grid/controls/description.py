"""How a rule reads in a summary, a table and a figure.

A description works from the rows of a result alone, so that it serves saved ones too. It gives plain data.
"""

from collections.abc import Sequence

import numpy as np

from gridro.documents import Row
from gridro.wording import PowerUnit, rounded

MOVED = 1e-4  # a change by a smaller fraction is a solver's rounding
CURTAILMENT = "Curtailment"  # the section that also has the energy which each plant loses
OUTPUT_AXES = ("Available power (% of rated)", "Output (% of rated)")


class Description:
    """As it is, this spells out the keys. A rule's own subclass says it better."""

    section = ""  # the heading on a page, if that is not the title
    remark = ""  # below that heading
    axes: tuple[str, str] | None = None  # the labels of its figure. Rules with the same ones share it.
    rank = 100  # rules are shown from the lowest rank to the highest

    def __init__(self, title: str, *keys: str) -> None:
        self.title = title  # of its lines in a summary
        self.keys = keys  # that the rule's `settings` add to rows, and so its columns in setpoints.csv

    def rows(self, rows: Sequence[Row]) -> list[Row]:
        """Those that it describes, the weightiest first."""
        return [row for row in rows if any(key in row for key in self.keys)]

    def acts(self, row: Row) -> bool:
        """False if the rule leaves this element as it is."""
        return True

    def words(self, row: Row, unit: PowerUnit) -> str:
        """What one element is to do."""
        return ", ".join(f"{key.replace('_', ' ')} {text}" for key, text in self._plain(row, unit).items())

    def shared_words(self, row: Row, unit: PowerUnit) -> str:
        """The same with no regard to the element's size, so that many may agree in it."""
        return self.words(row, unit)

    def cells(self, row: Row, unit: PowerUnit) -> dict[str, str]:
        """An element's texts in the table of a page, by their headings."""
        return {key.replace("_", " ").capitalize(): text for key, text in self._plain(row, unit).items()}

    def curves(self, rows: Sequence[Row]) -> list[np.ndarray]:
        """The (points, 2) coordinates of each row's curve, if there are `axes`."""
        return []

    def _plain(self, row: Row, unit: PowerUnit) -> dict[str, str]:
        """The text of each key, whose ending may name a unit of power."""
        texts = {}
        for key in self.keys:
            value, (stem, _, ending) = row.get(key), key.rpartition("_")
            if isinstance(value, float) and ending in ("mw", "mvar"):
                texts[stem] = unit.watts(value) if ending == "mw" else unit.vars(value)
            elif value is not None:
                texts[key] = rounded(value, 4) if isinstance(value, float) else str(value)
        return texts


def is_plant(row: Row) -> bool:
    return "available_mw" in row


def curtailed_mw(row: Row) -> float:
    """A unit's mean curtailment. With no samples, or in an early result, it is that at the mean."""
    if not is_plant(row):
        return 0.0
    lost = row.get("curtailed_mw", row["available_mw"] - row["p_mw"]) or 0.0
    return float(lost) if lost > MOVED * abs(row["available_mw"]) else 0.0
