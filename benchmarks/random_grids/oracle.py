"""Whether a result is true: an answer must keep its promise, and no listed setting may refute a refusal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.random_grids import listing
from benchmarks.random_grids.case import Study
from benchmarks.random_grids.flow import PowerFlow
from benchmarks.random_grids.margins import Margins, costs_of, margins_of
from benchmarks.random_grids.replay import replay
from benchmarks.random_grids.rules import Setting, setting_of

MOST_DECISIONS = 3  # that are listed
_TOLERANCE = 2e-7  # gridro's 1e-7 for a limit in a sample, and as much between two power flows
_NOMINAL_TOLERANCE = 1e-6  # gridro's for a plain OPF
_COST_TOLERANCE = 1e-5  # of the turnover
_SUPPORT_GAPS = 5  # the moment method widens each margin's range by this many S-ths at each end
_WEIGHTINGS = 2000  # random ones, of the limits that some sample breaks
_REPLAYED = 3  # power flows of an answer, which are those nearest to the limits
_FIRST_SAMPLES = 12  # on which all listed settings are tried. Few unsafe ones get past them.
_MOST_SETTINGS = 1000  # to hold against a refusal, where nearly all drop out at once
_COSTED_FLOWS = 12_000  # to hold against an answer, where each safe setting needs all samples


@dataclass(frozen=True)
class Verdict:
    fault: str = ""  # "unsafe", "refuted" or "misreported"
    detail: str = ""
    listed: int = 0  # settings
    cost_above: float | None = None  # the cheapest safe listed setting's, as a part of the turnover


def judge(study: Study, document: dict[str, Any]) -> Verdict:
    """`document` is the JSON of the study's result."""
    flow = PowerFlow(study)
    if document["status"] in ("feasible", "optimal"):
        return _judge_answer(flow, document)
    return _judge_refusal(flow)


