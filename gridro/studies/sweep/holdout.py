"""Held-out samples for the sampled sides of a problem on a graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridro.errors import InputError, some
from gridro.quantile.builder import GraphQCQP, Posed, posed, read_side

_SIGNS = {"lower": 1.0, "upper": -1.0}  # that turn a side into a lower one


def samples_for(given: Posed, others: Mapping[str, Any] | GraphQCQP) -> np.ndarray:
    """(S′, m) other samples of the sampled sides: by the rows' names, or those of a like problem.

    A row with two sampled sides takes a pair of the lower and the upper.
    """
    sides: dict[tuple[str, str], np.ndarray] = {}
    if isinstance(others, GraphQCQP):
        like = posed(others)
        sides = dict(zip(like.sampled_sides, like.samples.T, strict=True))
    else:
        for name, values in others.items():
            words = [word for word in _SIGNS if (name, word) in given.sampled_sides] or ["lower"]
            if len(words) == 2 and not (isinstance(values, tuple | list) and len(values) == 2):
                raise InputError(f"Both sides of {name!r} are sampled. Give a pair: (lower, upper).")
            for word, side in zip(words, values if len(words) == 2 else [values], strict=True):
                sides[name, word] = _SIGNS[word] * read_side(name, word, side, np.nan)
    problems = []
    if lacking := [repr(name) for name, word in given.sampled_sides if (name, word) not in sides]:
        problems.append(
            f"There are no samples for {some(dict.fromkeys(lacking))}. Give them for every sampled row."
        )
    if unknown := [repr(name) for name, word in sides if (name, word) not in given.sampled_sides]:
        problems.append(f"The problem has no sampled row {some(dict.fromkeys(unknown))}. Check the names.")
    if len(shapes := {side.shape: name for (name, _), side in sides.items()}) > 1 or () in shapes:
        counts = some(f"{name!r} has {shape[0] if shape else 'one number'}" for shape, name in shapes.items())
        problems.append(f"Every row needs an array of as many samples, but {counts}.")
    if problems:
        raise InputError(*problems)
    return np.column_stack([sides[side] for side in given.sampled_sides])
