"""Limits that make a study worth solving.

Random limits would nearly always be slack or out of reach. So a few settings are tried, and one kind of limit
is put between what doing nothing gives and what the best of them gives, or now and then beyond either.
"""

from dataclasses import replace

import numpy as np

from benchmarks.random_grids.case import Study
from benchmarks.random_grids.flow import PowerFlow
from benchmarks.random_grids.listing import choices, merged

_TRIED = 8  # random settings, besides doing nothing
_MOST_SAMPLES = 150  # that they are tried on
# The quantities are the highest voltage, minus the lowest voltage, and the highest loading.
_NOTICEABLE = np.array([0.004, 0.004, 3.0])  # p.u., p.u. and percent
_SENSIBLE = np.array([1.15, -0.85, 200.0])  # no planner would work towards a setting beyond these
_LOADING = 2
_LEAST_LOADING = 10.0  # percent


def with_limits(rng: np.random.Generator, study: Study) -> Study:
    """Write limits into the study's network, and add hard limits and an outage loading to some."""
    net, flow, options = study.net, PowerFlow(study), dict(study.options)
    offered = [choice.alternatives for choice in choices(flow, steps=5)]
    settings = [merged(each[0] for each in offered)]
    settings += [merged(each[rng.integers(len(each))] for each in offered) for _ in range(_TRIED)]
    samples = np.arange(min(flow.mean, _MOST_SAMPLES))
    if study.method == "nominal":
        samples = np.array([flow.mean])
    flows = [flow.solve(settings, samples, outage) for outage in ["", *flow.outages]]
    buses = net.bus.index[1:].difference(net.gen.bus)  # the others keep their limits

    shape = len(flows), len(settings), len(samples)
    seen = [[f.vm[buses].max(axis=0), -f.vm[buses].min(axis=0), f.loading.max(axis=0)] for f in flows]
    seen = np.stack(seen, axis=1).reshape(3, *shape)
    seen = np.where(np.isnan(seen), _SENSIBLE[:, None, None, None], seen)
    extremes = seen.max(axis=(1, 3))  # (3, settings)
    has_outage_loading = len(flows) > 1 and rng.random() < 0.5
    in_outages = seen[_LOADING].max(axis=(0, 2))
    if has_outage_loading:
        seen[_LOADING] = seen[_LOADING, :1]
    levels = _levels(study, seen.max(axis=1))

    sensible = (extremes < _SENSIBLE[:, None]).all(axis=0)
    sensible[0] = True
    relief = (levels[:, :1] - np.where(sensible, levels, np.inf)) / _NOTICEABLE[:, None]
    weights = np.minimum(relief.max(axis=1), 3) + 0.05
    stressed = rng.choice(3, p=weights / weights.sum())
    best = relief[stressed].argmax()
    limits = levels[:, best] + _NOTICEABLE * rng.uniform(0.5, 12, 3)
    span = max(levels[stressed, 0] - levels[stressed, best], _NOTICEABLE[stressed])
    limits[stressed] = levels[stressed, best] + span * _leeway(rng)

    net.bus.loc[buses, "max_vm_pu"] = highest = round(limits[0], 4)
    net.bus.loc[buses, "min_vm_pu"] = round(min(-limits[1], highest - 0.01), 4)
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = _percent(limits[_LOADING])
    if has_outage_loading:
        options["outage_loading"] = _percent(in_outages[best] * rng.uniform(0.97, 1.3))
    if flow.gen is not None and not options.get("enforce_q_lims"):
        q = np.nan_to_num(np.reshape([f.gen.imag for f in flows], shape)[:, best])
        room = rng.uniform(0.1, 2, 2) + np.ptp(q) / 4
        net.gen["min_q_mvar"], net.gen["max_q_mvar"] = np.round([q.min() - room[0], q.max() + room[1]], 2)

    hard = extremes[:, best] + _NOTICEABLE * rng.uniform(-0.2, 3, 3)
    if rng.random() < 0.15:
        held = net.ext_grid.vm_pu[0]
        band = min(-hard[1], held - 0.01), max(hard[0], held + 0.01)
        options["hard_voltage"] = np.round(band, 4).tolist()
    if rng.random() < 0.15:
        options["hard_loading"] = _percent(hard[_LOADING])
    return replace(study, options=options)


def _levels(study: Study, values: np.ndarray) -> np.ndarray:
    """About the least bounds that the method accepts for these values. The last axis is the samples."""
    if study.method == "moment":
        return values.max(axis=-1) + 5 / len(study.samples) * np.ptp(values, axis=-1)
    return np.quantile(values, study.k / len(study.samples), axis=-1, method="higher")


def _leeway(rng: np.random.Generator) -> float:
    """Below 0 no setting that was tried keeps the limit, and above 1 doing nothing does."""
    low, high = [(-0.8, 0.0), (0.02, 0.9), (1.0, 2.0)][rng.choice(3, p=[0.25, 0.68, 0.07])]
    return rng.uniform(low, high)


def _percent(loading: float) -> float:
    return round(max(float(loading), _LEAST_LOADING), 1)
