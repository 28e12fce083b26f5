"""Hold the oracle's own power flow against `pandapower.runpp`."""

import copy

import numpy as np
import pandapower

from benchmarks.random_grids.flow import PowerFlow
from benchmarks.random_grids.rules import Setting

_AGREEMENT = 1e-7  # p.u., or parts of a rating: the tolerance of a limit


class Disagreement(Exception):
    """The oracle's power flow is not that of pandapower, so its verdict is worth nothing."""


def replay(flow: PowerFlow, setting: Setting, cases: list[tuple[str, int]]) -> None:
    """Run these pairs of an outage and a sample in `runpp`, with the powers and taps that the rules gave.

    If the voltages agree, then the rules also give those powers and taps at pandapower's voltages.
    """
    net, loads = copy.deepcopy(flow.study.net), len(flow.loads)
    q_per_p = net.load.q_mvar / net.load.p_mw
    saturates = flow.study.options.get("enforce_q_lims", False)
    for outage, sample in cases:
        ours = flow.solve([setting], np.array([sample]), outage)
        if np.isnan(ours.vm).any():
            continue
        net.load["p_mw"] = flow.powers[:loads, sample]
        net.load["q_mvar"] = net.load.p_mw * q_per_p
        net.sgen["p_mw"], net.sgen["q_mvar"] = ours.sgens[:, 0].real, ours.sgens[:, 0].imag
        if flow.gen is not None:
            net.gen["p_mw"] = ours.gen.real
            net.gen["vm_pu"] = setting.get(("gen", 0, "vm_pu"), flow.gen.vm_pu)
        net.trafo["tap_pos"] = ours.taps[len(net.line) :, 0].astype(float)
        for element in ("line", "trafo"):
            net[element]["in_service"] = np.array(
                [f"{element}.{i}" != outage for i in net[element].index], bool
            )
        pandapower.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=100, enforce_q_lims=saturates)

        loading = np.concatenate([net.res_line.loading_percent, net.res_trafo.loading_percent])
        differences = {
            "voltage": net.res_bus.vm_pu.to_numpy() - ours.vm[:, 0],
            "loading": (np.nan_to_num(loading) - ours.loading[:, 0]) / 100,
            "import": (net.res_ext_grid.p_mw.to_numpy() - ours.slack.real) / flow.base,
            "gen's Q": (net.res_gen.q_mvar.to_numpy() - ours.gen.imag) / flow.base,
        }
        for quantity, difference in differences.items():
            if not (most := np.abs(difference).max(initial=0)) <= _AGREEMENT:
                raise Disagreement(f"runpp's {quantity} differs by {most:.2g} in sample {sample} {outage}")