def _judge_answer(flow: PowerFlow, document: dict[str, Any]) -> Verdict:
    study, setting = flow.study, setting_of(document)
    if detail := _out_of_range(flow, setting):
        return Verdict("unsafe", detail)
    samples = _promised_samples(flow)
    margins = margins_of(flow, [setting], samples)
    replay(flow, setting, _decisive(margins, samples)[:_REPLAYED])
    if detail := _broken_promise(study, margins, document):
        return Verdict("unsafe", detail)
    if sorted(document["outages"]) != sorted(flow.outages):
        return Verdict("misreported", f"the outages are {flow.outages}, not {document['outages']}")
    if study.options.get("certify") and "controls" not in study.options:
        return Verdict()  # its cost is at the mean of the fitting part, which a result does not name

    cost = _objectives(flow, [setting])[0]
    if not abs(cost - document["objective"]) <= _COST_TOLERANCE * _turnover(flow):
        return Verdict("misreported", f"the objective is {cost:.8g}, not {document['objective']:.8g}")
    # A certificate costs more on purpose, and the other methods do not minimise over the same settings.
    if study.options.get("certify") or study.method in ("moment", "nominal") or not _can_list(flow):
        return Verdict()
    settings = listing.listed(flow, _COSTED_FLOWS // len(samples))
    if not (safe := _safe_settings(flow, settings)):
        return Verdict(listed=len(settings))
    above = (cost - np.nanmin(_objectives(flow, safe))) / _turnover(flow)
    return Verdict(listed=len(settings), cost_above=float(above))


def _judge_refusal(flow: PowerFlow) -> Verdict:
    if not _can_list(flow):
        return Verdict()
    settings = listing.listed(flow, _MOST_SETTINGS)
    if not (safe := _safe_settings(flow, settings)):
        return Verdict(listed=len(settings))
    samples, witness = _promised_samples(flow), safe[len(safe) // 2]
    # Enough that every sample which may break is among them, and some that must hold.
    count = len(flow.study.samples) - flow.study.k + 4 * _REPLAYED
    replay(flow, witness, _decisive(margins_of(flow, [witness], samples), samples)[:count])
    words = {".".join(map(str, key)): np.round(value, 5).tolist() for key, value in witness.items()}
    return Verdict(
        "refuted", f"{len(safe)} of {len(settings)} settings are safe, such as {words}", len(settings)
    )


def _can_list(flow: PowerFlow) -> bool:
    """With `certify`, a rating that is the samples' peak is that of the fitting part, and so not known."""
    unrated = flow.study.net.sgen[["max_p_mw", "sn_mva"]].isna().all(axis=1).any()
    needs_rating = set(flow.study.rules) - {"share", "taps"}
    if flow.study.options.get("certify") and unrated and needs_rating:
        return False
    return listing.decisions(flow) <= MOST_DECISIONS


def _promised_samples(flow: PowerFlow) -> np.ndarray:
    return np.array([flow.mean]) if flow.study.method == "nominal" else np.arange(flow.mean)


def _out_of_range(flow: PowerFlow, setting: Setting) -> str:
    """The first setpoint that its unit cannot take, in words."""
    net = flow.study.net
    columns = {
        ("sgen", "q_mvar"): ["min_q_mvar", "max_q_mvar"],
        ("gen", "p_mw"): ["min_p_mw", "max_p_mw"],
        ("trafo", "tap_pos"): ["tap_min", "tap_max"],
    }
    for (element, index, field), value in setting.items():
        if field in ("share", "participation"):
            low, high = 0, 1
        elif (element, field) in columns:
            low, high = (net[element].at[index, column] for column in columns[element, field])
        else:
            continue
        if value < low - _TOLERANCE or value > high + _TOLERANCE or (field == "tap_pos" and value % 1):
            return f"{element} {index} cannot have {field} = {value}"
    return ""


def _decisive(margins: Margins, samples: np.ndarray) -> list[tuple[str, int]]:
    """Each sample with the outage of its least margin. Those in which that is nearest to zero come first."""
    values = margins.values[:, 0]
    varies = np.array([len(samples) == 1 or row.max() > row.min() + _TOLERANCE for row in values])
    values = np.where(varies[:, None], values, np.inf)  # a voltage that is held at its limit decides nothing
    order = np.argsort(np.abs(values.min(axis=0)))
    return [(margins.outages[values[:, at].argmin()], samples[at]) for at in order]


def _broken_promise(study: Study, margins: Margins, document: dict[str, Any]) -> str:
    """What the one setting of these margins fails to keep, in words."""
    tolerance = _NOMINAL_TOLERANCE if study.method == "nominal" else _TOLERANCE
    values = margins.values[:, 0] + tolerance
    count, holds = values.shape[1], values >= 0
    k = document["k"] if study.options.get("certify") else min(study.k, count)
    needed = np.where(margins.hard, count, k)
    if study.options.get("certify") and any("hard limits" in text for text in document["warnings"]):
        needed[margins.hard] = 0  # the result says that testing samples break them
    if study.method == "moment":
        # The samples' own distribution is among those for which the CVaR must be safe.
        tail = np.clip((1 - study.reliability) * count - np.arange(count), 0, 1)
        is_broken = np.sort(values, axis=1)[:, tail > 0] @ tail[tail > 0] < 0
        is_broken |= margins.hard & ~holds.all(axis=1)
    else:
        is_broken = holds.sum(axis=1) < needed
    if is_broken.any():
        at = is_broken.argmax()
        return (
            f"the {margins.names[at]} holds in {holds[at].sum()} of {count} samples with "
            f"{margins.outages[at] or 'nothing'} out, and its least margin is {values[at].min():.2g}"
        )
    soft = values[~margins.hard]
    if study.method == "joint" and (at_once := (soft >= 0).all(axis=0).sum()) < k:
        return f"all limits hold at once in {at_once} samples, not in {k}"
    if study.method == "dro" and (weighted := least_weighted_count(soft)) < k:
        return f"a weighted sum of limits holds in {weighted} samples, not in {k}"
    return ""


def least_weighted_count(margins: np.ndarray) -> int:
    """The fewest samples in which a seeded weighting of these (m, S) margins holds."""
    margins = margins[:, np.isfinite(margins).all(axis=0)]
    breaks = margins < 0
    if not breaks.any():
        return margins.shape[1]
    # Only the limits and the samples with a breach can add to the breaches of a sum.
    broken = margins[breaks.any(axis=1)][:, breaks.any(axis=0)]
    scaled = broken / np.abs(broken).max(axis=1, keepdims=True)
    weights = np.random.default_rng(0).dirichlet(np.full(len(broken), 0.3), _WEIGHTINGS)
    return margins.shape[1] - int((weights @ scaled < 0).sum(axis=1).max())


def _safe_settings(flow: PowerFlow, settings: list[Setting]) -> list[Setting]:
    """Those that surely keep the promise. For `dro` they keep all limits at once, which is more."""
    study, samples = flow.study, _promised_samples(flow)
    if len(samples) > _FIRST_SAMPLES:
        worst = np.argsort(margins_of(flow, settings[:1], samples).values[:, 0].min(axis=0))
        first = worst[: len(samples) - study.k + _FIRST_SAMPLES]
        settings = _within_breaches(flow, settings, samples[first])
    return _within_breaches(flow, settings, samples)


def _within_breaches(flow: PowerFlow, settings: list[Setting], samples: np.ndarray) -> list[Setting]:
    """The settings that break no more of these samples than the promise allows of all."""
    study, kept = flow.study, []
    allowed = len(study.samples) - study.k
    at_once = max(_COSTED_FLOWS // len(samples), 1)  # to bound the memory
    for first in range(0, len(settings), at_once):
        some = settings[first : first + at_once]
        margins = margins_of(flow, some, samples)
        values = margins.values + 1e-10  # a voltage may be held at its very limit
        soft, hard = values[~margins.hard], values[margins.hard]
        if study.method == "moment":  # the CVaR is surely safe if the whole assumed support is
            room = _SUPPORT_GAPS / len(study.samples) * np.ptp(np.maximum(soft, -1), axis=2, keepdims=True)
            soft = soft - room
        if study.method == "naive":
            breaches = (soft < 0).sum(axis=2).max(axis=0)
        else:
            breaches = (soft < 0).any(axis=0).sum(axis=1)
        is_safe = (breaches <= allowed) & (hard >= 0).all(axis=(0, 2))
        kept += [some[at] for at in np.flatnonzero(is_safe)]
    return kept


def _objectives(flow: PowerFlow, settings: list[Setting]) -> np.ndarray:
    """The expected cost where rules are named, and else the cost of the base case."""
    samples = np.arange(flow.mean) if "controls" in flow.study.options else np.array([flow.mean])
    return np.nanmean(costs_of(flow, settings, samples), axis=1)


def _turnover(flow: PowerFlow) -> float:
    """The mean load and available power at the price of imports. A cost itself can be near zero."""
    prices = flow.study.net.poly_cost.query("et == 'ext_grid'").cp1_eur_per_mw
    return flow.powers[:, flow.mean].sum() * next(iter(prices), 1.0)
