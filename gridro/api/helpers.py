"""The smaller calls: bundled examples, safe loading, synthetic samples and the loss bound."""

from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from gridro.api import losses
from gridro.api.inputs import read_grid, read_table, table_source
from gridro.api.types import FilePath, Network, Table
from gridro.checks import Problems, check_whole
from gridro.errors import InputError, some
from gridro.grid.scenarios import synthetic
from gridro.io.network import bundled_case, bundled_cases, load_pandapower
from gridro.io.sizes import SAMPLES, check_table
from gridro.io.tables import read_stats
from gridro.progress import heartbeat

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class Example(NamedTuple):
    """The files of a bundled case."""

    network: Path
    samples: Path
    holdout: Path


def example(name: str = "mv-rural") -> Example:
    """Find a bundled case.

    Parameters
    ----------
    name
        Such as "mv-rural", "lv-rural", "feeder-33", "pglib-30", "wind-24" or "eu-lv".

    Returns
    -------
    Example
        The paths of its `network`, its training `samples` and its `holdout`.

    Raises
    ------
    InputError
        If there is no such case.
    """
    if (folder := bundled_case(name)) is None:
        raise InputError(f"There is no bundled case {name!r}. Choose one of {some(bundled_cases())}.")
    return Example(next(folder.glob("network.*")), folder / "samples.csv.gz", folder / "holdout.csv.gz")


@heartbeat("Reading the network")
def load_network(source: FilePath) -> "pandapowerNet":
    """Open a pandapower network safely: nothing that the file names is imported.

    Parameters
    ----------
    source
        A pandapower .json or .xlsx file, the name of a case, or a SimBench code.

    Returns
    -------
    pandapowerNet

    Raises
    ------
    InputError
        If the source is none of these, or is damaged.
    """
    return load_pandapower(source)


@heartbeat("Making samples")
def make_samples(
    network: Network, count: int = 1000, *, spread: float = 0.1, correlation: float = 0.5, seed: int = 0
) -> pd.DataFrame:
    """Make Gaussian samples around the network's own loads and sgens.

    Parameters
    ----------
    network
        As for `solve`.
    count
        The number of samples. One sample with no spread is a template to fill in.
    spread
        Each value's standard deviation, as a fraction of it.
    correlation
        That between two loads, or two sgens.
    seed
        Of the random numbers.

    Returns
    -------
    DataFrame
        A table that `solve` takes.

    Raises
    ------
    InputError
        If an argument is out of range, or the network has nothing to sample.
    """
    problems = Problems()
    problems.attempt(check_whole, "number of samples", count, 1, SAMPLES.most)
    problems.attempt(check_whole, "seed", seed, 0)
    for name, value in (("spread", spread), ("correlation", correlation)):
        if not isinstance(value, Real) or not 0 <= float(value) <= 1:
            problems.append(f"The {name} must be a fraction from 0 to 1, such as 0.1, not {value!r}.")
    grid = problems.attempt(read_grid, network)
    problems.stop()
    assert grid is not None
    check_table(count, len(synthetic.own_values(grid).columns), "The table asked for")
    samples = synthetic.synthetic(grid, count, spread, correlation, seed)
    return pd.DataFrame(samples.values, columns=[str(column) for column in samples.columns])


@heartbeat("Bounding the losses")
def loss_bounds(
    network: Network, samples: Table | None = None, *, stats: Table | None = None, drop_missing: bool = False
) -> losses.LossBounds:
    """Bound a radial feeder's expected losses when the loads' correlations are unknown.

    Parameters
    ----------
    network, samples, drop_missing
        As for `solve`.
    stats
        In place of samples: a table of each quantity's mean, std, min and max.

    Returns
    -------
    LossBounds
        The worst case, the independent case, the losses at the mean and, given samples, their AC mean.

    Raises
    ------
    InputError
        If the network has loops, or the tables cannot be used.
    """
    if (samples is None) == (stats is None):
        raise InputError(
            "Give either samples or stats (each quantity's mean, std, min and max), and not both."
        )
    grid = read_grid(network)
    if samples is None:
        return losses.loss_bounds(grid, read_stats(stats, grid))
    grid, table = read_table(network, grid, table_source(samples), drop_missing)
    return losses.loss_bounds(grid, losses.stats_of(table), table)
