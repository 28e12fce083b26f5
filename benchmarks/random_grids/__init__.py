"""Small random grids with random options, whose answers are checked by pandapower and by brute force."""

from benchmarks.random_grids.trials import run

__all__ = ["run"]
