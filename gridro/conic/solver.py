"""The one call of a conic solver: Clarabel directly, or any solver through cvxpy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from gridro.clock import Clock
from gridro.conic.cones import ConeProgram, ConeSolution
from gridro.conic.duality import proves_infeasibility
from gridro.conic.native import solve_directly
from gridro.errors import InputError, some

if TYPE_CHECKING:
    import cvxpy

Settings = Mapping[str, Any]  # Clarabel's. Other solvers run without them.

# Atoms and minimisers move with the root of the solver's error, so this aims past the usual accuracy.
SHARP = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
_STEADY = {"max_step_fraction": 0.9, "static_regularization_constant": 1e-7}
_SEMIDEFINITE_SOLVERS = ("CLARABEL", "MOSEK", "SCS", "COPT", "CVXOPT", "SDPA")


@dataclass(frozen=True)
class Solver:
    """The solver and the deadline that the solves of one call share."""

    name: str = "CLARABEL"  # as `check_solver` gives it
    clock: Clock = Clock()
    attempts: Sequence[Settings] = (SHARP, _STEADY)  # each is tried if the one before failed
    through_cvxpy: bool = False  # for Clarabel too, as for every other solver. That is slower.

    def solve(self, program: ConeProgram) -> ConeSolution:
        """A point and its multipliers, or why there is none. The status "infeasible" is proved."""
        for settings in self._attempts():
            if self.through_cvxpy or self.name != "CLARABEL":
                from gridro.conic.modelling import solve_modelled

                found = solve_modelled(program, self.name, self.clock, settings)
            else:
                found = solve_directly(program, self.clock, settings)
            duals = np.nan_to_num(found.duals, posinf=0.0, neginf=0.0)
            if found.status == "solved" and found.point is not None and np.isfinite(found.point).all():
                return replace(found, duals=duals)
            if found.status == "infeasible" and proves_infeasibility(program, duals, self.clock):
                return ConeSolution("infeasible")
            if found.status == "unbounded":
                return ConeSolution("unbounded")
        return ConeSolution("time" if self.clock.expired else "failed")

    def solve_model(self, problem: "cvxpy.Problem") -> str:
        """Solve a cvxpy problem in place. Its status is the solver's word, and for the caller to check."""
        from gridro.conic.modelling import solve_model

        for settings in self._attempts():
            if (status := solve_model(problem, self.name, self.clock, settings)) != "failed":
                return status
        return "time" if self.clock.expired else "failed"

    def _attempts(self) -> Iterator[Settings]:
        for settings in self.attempts if self.name == "CLARABEL" else self.attempts[:1]:
            if not self.clock.expired:
                yield settings


@cache
def check_solver(name: str | None) -> str:
    """cvxpy's name for the solver asked for, if it can run here. The default is Clarabel.

    Raises
    ------
    InputError
        If it is no SDP solver, is not installed, or has no licence.
    """
    if name is None or str(name).upper() == "CLARABEL":
        return "CLARABEL"
    import cvxpy as cp

    wanted = str(name).upper()
    usable = [solver for solver in _SEMIDEFINITE_SOLVERS if solver in cp.installed_solvers()]
    if wanted not in usable:
        raise InputError(f"The solver {name!r} is not an installed SDP solver. Use one of: {some(usable)}.")
    try:  # MOSEK counts as installed without a licence
        t = cp.Variable()
        cp.Problem(cp.Minimize(t), [t >= 0]).solve(solver=wanted)
    except Exception as error:
        raise InputError(
            f"{wanted} is installed but cannot run ({error}). Check its licence, or use CLARABEL."
        ) from error
    return wanted
