"""Moment ambiguity: decisions and bounds for distributions known only by their moments and support."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridro.moments.covariance import covariance_bound as covariance_bound
    from gridro.moments.sample_box import moment_box as moment_box
    from gridro.moments.sos.solve import solve_moment_dro as solve_moment_dro
    from gridro.moments.submodular.box_qp import minimize_box_qp as minimize_box_qp
    from gridro.moments.submodular.counterparts import Quadratic as Quadratic
    from gridro.moments.submodular.counterparts import adjustable_counterpart as adjustable_counterpart
    from gridro.moments.submodular.counterparts import robust_counterpart as robust_counterpart
    from gridro.moments.submodular.dro import solve_quadratic_dro as solve_quadratic_dro
    from gridro.moments.submodular.nonempty import check_moments as check_moments
    from gridro.moments.surfaces.columns import worst_case_expectation as worst_case_expectation
    from gridro.moments.surfaces.domain import Domain as Domain
    from gridro.moments.surfaces.moment_set import MomentSet as MomentSet
    from gridro.moments.surfaces.settings import CutSettings as CutSettings
    from gridro.moments.surfaces.solve import solve_moment_robust as solve_moment_robust
    from gridro.moments.surfaces.solve import solve_semi_infinite as solve_semi_infinite
    from gridro.moments.tail import worst_case_cvar as worst_case_cvar

# SymPy and cvxpy take seconds to import, so each name is loaded when it is first used.
_HOMES = {
    "covariance": ("covariance_bound",),
    "sample_box": ("moment_box",),
    "sos.solve": ("solve_moment_dro",),
    "submodular.box_qp": ("minimize_box_qp",),
    "submodular.counterparts": ("Quadratic", "adjustable_counterpart", "robust_counterpart"),
    "submodular.dro": ("solve_quadratic_dro",),
    "submodular.nonempty": ("check_moments",),
    "surfaces.columns": ("worst_case_expectation",),
    "surfaces.domain": ("Domain",),
    "surfaces.moment_set": ("MomentSet",),
    "surfaces.settings": ("CutSettings",),
    "surfaces.solve": ("solve_moment_robust", "solve_semi_infinite"),
    "tail": ("worst_case_cvar",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
