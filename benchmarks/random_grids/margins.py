"""Each limit's margin and the cost, under given settings. A margin is positive where its limit holds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.random_grids.flow import Flows, PowerFlow
from benchmarks.random_grids.rules import Setting


@dataclass(frozen=True, eq=False)
class Margins:
    """Of m limits, under N settings, in K samples. A sample that lacks a power flow has margins of -inf."""

    values: np.ndarray  # (m, N, K)
    names: list[str]  # (m,)
    outages: list[str]  # (m,) "" for the intact network
    hard: np.ndarray  # (m,) bool


def margins_of(flow: PowerFlow, settings: list[Setting], samples: np.ndarray) -> Margins:
    shape, rows = (len(settings), len(samples)), []
    for outage in ["", *flow.outages]:
        flows = flow.solve(settings, samples, outage)
        rows += [(name, outage, margin) for name, margin in _limits(flow, flows, outage)]
    names, outages, values = map(list, zip(*rows, strict=True))
    values = np.array(values)
    values[:, np.isnan(values).any(axis=0)] = -np.inf
    hard = np.array([name.startswith("hard") for name in names])
    return Margins(values.reshape(-1, *shape), names, outages, hard)


def _limits(flow: PowerFlow, flows: Flows, outage: str) -> Iterator[tuple[str, np.ndarray]]:
    """Margins are in the squares of voltages and currents, as are those whose weighted sums `dro` keeps."""
    net, options = flow.study.net, flow.study.options
    for bus, own in enumerate(zip(net.bus.min_vm_pu, net.bus.max_vm_pu, strict=True)):
        for kind, band in (("", own), ("hard ", options.get("hard_voltage"))):
            if band is not None:
                yield f"{kind}lower voltage of bus {bus}", (flows.vm[bus] ** 2 - band[0] ** 2) / 2
                yield f"{kind}upper voltage of bus {bus}", (band[1] ** 2 - flows.vm[bus] ** 2) / 2
    allowed = [*net.line.max_loading_percent, *net.trafo.max_loading_percent]
    for branch, own, loading in zip(flow.branches, allowed, flows.loading, strict=True):
        if outage:
            own = options.get("outage_loading", own)
        for kind, most in (("", own), ("hard ", options.get("hard_loading"))):
            if most is not None:
                yield f"{kind}loading of {branch.name}", (1 - (loading / most) ** 2) / 2
    for gen in net.gen.itertuples():
        if not options.get("enforce_q_lims"):
            yield "lower Q of the gen", (flows.gen.imag - gen.min_q_mvar) / flow.base
            yield "upper Q of the gen", (gen.max_q_mvar - flows.gen.imag) / flow.base
        if "balancing" in flow.study.rules:
            yield "lower P of the gen", (flows.gen.real - gen.min_p_mw) / flow.base
            yield "upper P of the gen", (gen.max_p_mw - flows.gen.real) / flow.base


def costs_of(flow: PowerFlow, settings: list[Setting], samples: np.ndarray) -> np.ndarray:
    """(N, K) in the intact network, and NaN with no power flow."""
    flows, costs = flow.solve(settings, samples), flow.study.net.poly_cost
    if costs.empty:  # the default: all but plants cost 1 per MW
        cost = flows.slack.real + flows.gen.real
        if not flow.has_plants:
            cost = cost + flows.sgens.real.sum(axis=0)
    else:
        powers, cost = {"ext_grid": [flows.slack], "gen": [flows.gen], "sgen": flows.sgens}, 0.0
        for row in costs.itertuples():
            p = powers[row.et][row.element].real
            cost = cost + row.cp1_eur_per_mw * p + row.cp2_eur_per_mw2 * p**2
    return np.where(np.isnan(flows.vm[-1]), np.nan, cost).reshape(len(settings), len(samples))
