"""Rows that are given twice, as where two downloads overlap."""

import numpy as np
import pandas as pd

from gridro.io.findings import counted
from gridro.io.tabular.dates import DAY, HOUR, Timeline
from gridro.io.tabular.sheet import Sheet
from gridro.io.tabular.timeline import in_repeated_hour, usual_step


def copies(
    series: np.ndarray, sample: np.ndarray, values: np.ndarray, timeline: Timeline | None
) -> np.ndarray:
    """(rows,) whether a row only repeats an earlier one: in its series, its sample and all its `values`.

    The hour that summer time repeats is no copy, even where its values are the same.
    """
    keys = pd.DataFrame({"series": series, "sample": sample})
    rows = np.flatnonzero(keys.duplicated(keep=False))
    found = np.zeros(len(keys), bool)
    if not len(rows):
        return found
    keys = keys.iloc[rows].reset_index(drop=True)
    found[rows] = keys.assign(values=[row.tobytes() for row in values[rows]]).duplicated()
    if timeline is not None and timeline.dated:
        again = rows[keys.duplicated()]
        possible = pd.Series(in_repeated_hour(timeline.take(again)))
        day = possible.groupby([series[again], timeline.local[again] // DAY])
        fills_hour = day.transform("size") * usual_step(timeline) == HOUR
        found[again[day.transform("all") & fills_hour]] = False
    return found


def copies_note(sheet: Sheet, copied: np.ndarray) -> str:
    count, first = counted(int(copied.sum()), "reading"), sheet.place(int(np.argmax(copied)))
    return f"Left out {count} that {sheet.source} repeats exactly, first in {first}."
