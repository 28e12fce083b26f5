"""A result on disk: result.json, and beside it the grid that it was solved on.

The grid's file is named by its own hash, and result.json is moved in last. So whenever a run stops,
result.json names a whole grid that belongs to it.
"""

import io
import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridro.digest import arrays_digest
from gridro.errors import InputError, some
from gridro.grid.network.model import Grid
from gridro.io.atomic import write_files
from gridro.io.files import decode, read_arrays, read_bytes
from gridro.io.output import json_text
from gridro.io.schema import (
    Snapshot,
    grid_arrays,
    intact_arrays,
    snapshot_arrays,
    snapshot_of,
    without_strays,
)
from gridro.io.sizes import NETWORK_BYTES

FORMAT = 1
_DOCUMENT = "result.json"
_GRID_FILE = re.compile(r"grid-[0-9a-f]{16}\.npz")
_NUMBERS = ("objective", "lower_bound", "k", "samples", "reliability", "confidence", "paper_bound")
_KEYS = (
    *("status", "message", "notes", "network", "method", "model", "objective", "lower_bound", "k", "samples"),
    *("reliability", "confidence", "paper_bound", "relaxation", "diagnosis", "holdout", "training"),
    *("no_control", "binding", "setpoints", "buses", "branches", "provenance", "grid_file"),
)
# Keys that the first documents of this format lack, each with the value that its absence stands for.
LATER_KEYS: Mapping[str, Any] = {
    "warnings": [],
    "controls": [],
    "taps": [],
    "outages": [],
    "expected_cost": None,
    "energy": None,
    "certificate": None,
    "algorithm": None,
    "breaches": None,
    "breach_calendar": None,
}


def grid_digest(grid: Grid, with_outages: bool = True) -> str:
    """Unless `with_outages`, what only outages read is left out."""
    return arrays_digest(grid_arrays(grid) if with_outages else intact_arrays(grid))


def holds_solution(folder: Path) -> bool:
    """Whether the folder has a saved result with setpoints."""
    try:
        return _read_document(folder / _DOCUMENT)["objective"] is not None
    except InputError:
        return False


def write_result(
    folder: Path, document: Mapping[str, Any], snapshot: Snapshot, others: Mapping[str, str]
) -> None:
    archive = io.BytesIO()
    arrays: dict[str, Any] = snapshot_arrays(snapshot)
    np.savez_compressed(archive, **arrays)
    write_files(
        folder, {document["grid_file"]: archive.getvalue(), **others, _DOCUMENT: json_text(dict(document))}
    )
    for path in folder.glob("grid-*.npz"):
        if _GRID_FILE.fullmatch(path.name) and path.name != document["grid_file"]:
            path.unlink(missing_ok=True)


def grid_file(snapshot: Snapshot) -> str:
    return _file_name(snapshot_arrays(snapshot))


def read_result(source: str | os.PathLike[str]) -> tuple[dict[str, Any], Snapshot]:
    """From a folder that `--out` wrote, or from its result.json."""
    path = Path(source) if os.path.isfile(source) else Path(source) / _DOCUMENT
    if not os.path.isfile(path):
        raise InputError(
            f"There is no {_DOCUMENT} in {source}. Give a folder that `gridro solve --out` wrote."
        )
    document = _read_document(path)
    beside = path.parent / document["grid_file"]
    again = "Keep the folder as `gridro solve --out` wrote it, or solve again."
    if not os.path.isfile(beside):
        raise InputError(f"{path} needs {beside.name} beside it. {again}")
    arrays = without_strays(read_arrays(beside, NETWORK_BYTES, again))
    if _file_name(arrays) != beside.name:
        raise InputError(f"{beside} has changed since it was written. {again}")
    return document, snapshot_of(arrays)


def _read_document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(decode(read_bytes(path, NETWORK_BYTES)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON ({error}). Solve again to write it anew.") from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"{path} is no gridro result. Give a folder that `gridro solve --out` wrote.")
    if document["format"] != FORMAT:
        raise InputError(
            f"{path} has format {document['format']!r}, and this gridro reads {FORMAT}. Upgrade gridro."
        )
    if lacking := [key for key in _KEYS if key not in document]:
        raise InputError(f"{path} lacks {some(lacking)}. Solve again to write it anew.")
    if wrong := [key for key in _NUMBERS if document[key] is not None and not _is_number(document[key])]:
        raise InputError(f"In {path}, {some(wrong)} is not a number. Solve again to write it anew.")
    if not _GRID_FILE.fullmatch(str(document["grid_file"])):
        raise InputError(f"The grid_file of {path} is not one that gridro wrote. Solve again.")
    return document


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _file_name(arrays: Mapping[str, np.ndarray]) -> str:
    return f"grid-{arrays_digest(arrays)[:16]}.npz"
