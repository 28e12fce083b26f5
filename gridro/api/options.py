"""The options of a solve, and their checks."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from gridro.algorithm import MASTERS, SEPARATIONS
from gridro.certify.dispatch import CERTIFIABLE
from gridro.checks import Problems, check_time_limit, check_whole
from gridro.conic.solver import check_solver
from gridro.errors import InputError, some
from gridro.grid.case import Operation
from gridro.grid.controls.choice import read_rule_names
from gridro.grid.scenarios.times import block_days
from gridro.moments.tail import MAX_ORDER
from gridro.opf.engine import Engine
from gridro.opf.goal import METHODS, NOMINAL, Goal
from gridro.quantile.guarantee import check_k, choose_k, least_samples, reliability_of

MODELS = ("dispatch", "supply")
DEFAULT_RELIABILITY = 0.95


@dataclass(frozen=True)
class Security:
    """What must hold besides the network's own limits or in their place, and how generators meet theirs.

    Parameters
    ----------
    hard_loading
        A percentage of every branch's rating that no sample may exceed.
    hard_voltage
        The lowest and the highest voltage, in p.u., that any bus may have in any sample.
    outages
        Branches, each of which may fail alone: "all", or names such as "line.3", "trafo.0" and "branch.12".
    outage_loading
        The percentage of its rating that a branch may carry during an outage. By default, its own limit.
    enforce_q_lims
        A generator at a Q limit stays there and lets its voltage go. By default that breaks the limit.
    voltage_limits
        The lowest and the highest voltage of every bus, in p.u., in place of the network's own limits.
    loading_limit
        The percentage of its rating that every branch may carry, in place of the network's own limits.
    unbalance_limit
        On a grid with phases, the most negative-sequence voltage of every three-phase bus, in percent of the
        positive sequence. By default there is no such limit.
    """

    hard_loading: float | None = None
    hard_voltage: Sequence[float] | str | None = None
    outages: Sequence[str] | str | None = None
    outage_loading: float | None = None
    enforce_q_lims: bool = False
    voltage_limits: Sequence[float] | str | None = None
    loading_limit: float | None = None
    unbalance_limit: float | None = None


@dataclass(frozen=True)
class Algorithm:
    """Which solvers do the work.

    Parameters
    ----------
    master
        "sdp" takes each step from the SDP relaxation by rank reduction, and from IPOPT only where that is
        not exact. "ipopt" takes every step from IPOPT. "auto" is the quickest for the problem.
    separation
        How the `dro` method finds violated weightings: gridro's own search ("tuned"), a tightened big-M
        program through Pyomo on HiGHS ("mip"), or that program as Brock et al. print it ("printed").
    """

    master: str = "auto"
    separation: str = "tuned"


@dataclass(frozen=True)
class Options:
    """The options of `solve`, with its defaults, as a result's provenance lists them."""

    reliability: float | None = None
    confidence: float = 0.95
    k: int | None = None
    method: str = "dro"
    model: str = "dispatch"
    order: int = 2
    solver: str | None = None
    time_limit: float | None = None
    seed: int = 0
    controls: Any = None
    certify: bool = False
    block: str | None = None
    hard_loading: float | None = None
    hard_voltage: Any = None
    outages: Any = None
    outage_loading: float | None = None
    enforce_q_lims: bool = False
    master: str = "auto"
    separation: str = "tuned"
    voltage_limits: Any = None
    loading_limit: float | None = None
    unbalance_limit: float | None = None

    def with_groups(self, security: Security | None, algorithm: Algorithm | None) -> "Options":
        """These options, and those that come in groups."""
        options = self
        for name, group, kind in (("security", security, Security), ("algorithm", algorithm, Algorithm)):
            if group is not None and not isinstance(group, kind):
                raise InputError(f"{name} must be a gridro.{kind.__name__}, not {group!r}.")
            if group is not None:
                options = replace(options, **vars(group))
        return options

    def problems(self) -> Problems:
        problems = Problems()
        choices = {"method": METHODS, "model": MODELS, "master": MASTERS, "separation": SEPARATIONS}
        for name, allowed in choices.items():
            if not isinstance(value := getattr(self, name), str) or value not in allowed:
                problems.append(f"The {name} must be one of {some(allowed)}, not {value!r}.")
        if self.block is not None:
            problems.attempt(block_days, self.block)
        problems.attempt(least_samples, self.asked_reliability, self.confidence)
        problems.attempt(check_solver, None if self.solver is None else str(self.solver))
        problems.attempt(check_whole, "seed", self.seed, 0)
        problems.attempt(check_whole, "moment order", self.order, 1, MAX_ORDER)
        problems.attempt(check_time_limit, self.time_limit)
        operation = problems.attempt(self.operation) or Operation()
        without_limits = replace(operation, voltage_limits=None, loading_limit=None, unbalance_limit=None)
        if self.model == "supply" and (self.certify or without_limits != Operation()):
            problems.append(
                "The supply model has no control rules, hard limits, outages, saturation or --certify. "
                "Leave those out, or use the dispatch model."
            )
        return problems

    @property
    def asked_reliability(self) -> float:
        return DEFAULT_RELIABILITY if self.reliability is None else self.reliability

    def operation(self) -> Operation:
        problems = Problems()
        operation = Operation(
            None if self.controls is None else problems.attempt(read_rule_names, self.controls),
            problems.attempt(_percentage, "hard loading", self.hard_loading),
            problems.attempt(_voltage_band, "hard voltage is", self.hard_voltage),
            bool(self.enforce_q_lims),
            problems.attempt(_outage_names, self.outages) or (),
            problems.attempt(_percentage, "outage loading", self.outage_loading),
            problems.attempt(_voltage_band, "voltage limits are", self.voltage_limits),
            problems.attempt(_percentage, "loading limit", self.loading_limit),
            unbalance_limit=problems.attempt(_unbalance, self.unbalance_limit),
        )
        if self.outage_loading is not None and self.outages is None:
            problems.append("An outage loading needs outages. Name them, or say all.")
        problems.stop()
        return operation

    def checked(self) -> "Options":
        """The same options in the one spelling that is saved."""
        operation = self.operation()
        return replace(
            self,
            controls=operation.controls,
            hard_voltage=operation.hard_voltage,
            outages=operation.outages or None,
            voltage_limits=operation.voltage_limits,
        )

    def engine(self) -> Engine:
        return Engine(self.master, self.separation, self.solver, int(self.seed), self.time_limit is not None)

    def goal(self, count: int) -> tuple[Goal, list[str]]:
        """What these options ask of so many samples, and notes on how that was decided."""
        reliability, method = float(self.asked_reliability), self.method
        notes: list[str] = []
        if count == 0:
            if method not in ("dro", NOMINAL) or self.k is not None or self.reliability is not None:
                raise InputError("A method, k or reliability needs samples. Give them, or leave these out.")
            method = NOMINAL
        goal = Goal(
            method,
            math.ceil(reliability * count),
            count,
            reliability,
            float(self.confidence),
            int(self.order),
        )
        if not goal.counts_samples:
            if self.k is not None:
                raise InputError(f"The {method} method has no k. Leave it out.")
            if not goal.is_nominal and count < 2:
                raise InputError(f"The {method} method needs at least 2 samples, and about 20 to be of use.")
            return goal, notes
        if self.k is None:
            return replace(goal, k=choose_k(count, reliability, self.confidence)), notes
        k = check_k(self.k, count)
        if self.reliability is not None:
            notes.append(f"k = {k} was given, so the reliability {reliability:g} is not used.")
        return replace(goal, k=k, reliability=reliability_of(k, count, self.confidence)), notes


