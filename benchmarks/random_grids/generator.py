"""A small random grid with samples and options, from a seed."""

import copy
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from benchmarks.random_grids.case import Study
from benchmarks.random_grids.listing import VOLT_VAR, VOLT_WATT
from benchmarks.random_grids.stress import with_limits

_MANY_SAMPLES = 2500  # enough that gridro works on a part of them
_FEEDER_KV = 20.0


def study(seed: int) -> Study:
    rng = np.random.default_rng(seed)
    net = _network(rng)
    _add_loads_and_plants(rng, net)
    _add_gen(rng, net)
    _add_costs(rng, net)
    samples = _samples(rng, net)
    options = _rules(rng, net) | _method(rng, len(samples)) | _security(rng, net)
    return with_limits(rng, Study(net, samples, options))


def _pick(rng: np.random.Generator, weights: dict[Any, float]) -> Any:
    return list(weights)[rng.choice(len(weights), p=np.divide(list(weights.values()), sum(weights.values())))]


@cache
def _empty_network() -> pp.pandapowerNet:
    """Copying it is ten times as quick as making another."""
    return pp.create_empty_network()


def _network(rng: np.random.Generator) -> pp.pandapowerNet:
    """Each bus hangs on an earlier one. The slack feeds bus 1, and a second transformer the last bus."""
    net = copy.deepcopy(_empty_network())
    net.sn_mva = _pick(rng, {1.0: 2, 10.0: 1, 100.0: 1})
    layout = _pick(rng, {"none": 3, "one": 3, "step-up": 0.6, "parallel": 2, "cascade": 2})
    count = int(rng.integers(3 if layout == "cascade" else 2, 9))
    kv = np.full(count, _FEEDER_KV)
    kv[0] = {"none": _FEEDER_KV, "step-up": 10.0}.get(layout, 110.0)
    if layout == "cascade":
        kv[-1] = 10.0
    pp.create_buses(net, count, kv, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, vm_pu=round(rng.uniform(0.99, 1.03), 3))

    feeder = np.flatnonzero(kv == _FEEDER_KV).tolist()
    if layout != "none":
        _add_transformers(rng, net, (0, 1), 2 if layout == "parallel" else 1)
    if layout == "cascade":
        _add_transformers(rng, net, (rng.choice(feeder), count - 1), 1)
    ends = [(rng.choice(feeder[max(at - 2, 0) : at]), feeder[at]) for at in range(1, len(feeder))]
    if ends:
        ends += [rng.choice(feeder, 2, replace=False) for _ in range(_pick(rng, {0: 5, 1: 3, 2: 1}))]
        lines = len(ends)
        pp.create_lines_from_parameters(
            net,
            *np.transpose(ends),
            length_km=rng.uniform(2, 9, lines) * (4 / count) ** 0.5,
            r_ohm_per_km=rng.uniform(0.12, 0.5, lines),
            x_ohm_per_km=rng.uniform(0.15, 0.4, lines),
            c_nf_per_km=rng.uniform(10, 250, lines),
            max_i_ka=rng.uniform(0.2, 0.35, lines),
        )
    return net


def _add_transformers(rng: np.random.Generator, net: pp.pandapowerNet, buses: Any, count: int) -> None:
    hv, lv = sorted(buses, key=lambda bus: -net.bus.vn_kv[bus])
    reach = int(rng.integers(2, 7))
    taps = {
        "tap_side": _pick(rng, {"hv": 3, "lv": 1}),
        "tap_pos": int(rng.integers(-1, 2)),
        "tap_step_percent": _pick(rng, {1.0: 1, 1.5: 2, 2.5: 1}),
        "shift_degree": _pick(rng, {0.0: 2, 150.0: 1}),
    }
    for _ in range(count):
        pp.create_transformer_from_parameters(
            net,
            hv,
            lv,
            sn_mva=rng.uniform(9, 16),
            vn_hv_kv=net.bus.vn_kv[hv],
            vn_lv_kv=net.bus.vn_kv[lv],
            vkr_percent=rng.uniform(0.3, 1),
            vk_percent=rng.uniform(6, 14),
            pfe_kw=10,
            i0_percent=0.2,
            tap_neutral=0,
            tap_min=-reach,
            tap_max=reach,
            tap_changer_type="Ratio",
            **taps,
        )


