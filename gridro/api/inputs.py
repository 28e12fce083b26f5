"""Read and check all that a solve is given, and report every problem together."""

import hashlib
import os
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from gridro.checks import Problems
from gridro.grid.network.base import rebased
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.samples import Column, Samples
from gridro.grid.scenarios.splitting import split
from gridro.io.network import bundled_case, carried_net, read_network
from gridro.io.profiles import with_scaling_to_sample
from gridro.io.saved import grid_digest
from gridro.io.tables import is_profiles, read_samples
from gridro.notes import prefixed


@dataclass(frozen=True, eq=False)
class Inputs:
    grid: Grid
    samples: Samples | None
    holdout: Samples | None
    notes: tuple[str, ...]
    hashes: dict[str, Any]  # for the network, the samples and the holdout

    @property
    def columns(self) -> tuple[Column, ...]:
        """Of the training samples."""
        return () if self.samples is None else self.samples.columns


def read_grid(network: Any, phases: bool = False) -> Grid:
    return rebased(read_network(network, bool(phases)))


def table_source(source: Any, role: str = "samples") -> Any:
    """The name of a bundled case stands for its own file of that role."""
    if isinstance(source, str) and not os.path.isfile(source) and (folder := bundled_case(source)):
        return folder / f"{role}.csv.gz"
    return source


def read_table(network: Any, grid: Grid, source: Any, drop_missing: bool) -> tuple[Grid, Samples]:
    """The samples, which may be the network's own profiles, and the grid to which they apply."""
    net = carried_net(network) if is_profiles(source) else None
    grid = with_scaling_to_sample(grid, net)
    return grid, read_samples(source, grid, drop_missing=drop_missing, net=net)


def read_inputs(
    network: Any,
    samples: Any,
    holdout: Any,
    seed: int,
    drop_missing: bool,
    problems: Problems,
    with_hashes: bool = True,
    block: str | None = None,
    phases: bool = False,
) -> Inputs:
    """`problems` are those found so far. A `holdout` that is a number splits the samples by `block`."""
    sources = {
        "network": network,
        "samples": table_source(samples),
        "holdout": table_source(holdout, "holdout"),
    }
    fraction = _fraction(holdout)
    if fraction is not None:
        sources["holdout"] = None
        if samples is None:
            problems.append("A held-out fraction needs samples to split. Give them.")
    grid, tables = problems.attempt(read_grid, network, phases), {}
    for role in ("samples", "holdout"):
        source = sources[role]
        if grid is not None and source is not None:
            if read := problems.attempt(read_table, network, grid, source, drop_missing):
                grid, tables[role] = read
        elif isinstance(source, str | os.PathLike) and not os.path.exists(source):
            problems.append(f"There is no file {source}. Check the path.")
    problems.stop()
    assert grid is not None
    training, held = tables.get("samples"), tables.get("holdout")
    notes = [*grid.notes, *(training.notes if training else ())]
    notes += [
        prefixed("Held-out samples: ", note) for note in (held.notes if held else ()) if note not in notes
    ]
    if training is not None and fraction is not None:
        training, held, how = split(training, fraction, seed, block)
        notes.append(how)
    if not with_hashes:
        return Inputs(grid, training, held, tuple(notes), {})
    hashes = {"network": _hashes(network, grid_digest(grid))}
    for role, table in (("samples", training), ("holdout", held)):
        if table is not None:
            hashes[role] = _hashes(sources[role], table.digest)
    return Inputs(grid, training, held, tuple(notes), hashes)


def _fraction(holdout: Any) -> float | None:
    if isinstance(holdout, Real) or (isinstance(holdout, str) and not os.path.exists(holdout)):
        try:
            return float(holdout)
        except ValueError:
            return None
    return None


def _hashes(source: Any, content: str) -> dict[str, str | None]:
    """Of the file where there is one, and of what was read from it."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return {"file": None, "sha256": None, "content_sha256": content}
    with open(source, "rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"file": Path(source).name, "sha256": digest, "content_sha256": content}
