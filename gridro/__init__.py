"""Risk-limited dispatch of power grids from sampled loads, checked by AC power flow.

Names load on first use, because the solvers take seconds to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridro import moments
    from gridro.api.builder import build_qcqp
    from gridro.api.helpers import example, load_network, loss_bounds, make_samples
    from gridro.api.options import Algorithm, Security
    from gridro.api.power_flow import power_flow
    from gridro.api.result.result import Result, load_result
    from gridro.api.solve import solve
    from gridro.errors import InputError
    from gridro.quantile.api import solve_qcqp
    from gridro.quantile.builder import GraphQCQP
    from gridro.report.plot import plot
    from gridro.studies.compare.study import compare
    from gridro.studies.exactness.study import exactness
    from gridro.studies.hosting.study import hosting
    from gridro.studies.sweep.study import sweep, sweep_qcqp

__version__ = "0.1.0"
__all__ = [
    "Algorithm",
    "GraphQCQP",
    "InputError",
    "Result",
    "Security",
    "build_qcqp",
    "compare",
    "exactness",
    "example",
    "hosting",
    "load_network",
    "load_result",
    "loss_bounds",
    "make_samples",
    "moments",
    "plot",
    "power_flow",
    "solve",
    "solve_qcqp",
    "sweep",
    "sweep_qcqp",
]

_HOMES = {
    "Algorithm": "api.options",
    "GraphQCQP": "quantile.builder",
    "build_qcqp": "api.builder",
    "InputError": "errors",
    "Security": "api.options",
    "power_flow": "api.power_flow",
    "Result": "api.result.result",
    "compare": "studies.compare.study",
    "hosting": "studies.hosting.study",
    "exactness": "studies.exactness.study",
    "example": "api.helpers",
    "load_network": "api.helpers",
    "load_result": "api.result.result",
    "loss_bounds": "api.helpers",
    "make_samples": "api.helpers",
    "plot": "report.plot",
    "solve": "api.solve",
    "solve_qcqp": "quantile.api",
    "sweep": "studies.sweep.study",
    "sweep_qcqp": "studies.sweep.study",
}


def __getattr__(name: str) -> Any:
    if name == "moments":
        return import_module("gridro.moments")
    if name not in _HOMES:
        raise AttributeError(f"module 'gridro' has no attribute {name!r}")
    return getattr(import_module(f"gridro.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