def check_certify(options: Options, has_samples: bool) -> None:
    """Raise `InputError` if these options ask for a certificate that cannot be tried for."""
    if options.certify and not has_samples:
        raise InputError("--certify needs samples to fit and test on. Give them, or leave it out.")
    if options.certify and options.method not in CERTIFIABLE:
        raise InputError(
            f"--certify works with the methods dro, naive and joint, not {options.method}. Choose one of "
            "those, or give --holdout for a certificate from held-out samples."
        )


def _percentage(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 5 < float(value) < math.inf:
        raise InputError(f"The {name} is a percentage of the rating above 5, such as 120, not {value!r}.")
    return float(value)


def _unbalance(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0.1 <= float(value) < 100:
        raise InputError(
            f"The unbalance limit is a percentage from 0.1 to under 100, such as 2, not {value!r}."
        )
    return float(value)


def _voltage_band(subject: str, value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    try:
        low, high = map(float, value.split(",") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low < high < 2:
        raise InputError(f"The {subject} a lowest and a highest in p.u., such as 0.9,1.1, not {value!r}.")
    return low, high


def _outage_names(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    names = [
        name.strip() for text in texts if isinstance(text, str) for name in text.split(",") if name.strip()
    ]
    if not names or not all(isinstance(text, str) for text in texts):
        raise InputError(f"The outages are all, or names such as line.3,trafo.0, not {given!r}.")
    return tuple(dict.fromkeys(names))