def _add_loads_and_plants(rng: np.random.Generator, net: pp.pandapowerNet) -> None:
    buses = net.bus.index[1:]
    p = rng.uniform(1.5, 5) * rng.dirichlet(np.full(len(buses), 3))
    pp.create_loads(net, buses, p, q_mvar=p * rng.uniform(0.1, 0.45, len(p)))

    count, controllable = _pick(rng, {1: 4, 2: 4, 3: 2}), rng.random() < 0.7
    size = rng.uniform(5, 13) * rng.dirichlet(np.full(count, 4))
    pp.create_sgens(net, rng.choice(buses[len(buses) // 3 :], count), size / 2, controllable=controllable)
    rating = [_pick(rng, {"max_p_mw": 3, "sn_mva": 1, "none": 1}) for _ in size]
    for column in ("max_p_mw", "sn_mva"):
        net.sgen[column] = np.where(np.equal(rating, column), size, np.nan)
    net.sgen["min_p_mw"] = size * [_pick(rng, {0.0: 8, np.nan: 3, 0.1: 1}) for _ in size]
    net.sgen["max_q_mvar"] = size * [_pick(rng, {0.0: 4, 0.15: 2, 0.4: 2, np.nan: 1}) for _ in size]
    net.sgen["min_q_mvar"] = 0.0 - net.sgen.max_q_mvar

    if rng.random() < 0.2:
        # runpp would make the sgens of a bus follow the voltage as its loads do.
        alone = ~net.load.bus.isin(net.sgen.bus)
        for kind in "zi":
            net.load.loc[alone, [f"const_{kind}_p_percent", f"const_{kind}_q_percent"]] = rng.uniform(0, 50)


def _add_gen(rng: np.random.Generator, net: pp.pandapowerNet) -> None:
    buses = net.load.bus[net.load.const_z_p_percent == 0].to_numpy()
    if len(net.bus) < 3 or rng.random() > 0.25:
        return
    bus, size = rng.choice(buses), rng.uniform(1, 4)
    ranges = {"min_p_mw": 0.0, "max_p_mw": size, "min_q_mvar": -size / 2, "max_q_mvar": size / 2}
    pp.create_gen(net, bus, size / 2, vm_pu=net.ext_grid.vm_pu[0], controllable=rng.random() < 0.75, **ranges)
    net.bus.loc[bus, ["min_vm_pu", "max_vm_pu"]] = 0.94, 1.06


def _add_costs(rng: np.random.Generator, net: pp.pandapowerNet) -> None:
    if rng.random() < 0.3:
        return
    pp.create_poly_cost(net, 0, "ext_grid", rng.uniform(30, 80), cp2_eur_per_mw2=_pick(rng, {0.0: 3, 0.5: 1}))
    if len(net.gen):
        pp.create_poly_cost(net, 0, "gen", rng.uniform(20, 90), cp2_eur_per_mw2=rng.uniform(0, 5))
    if rng.random() < 0.3:
        pp.create_poly_cost(net, 0, "sgen", rng.uniform(0, 20))


def _samples(rng: np.random.Generator, net: pp.pandapowerNet) -> pd.DataFrame:
    """Log-normal loads, and plants that share the weather. Wind is often at its rating, and sun at zero."""
    count = _MANY_SAMPLES if rng.random() < 0.04 else int(rng.integers(20, 151))
    columns, demand = {}, rng.normal(0, 0.2, count)
    for load in net.load.itertuples():
        columns[f"load.{load.Index}.p_mw"] = load.p_mw * np.exp(demand + rng.normal(0, 0.15, count))
    if rng.random() < 0.5:
        weather = 0.4 * rng.weibull(1.4, count)
    else:
        weather = rng.beta(1.2, 2, count) * (rng.random(count) < 0.7)
    common, highest = rng.uniform(0.3, 1), _pick(rng, {1.0: 4, 1.1: 1})  # of the plant's size
    for sgen in net.sgen.itertuples():
        own = common * weather + (1 - common) * rng.permutation(weather)
        columns[f"sgen.{sgen.Index}.p_mw"] = 2 * sgen.p_mw * np.minimum(1.2 * own, highest)
    return pd.DataFrame(columns).round(6)


def _rules(rng: np.random.Generator, net: pp.pandapowerNet) -> dict[str, Any]:
    if rng.random() < (0.25 if net.sgen.controllable.any() else 0.04):
        return {}
    families = [
        {"share": 2, "share=equal": 1},
        {"cap": 4, "cap=equal": 2, "cap=0.7": 1},
        {"volt-watt": 4} | {f"volt-watt={name}": 0.5 for name in VOLT_WATT},
    ]
    weights = [1.0, 2.5, 1.0]
    if (net.sgen.max_q_mvar != 0).any():
        fixed = [*(f"volt-var={name}" for name in VOLT_VAR), "cos-phi-p", "cos-phi-p=0.9"]
        families.append({"volt-var": 5} | dict.fromkeys(fixed, 1))
        weights.append(2.0)
    if len(net.trafo):
        # No tap can regulate a bus whose voltage a gen holds.
        is_held = net.gen.bus.isin(net.trafo[["hv_bus", "lv_bus"]].max(axis=1)).any()
        families.append({"taps": 1, "taps=regulate": 0 if is_held else 1})
        weights.append(4.0)
    if net.gen.controllable.any():
        families.append({"balancing": 1})
        weights.append(2.0)
    count = _pick(rng, {1: 5, 2: 4, 3: 1})
    chosen = rng.choice(len(families), count, replace=False, p=np.divide(weights, sum(weights)))
    return {"controls": [_pick(rng, families[at]) for at in sorted(chosen)]}


def _method(rng: np.random.Generator, count: int) -> dict[str, Any]:
    method = _pick(rng, {"dro": 4, "naive": 2, "joint": 2.5, "moment": 1, "nominal": 0.7})
    options = {"method": method}
    # 20 samples can show a reliability of 0.8, and 59 one of 0.95.
    reliability = _pick(rng, {0.9: 1, 0.95: 2}) if count >= 59 else 0.8
    if method == "moment":
        options["reliability"] = reliability
    elif method != "nominal":
        asked = _pick(rng, {"k": 4, "reliability": 4, "certify": 2})
        if asked == "k":
            options["k"] = count - int(rng.integers(0, min(count // 8, 60) + 1))
        else:
            options["reliability"] = reliability
        if asked == "certify":
            options["certify"] = True
    if (master := _pick(rng, {"auto": 8, "ipopt": 1, "sdp": 1})) != "auto":
        options["master"] = master
    return options


def _security(rng: np.random.Generator, net: pp.pandapowerNet) -> dict[str, Any]:
    """Hard limits come with the other limits. Some of these outages cut off a load, and must be skipped."""
    options: dict[str, Any] = {}
    names = [f"{element}.{index}" for element in ("line", "trafo") for index in net[element].index]
    is_meshed = len(names) >= len(net.bus)
    if rng.random() < (0.4 if is_meshed else 0.03):
        some = sorted(rng.choice(names, min(len(names), 2), replace=False).tolist())
        options["outages"] = "all" if rng.random() < 0.6 else some
    if len(net.gen) and rng.random() < 0.5:
        options["enforce_q_lims"] = True
    return options
