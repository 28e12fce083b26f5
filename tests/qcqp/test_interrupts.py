"""Ctrl-C stops each solver in the middle of its work."""

import os
import signal
import threading

import clarabel
import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from gridro.clock import Clock, time_budget
from gridro.conic.solver import Solver
from gridro.qcqp.local import solve_locally
from gridro.qcqp.matrices import read_matrices
from gridro.qcqp.relaxation import relax
from gridro.qcqp.solve import recover_solution


def max_cut(nodes):
    problem, _ = read_matrices(nx.adjacency_matrix(nx.random_regular_graph(3, nodes, seed=0)), [])
    return problem.with_rows(sp.eye_array(problem.width, format="csr")[:nodes], 1.0, 1.0)


@pytest.fixture
def iterations(monkeypatch):
    """Press Ctrl-C in Clarabel's second iteration. Gives a wait for its end, which returns their number."""
    solver_class, ended, counts = clarabel.DefaultSolver, threading.Event(), []

    class Interrupting:
        def __init__(self, *data):
            self.solver = solver_class(*data)

        def set_termination_callback(self, stop):
            def press(info):
                if info.iterations == 2:
                    os.kill(os.getpid(), signal.SIGINT)
                    for _ in range(1000):  # as if this iteration took long
                        if stop(info) or ended.wait(0.01):
                            break
                return stop(info)

            self.solver.set_termination_callback(press)

        def solve(self):
            found = self.solver.solve()
            counts.append(found.iterations)
            ended.set()
            return found

    monkeypatch.setattr(clarabel, "DefaultSolver", Interrupting)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: ended.wait(20) and counts
    signal.signal(signal.SIGINT, before)


def test_clarabel_stops_and_no_time_out_is_blamed(iterations):
    problem = max_cut(2000)
    with time_budget(None) as clock:
        solution = recover_solution(problem, relax(problem, clock=clock, kind="soc"), clock=clock)
    assert iterations() == [2]
    assert "interrupted" in solution.message


def test_clarabel_stops_under_cvxpy_too(iterations):
    x = cp.Variable(3000)
    with time_budget(None) as clock:
        status = Solver(clock=clock).solve_model(
            cp.Problem(cp.Minimize(cp.norm(x - np.arange(3000))), [x <= 5])
        )
    assert (status, iterations()) == ("time", [2])


def test_ipopt_stops(monkeypatch):
    problem, clock, start = max_cut(20), Clock(), np.exp(1j * np.arange(20))
    assert solve_locally(problem, start, np.zeros(0), clock).converged
    looks = []
    monkeypatch.setattr(clock.interrupted, "is_set", lambda: looks.append(1) or len(looks) > 4)
    assert not solve_locally(problem, start, np.zeros(0), clock).converged
    assert len(looks) == 5
