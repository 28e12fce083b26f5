"""Read samples of a grid's loads and generation."""

from typing import Any

import pandas as pd

from gridro.grid.model import Grid
from gridro.grid.samples import Column, Samples


def read_samples(source: Any, grid: Grid, *, drop_missing: bool = False) -> Samples:
    if isinstance(source, Samples):
        return source
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    if drop_missing:
        frame = frame.dropna()
    parts = [header.split(".") for header in frame.columns]
    return Samples(tuple(Column(a, int(b), c) for a, b, c in parts), frame.to_numpy(dtype=float))
