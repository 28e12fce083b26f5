"""Small networks, and replays by pandapower.runpp that use nothing of gridro's but a result's setpoints."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
from pandapower.toolbox import replace_ext_grid_by_gen

import gridro
from gridro.api.result.restore import options_of, restore
from gridro.evaluation.held_out import held_out_case
from gridro.io.tables import read_samples

ROUNDING = 1e-6


def line_net(buses=2, *, vm=1.0, km=2.0, price=10.0, **line):
    """A 20 kV chain, fed at bus 0."""
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, vm), "ext_grid", price)
    for bus in range(1, buses):
        pp.create_line_from_parameters(net, bus - 1, bus, km, 0.3, 0.3, 10.0, 0.2, **line)
    return net


def generator(net, bus, most, price, **given):
    limits = {"min_p_mw": 0.0, "max_p_mw": most, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    index = pp.create_sgen(net, bus, 0.0, controllable=True, **(limits | given))
    pp.create_poly_cost(net, index, "sgen", price)
    return index


def shared_case9():
    """Its slack is a gen, because runpp would share out an ext_grid's whole power and not just the change."""
    net = pn.case9()
    replace_ext_grid_by_gen(
        net, slack=True, cols_to_keep=["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
    )
    net.gen["slack_weight"] = [2.0, 1.0, 1.0]
    return net


def gaussian(count, seed=0, **columns):
    """Columns such as load_0_p_mw=(mean, deviation)."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame({name.replace("_", ".", 2): rng.normal(*law, count) for name, law in columns.items()})


def bundled(name, role="samples"):
    return pd.read_csv(getattr(gridro.example(name), role))


def restored(result, samples):
    """The result's case on these samples, and its point."""
    document, snapshot = result.to_dict(), result._snapshot
    case, point = restore(document, snapshot, options_of(document))
    table = read_samples(samples, case.grid)
    return held_out_case(case, snapshot.means.columns, table, point.setpoints), point


def mean_state(net, result):
    net = copy.deepcopy(net)
    result.apply(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return net


def states(net, result, samples, **options):
    """The network, solved at each sample in turn."""
    own, net = net, copy.deepcopy(net)
    result.apply(net)
    shares = result.setpoints.set_index(["element", "index"]).share.dropna()
    places = {column: column.split(".") for column in samples}
    for _, sample in samples.iterrows():
        for column, (table, number, quantity) in places.items():
            index = int(number)
            share = shares.get((table, index), 1.0) if quantity == "p_mw" else 1.0
            net[table].at[index, quantity] = share * sample[column]
            if quantity == "p_mw" and (table, index) in shares and "max_p_mw" in own[table]:
                most = own[table].max_p_mw[index] / own[table].scaling[index]
                net[table].at[index, quantity] = np.fmin(share * sample[column], most)
            if table == "load" and f"load.{index}.q_mvar" not in places and own.load.p_mw[index]:
                net.load.at[index, "q_mvar"] = sample[column] * own.load.q_mvar[index] / own.load.p_mw[index]
        pp.runpp(net, numba=False, tolerance_mva=1e-9, **options)
        yield net


def kept(net):
    """Whether each limit holds in a solved network."""
    ranges = [
        (net.res_bus.vm_pu, net.bus, "vm_pu"),
        (net.res_line.loading_percent, net.line, "loading_percent"),
        (net.res_trafo.loading_percent, net.trafo, "loading_percent"),
    ]
    for table in ("ext_grid", "gen"):
        ranges += [(net[f"res_{table}"][quantity], net[table], quantity) for quantity in ("p_mw", "q_mvar")]
    broken = []
    for values, table, name in ranges:
        rounding = ROUNDING if name == "vm_pu" else 100 * ROUNDING
        broken += [values < table.get(f"min_{name}", np.nan) - rounding]
        broken += [values > table.get(f"max_{name}", np.nan) + rounding]
    return ~np.concatenate(broken).astype(bool)


def replay(net, result, samples, **options):
    """(S, limits) which limits hold in each sample."""
    return np.array([kept(state) for state in states(net, result, samples, **options)])


def assert_replay_agrees(net, result, samples, **options):
    holds, rates = replay(net, result, samples, **options), result.validate(samples)
    assert rates["worst_limit_rate"] == holds.mean(axis=0).min()
    assert rates["joint_rate"] == holds.all(axis=1).mean()
    return holds


def voltages(net, result, samples):
    """(S, buses) magnitudes of a feeder with one slack and no scaling, by fixed point on runpp's Ybus."""
    net = mean_state(net, result)
    internal, node = net._ppc["internal"], net._pd2ppc_lookups["bus"]
    ybus, start, slack = internal["Ybus"].toarray(), internal["V"], internal["ref"]
    power = np.tile((start * (ybus @ start).conj())[:, None], len(samples))
    shares = result.setpoints.set_index(["element", "index"]).share.dropna()
    for column in samples:
        table, index, quantity = column.split(".")
        unit, active = net[table].loc[int(index)], quantity == "p_mw"
        change = samples[column] * (shares.get((table, int(index)), 1.0) if active else 1.0) - unit[quantity]
        power[node[unit.bus]] += (
            change.to_numpy() * (1 if active else 1j) * (1 if table == "sgen" else -1) / net.sn_mva
        )
    rest, voltage = np.setdiff1d(np.arange(len(start)), slack), np.tile(start[:, None], len(samples))
    impedance = np.linalg.inv(ybus[np.ix_(rest, rest)])
    for _ in range(30):
        voltage[rest] = impedance @ (
            (power[rest] / voltage[rest]).conj() - ybus[np.ix_(rest, slack)] @ voltage[slack]
        )
    return np.abs(voltage[node[net.bus.index]]).T
