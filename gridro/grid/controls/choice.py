"""From the names that a user gives to the rules of a grid."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gridro.checks import Problems
from gridro.errors import InputError, some
from gridro.grid.controls import balancing, cap, cos_phi_p, share, taps, volt_var, volt_watt
from gridro.grid.controls.combined import Controls
from gridro.grid.controls.description import Description
from gridro.grid.controls.rule import Plants, Rule, Scope, unit_keys
from gridro.grid.network.inverters import no_inverters
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.injections import Injections


@dataclass(frozen=True)
class RuleKind:
    rule: type[Rule]
    description: Description | None = None  # with none, a result spells out the keys of its settings


# Rules act in this order, whatever the order in which they are named.
RULES = {
    "share": RuleKind(share.Share, share.DESCRIPTION),
    "cap": RuleKind(cap.Cap, cap.DESCRIPTION),
    "volt-watt": RuleKind(volt_watt.VoltWatt, volt_watt.DESCRIPTION),
    "volt-var": RuleKind(volt_var.VoltVar, volt_var.DESCRIPTION),
    "cos-phi-p": RuleKind(cos_phi_p.CosPhiP, cos_phi_p.DESCRIPTION),
    "taps": RuleKind(taps.Taps, taps.DESCRIPTION),
    "balancing": RuleKind(balancing.Balancing, balancing.DESCRIPTION),
}


def read_rule_names(given: str | Iterable[str]) -> tuple[str, ...]:
    """The checked names, each as `rule` or `rule=variant`, from a list or from a text with commas."""
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"The controls are names such as cap or volt-var=vde4105, not {given!r}.")
    names = ["".join(name.split()).lower() for text in texts for name in text.split(",") if name.strip()]
    kinds = [_kind(name) for name in names]
    choices = f"Choose among {', '.join(RULES)}, with commas between."
    if not names:
        raise InputError(f"The list of controls is empty. {choices}")
    if unknown := [repr(kind) for kind in kinds if kind not in RULES]:
        raise InputError(f"There is no control rule {some(unknown)}. {choices}")
    if repeated := sorted({kind for kind in kinds if kinds.count(kind) > 1}):
        raise InputError(f"The controls name {some(repeated)} twice. Keep one variant of each rule.")
    return tuple(sorted(names, key=lambda name: list(RULES).index(_kind(name))))


def names_plant_rule(names: Iterable[str]) -> bool:
    return any(RULES[_kind(name)].rule.needs_plants for name in names)


def scope_of(grid: Grid, injections: Injections, rated: np.ndarray | None = None) -> Scope:
    """Rated power (r,) is by default the upper P limit, else `sn_mva`, else the samples' peak."""
    units, which = grid.units, injections.plants
    to_plants = injections.to_plants.real
    peak = np.zeros(len(which))
    if len(which):
        highest, lowest = injections.values.max(axis=0), injections.values.min(axis=0)
        peak = np.maximum(np.maximum(to_plants @ highest, to_plants @ lowest), 0.0)
    unsampled = ~injections.given_p[which]
    peak[unsampled] = np.maximum(units.p * units.scaling, 0.0)[which[unsampled]]
    inverters = no_inverters() if grid.phases is None else grid.phases.inverters
    if rated is None:
        rated = np.where(units.sn_mva[which] > 0, units.sn_mva[which], peak)
        rated = np.where(np.isfinite(units.p_max[which]), np.maximum(units.p_max[which], 0.0), rated)
    plants = Plants(
        which,
        unit_keys(grid, which),
        units.node[which],
        rated,
        peak,
        units.p_min[which],
        np.where(injections.own_ceiling, np.inf, units.p_max[which]),
        units.q_min[which],
        units.q_max[which],
        np.where(injections.given_q, 0.0, units.q * units.scaling)[which],
        ~units.regulates[which] & (units.q_max[which] > units.q_min[which]),
        inverters.overruled(np.zeros(len(inverters), dtype=bool), injections.given_q[inverters.unit]),
    )
    return Scope(grid, plants, injections.given_p)


def choose_controls(scope: Scope, names: Sequence[str] | None) -> Controls:
    """The rules of these checked names. None stands for the default: a share for each plant there is."""
    if names is None:
        return Controls(scope.plants, (_build(scope, "share"),) if len(scope.plants) else ())
    problems = Problems()
    rules = [problems.attempt(_build, scope, name) for name in names]
    problems.stop()
    controls = Controls(scope.plants, tuple(rule for rule in rules if rule is not None))
    if len(setting_q := [rule.name for rule in controls.rules if np.any(rule.sets_q)]) > 1:
        raise InputError(f"{' and '.join(setting_q)} both set the plants' Q. Choose one of them.")
    return controls


def _build(scope: Scope, name: str) -> Rule:
    kind, has_variant, variant = name.partition("=")
    return RULES[kind].rule.build(scope, variant if has_variant else None)


def _kind(name: str) -> str:
    return name.partition("=")[0]
