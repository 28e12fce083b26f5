"""Rows keep their context, and a rule with a state gives one answer however the rows are cut up."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.signal import lfilter

import gridro
from gridro.api.inputs import read_grid
from gridro.evaluation.bounds import rate_lower_bound
from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import Operation, build_case
from gridro.grid.controls.choice import RULES, RuleKind
from gridro.grid.controls.rule import Parameters, Rule, each_or_all
from gridro.grid.flows import solve_base_case
from gridro.grid.gradients import rule_effects
from gridro.grid.powerflow import engine
from gridro.grid.scenarios.injections import Injections
from gridro.grid.scenarios.splitting import split_blocks
from gridro.grid.scenarios.times import blocks_of
from gridro.grid.setpoints import own_setpoints
from gridro.io.tables import read_samples
from tests.grid.reference import line_net

PV, LOSS, HIGHEST = "sgen.0.p_mw", 0.1, 1.025
REST = 2.0  # MW, the average with which the rule starts


class Smooth(Rule):
    """A store makes the plant's feed-in a moving average, and loses a part of what it moves."""

    name = "smooth"

    def __init__(self, scope, variant):
        element = scope.grid.units.element
        self.units, self.plant = np.flatnonzero(element == "storage"), np.flatnonzero(element == "sgen")
        none, most = np.zeros(1), np.full(1, 0.9)
        self.parameters = Parameters(none, most, none, none, most, (each_or_all(1, equal=False),))

    def run(self, values, steps, power):
        given, memory = power(self.plant)[0].real, values[0] ** steps.hours
        runs = np.split(given, np.flatnonzero(steps.restarts)[1:])
        fed = [lfilter([1 - memory], [1, -memory], run, zi=[memory * REST])[0] for run in runs]
        stored = given - np.concatenate(fed)
        return (stored + LOSS * np.abs(stored))[None]

    def settings(self, values):
        return {("storage", 0): {"memory": values[0]}}

    def values_from(self, settings):
        return np.array([settings["storage", 0]["memory"]])


@pytest.fixture(autouse=True)
def smooth(monkeypatch):
    monkeypatch.setitem(RULES, "smooth", RuleKind(Smooth))


@pytest.fixture(scope="module")
def net():
    net = line_net(km=10.0)
    net.bus["max_vm_pu"] = HIGHEST
    pp.create_sgen(net, 1, 3.0)
    pp.create_storage(net, 1, 0.0, 10.0)
    return net


@pytest.fixture(scope="module")
def most_mw(net):
    """The feed-in at which the voltage reaches its limit, by runpp."""

    def excess(mw):
        other = line_net(km=10.0)
        pp.create_sgen(other, 1, mw)
        pp.runpp(other, numba=False)
        return other.res_bus.vm_pu[1] - HIGHEST - 1e-7

    return brentq(excess, 1.0, 6.0, xtol=1e-8)


def hours(days, seed=0):
    """Rows out of order, with every tenth day missing."""
    rng, times = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=24 * days, freq="h")
    table = pd.DataFrame({"time": times, PV: rng.uniform(1.0, 4.2, len(times))})
    return table[times.dayofyear % 10 > 0].sample(frac=1.0, random_state=seed).reset_index(drop=True)


def fed_in(table, memory):
    """Each row's feed-in, by a plain loop through time."""
    fed, average, before = np.empty(len(table)), 0.0, None
    for row, time, given in table.sort_values("time")[["time", PV]].itertuples():
        follows = before is not None and time - before == pd.Timedelta(hours=1)
        average, before = memory * (average if follows else REST) + (1 - memory) * given, time
        fed[row] = average - LOSS * abs(given - average)
    return fed


def memory_of(result):
    return next(row["memory"] for row in result.to_dict()["setpoints"] if row["element"] == "storage")


def case_and_point(net, table, memory):
    grid = read_grid(net)
    case = build_case(grid, read_samples(table, grid), Operation(controls=("smooth",)))
    return case, solve_base_case(case, own_setpoints(grid, np.array([memory])))


