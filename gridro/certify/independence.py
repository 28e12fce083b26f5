"""Tell whether held-out samples repeat training samples, from hashes of their rows.

Rows of coarse values are equal by chance. But in two independent tables from one population, a pair of equal
rows lies within one table as readily as across the two. Too many pairs across them mean copies.
"""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import bdtrc

from gridro.errors import InputError
from gridro.grid.scenarios.copies import row_hashes
from gridro.grid.scenarios.samples import Column, Samples
from gridro.grid.scenarios.times import Blocks, blocks_of
from gridro.notes import is_warning, warning

_SKETCH = 512  # hashes that a result saves: enough to notice copies of about 2% of any number of rows
_CHANCE = 1e-3  # the probability of taking independent tables for overlapping ones

_SAME = warning("Warning: the held-out samples are the training samples, so their rates prove nothing new.")
_OVERLAPPING = warning(
    "Warning: the held-out samples repeat training samples, so their rates are too hopeful and certify "
    "nothing. Leave the repeated rows out."
)


@dataclass(frozen=True, eq=False)
class Trained:
    """What is known of the training samples."""

    columns: tuple[Column, ...]
    count: int
    hashes: np.ndarray  # of their rows, or the least of those
    digest: str | None  # of the whole table

    @staticmethod
    def on(samples: Samples | None) -> "Trained":
        if samples is None:
            return Trained((), 0, np.zeros(0), None)
        return Trained(samples.columns, len(samples), _row_hashes(samples, samples.columns), samples.digest)

    @staticmethod
    def saved(columns: tuple[Column, ...], document: Mapping[str, Any]) -> "Trained":
        """From a result's document. An early one has the digest, but no hashes of rows."""
        provenance = document["provenance"]
        digest = provenance.get("inputs", {}).get("samples", {}).get("content_sha256")
        return Trained(columns, document["samples"], _from_sketch(provenance.get("row_hashes", "")), digest)

    @property
    def sketch(self) -> str:
        """The least hashes as text, for a result. They stand for a random choice among the distinct rows."""
        # A third copy tells that a row is no pair. More, as of rows at night, would only fill the sketch.
        fourth_copy = np.zeros(len(self.hashes), dtype=bool)
        fourth_copy[3:] = self.hashes[3:] == self.hashes[:-3]
        return base64.b64encode(self.hashes[~fourth_copy][:_SKETCH].tobytes()).decode()

    def overlaps(self, samples: Samples) -> bool:
        """Whether these samples share more rows with the training samples than chance explains."""
        own, other = self.hashes, _row_hashes(samples, self.columns)
        if len(own) == 0 or len(other) == 0:
            return False
        values, counts = np.unique(np.append(own, other[other <= own[-1]]), return_counts=True)
        pairs = values[counts == 2]
        across = int(np.count_nonzero(np.isin(pairs, own) & np.isin(pairs, other)))
        by_chance = 2 * self.count * len(other) / (self.count + len(other)) ** 2
        return across > 0 and bool(bdtrc(across - 1, len(pairs), by_chance) < _CHANCE)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Held-out samples, ready to test setpoints on."""

    samples: Samples
    blocks: Blocks
    repeats: str | None  # a warning if they are not independent of the training samples

    @staticmethod
    def of(samples: Samples, trained: Trained, block: str | None) -> "HeldOut":
        """Raises `InputError` if the samples have no such blocks."""
        try:
            blocks = blocks_of(samples, block)
        except InputError as error:
            raise InputError(f"Held-out samples: {error}") from None
        repeats = None
        if len(samples) == trained.count and samples.digest == trained.digest:
            repeats = _SAME
        elif trained.overlaps(samples):
            repeats = _OVERLAPPING
        return HeldOut(samples, blocks, repeats)

    def leaving(self, needed: int) -> "HeldOut":
        """With blocks that suit a test which needs so many."""
        return replace(self, blocks=self.blocks.leaving(needed))

    @property
    def notes(self) -> list[str]:
        notes = [*self.blocks.notes, *self.blocks.length_notes]
        on_blocks = [note if is_warning(note) else f"Held-out samples: {note}" for note in notes]
        return on_blocks if self.repeats is None else [self.repeats, *on_blocks]


def _row_hashes(samples: Samples, columns: Sequence[Column]) -> np.ndarray:
    """(S,) in rising order, over these columns whatever their order. Empty if one of them is lacking."""
    place = {column: at for at, column in enumerate(samples.columns)}
    if not columns or not all(column in place for column in columns):
        return np.zeros(0, dtype="<u4")
    chosen = np.array([place[column] for column in sorted(columns)])
    return np.sort(row_hashes(samples.values, chosen)).astype("<u4")


def _from_sketch(text: str) -> np.ndarray:
    """The hashes of a sketch, or none if it is damaged."""
    try:
        return np.frombuffer(base64.b64decode(text), dtype="<u4")
    except (TypeError, ValueError):
        return np.zeros(0, dtype="<u4")
