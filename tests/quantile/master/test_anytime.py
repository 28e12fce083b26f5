"""Wherever a solve is stopped, its point meets the condition and its bound is valid."""

import logging
import signal

import networkx as nx
import numpy as np
import pytest
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from gridro.clock import Clock
from gridro.quantile import loop
from gridro.quantile.api import solve_qcqp
from gridro.quantile.master import anytime
from gridro.quantile.separation.bigm import printed_mip
from gridro.quantile.separation.budget import Budget
from gridro.quantile.synthetic import paper_instance, paper_samples
from tests.quantile.oracle import listed_bound, meets, random_instance, values_at

INSTANCES = {
    "tree": (*paper_instance(9, 0), paper_samples(9, 9, 0)),
    "mesh": random_instance(nx.cycle_graph(4), "complex", 6, 9, 2),
}


def check(result, instance, best):
    objective, constraints, samples = instance
    assert result.status in ("feasible", "optimal")
    assert meets(constraints, samples, result.k, result.x, result.method)
    assert values_at([objective], result.x)[0] == pytest.approx(result.objective)
    assert result.lower_bound <= best + 1e-5 * abs(best)
    assert result.status == "feasible" or result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "method", "separation"),
    [
        ("tree", "dro", "tuned"),
        ("tree", "dro", "mip"),
        ("tree", "joint", "tuned"),
        ("mesh", "dro", "tuned"),
    ],
)
def test_time_can_run_out_at_any_step(name, method, separation, monkeypatch):
    """Time is counted in looks at the clock, so the stops do not depend on the machine."""
    instance, looks = INSTANCES[name], 0
    best = listed_bound(*instance, 6, method)

    def left(_):
        nonlocal looks
        looks -= 1
        return 100.0 if looks >= 0 else 0.0

    monkeypatch.setattr(Clock, "left", property(left))
    looks = plenty = 10**9
    check(solve_qcqp(*instance, k=6, method=method, separation=separation), instance, best)
    statuses = []
    for allowed in np.unique(np.geomspace(1, plenty - looks, 20).astype(int)):
        looks = allowed
        result = solve_qcqp(*instance, k=6, method=method, separation=separation)
        statuses.append(result.status)
        if result.x is None:
            assert set(statuses) == {"failed"}
            assert "time ran out" in result.message
        else:
            check(result, instance, best)
    assert "feasible" in statuses


@pytest.mark.parametrize("work", [1e4, 1e6])
def test_a_proof_that_runs_out_of_work_leaves_a_safe_point(work, monkeypatch):
    monkeypatch.setattr(loop, "_FIRST_WORK", work)
    instance = INSTANCES["tree"]
    result = solve_qcqp(*instance, k=6)
    check(result, instance, listed_bound(*instance, 6))
    tail_means = np.sort(instance[2], axis=0)[5:].mean(axis=0, keepdims=True)
    assert result.objective < listed_bound(*instance[:2], tail_means, 1) - 1e-3


@pytest.mark.parametrize("separation", ["tuned", "printed"])
def test_ctrl_c_returns_the_safe_point(separation, caplog):
    def press_at_the_first_cut(record):
        if record.getMessage().startswith("Bound"):
            signal.raise_signal(signal.SIGINT)
        return True

    instance, log = INSTANCES["tree"], logging.getLogger("gridro")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    log.addFilter(press_at_the_first_cut)
    try:
        with caplog.at_level(logging.INFO, "gridro"):
            result = solve_qcqp(*instance, k=6, separation=separation)
    finally:
        log.removeFilter(press_at_the_first_cut)
        after = signal.signal(signal.SIGINT, before)
    assert (result.status, after) == ("feasible", signal.default_int_handler)
    assert result.termination == "interrupted"
    assert "time" not in repr(result)
    assert [r.getMessage()[:11] for r in caplog.records if r.levelno == logging.WARNING] == ["Interrupted"]
    check(result, instance, listed_bound(*instance, 6))


@pytest.mark.parametrize("method", ["dro", "naive", "joint"])
def test_even_the_shortest_time_limit_gives_a_safe_point(method, monkeypatch):
    monkeypatch.setattr(anytime, "_GRACE", 60.0)  # so that a busy machine changes nothing
    instance = INSTANCES["tree"]
    result = solve_qcqp(*instance, k=6, method=method, time_limit=1e-9)
    check(result, instance, listed_bound(*instance, 6, method))


def test_a_time_limit_keeps_a_stalled_search_going(monkeypatch):
    monkeypatch.setattr(loop, "_FIRST_WORK", 1e4)
    stalled = solve_qcqp(*INSTANCES["tree"], k=6)
    assert stalled.status == "feasible"
    assert "Give a time limit" in stalled.notes[0]
    assert solve_qcqp(*INSTANCES["tree"], k=6, time_limit=600).status == "optimal"


def test_an_interrupted_program_stops_without_a_warning(monkeypatch, caplog):
    looks = []
    monkeypatch.setattr(Clock, "expired", property(lambda _: looks.append(1) or len(looks) > 2))
    printed_mip(np.random.default_rng(0).normal(size=(60, 20)), 30, Budget(Clock()))
    assert 2 < len(looks) < 50
    assert [record for record in caplog.records if record.levelno >= logging.WARNING] == []


@pytest.mark.parametrize(("method", "separation"), [("dro", "mip"), ("dro", "printed"), ("joint", "tuned")])
def test_a_failure_of_highs_is_neither_a_proof_nor_convergence(method, separation, monkeypatch, caplog):
    honest = Highs.solve

    def failing(*arguments, **options):
        results = honest(*arguments, **options)
        results.termination_condition, results.objective_bound = TerminationCondition.error, 1e3
        return results

    monkeypatch.setattr(Highs, "solve", failing)
    instance = INSTANCES["tree"]
    result = solve_qcqp(*instance, k=6, method=method, separation=separation)
    check(result, instance, listed_bound(*instance, 6, method))
    assert (result.status, result.termination) == ("feasible", "solver_failed")
    assert result.algorithm["failed_lps"] > 0
    assert "failed in HiGHS" in caplog.text