def test_subsets_keep_their_times_and_blocks(net):
    table, rows = hours(4), np.array([70, 3, 3, 41])
    whole = case_and_point(net, table, 0.5)[0].injections.in_blocks(np.arange(96) // 24)
    part = whole.take(rows).take(slice(1, None))
    for each in (part, part.with_values(2 * part.values)):
        assert np.array_equal(each.times, table["time"].to_numpy()[rows[1:]])
        assert each.block.tolist() == [0, 0, 1]
    assert part.series.steps.hours == 1.0 and whole.at_mean.times is None


@pytest.mark.parametrize("block_size", [16, 1000])
def test_neither_blocks_nor_subsets_change_what_the_rule_does(net, block_size, monkeypatch):
    monkeypatch.setattr(engine, "block_size", lambda _: block_size)
    table, rows = hours(12), np.random.default_rng(1).choice(264, 50)
    case, point = case_and_point(net, table, 0.6)
    plain = gridro.power_flow(net, pd.DataFrame({PV: fed_in(table, 0.6)})).vm_pu[1].to_numpy()
    for chosen in (slice(None), rows):
        solved = scenario_flows(case.on(case.injections.take(chosen)), point).states[0]
        assert np.abs(solved.states.voltage[1]) == pytest.approx(plain[chosen], abs=1e-8)

    (secant,) = rule_effects(case, solved, np.array([0.7]), np.array([0.5]))
    assert -secant.change[0] == pytest.approx((fed_in(table, 0.7) - fed_in(table, 0.5))[rows])
    halves = sp.csr_array(np.eye(50)[:25] + np.eye(50)[25:]) / 2
    mixture = case.schedule(point.setpoints, case.injections.take(rows).mixed(halves))
    stored = (table[PV].to_numpy() - fed_in(table, 0.6))[rows]
    assert mixture.scheduled(secant.units)[0] == pytest.approx(halves @ stored)


def test_a_search_on_working_sets_tunes_the_rule_and_validate_agrees(net, most_mw, monkeypatch, tmp_path):
    table, other, subsets, take = hours(100), hours(20, seed=1), [], Injections.take

    def spy(self, rows, weights=None):
        subsets.append(weights is not None)
        return take(self, rows, weights)

    monkeypatch.setattr(Injections, "take", spy)
    gridro.solve(net, table, k=2100, controls="smooth", out=tmp_path)
    result = gridro.load_result(tmp_path)
    memory = memory_of(result)
    assert result.status == "feasible" and any(subsets)
    assert (fed_in(table, memory) <= most_mw).sum() >= 2100 > (fed_in(table, memory - 0.01) <= most_mw).sum()
    assert result.validate(other)["joint_rate"] == (fed_in(other, memory) <= most_mw).mean()
    plain = gridro.power_flow(net, pd.DataFrame({PV: fed_in(other, memory)})).vm_pu.to_numpy()
    assert result.power_flow(other).vm_pu.to_numpy() == pytest.approx(plain, abs=1e-8)


def test_a_certificate_runs_through_the_whole_series_and_counts_testing_days(net, most_mw, monkeypatch):
    table, lengths, run = hours(150), set(), Smooth.run
    monkeypatch.setattr(Smooth, "run", lambda *given: lengths.add(len(given[2].order)) or run(*given))
    result = gridro.solve(net, table, reliability=0.9, controls="smooth", certify=True)
    samples = read_samples(table, read_grid(net))
    testing = split_blocks(samples, blocks_of(samples), 0.65, 0)[1]
    days, holds = blocks_of(samples).take(testing), fed_in(table, memory_of(result)) <= most_mw
    assert lengths == {len(table) - len(testing), len(table)}
    assert result.certificate["certified"] and result.certificate["samples"] == len(testing)
    assert 0.9 <= rate_lower_bound(np.bincount(days.labels, holds[testing]), days.sizes, 0.95) < 0.95
    assert result.to_dict()["training"]["joint_rate"] == holds.mean()


def test_a_rule_with_a_state_needs_times(net):
    with pytest.raises(gridro.InputError, match="needs the samples' times"):
        gridro.solve(net, hours(4).drop(columns="time"), k=90, controls="smooth")
