"""Sweeps and exactness studies of a GraphQCQP, against closed forms and the same study of the grid."""

import json

import networkx as nx
import numpy as np
import pandapower.networks as pn
import pytest

import gridro
from gridro import GraphQCQP, InputError

RNG = np.random.default_rng(0)
LEAST, MOST, FRESH_LEAST, FRESH_MOST = (
    RNG.uniform(low, low + 1, count) for low, count in ((1, 20), (3, 20), (1, 500), (3, 500))
)


def two_nodes(unit=1.0):
    """|a|² is as small as its sampled floor allows, and |b|² as large as its sampled ceiling."""
    problem = GraphQCQP(nx.path_graph("ab"))
    problem.minimize(nodes={"a": unit, "b": -unit})
    problem.add_constraint("floor", nodes={"a": 1.0}, lower=LEAST, upper=9.0)
    problem.add_constraint("ceiling", nodes={"b": 1.0}, upper=MOST)
    return problem


def test_a_sweep_has_the_order_statistics_and_their_rates(tmp_path):
    holdout = {"ceiling": FRESH_MOST, "floor": FRESH_LEAST}
    table = gridro.sweep(two_nodes(), holdout=holdout, k=[15, 18], method="naive", out=tmp_path)
    for row in table.itertuples():
        floor, ceiling = np.sort(LEAST)[row.k - 1], np.sort(MOST)[-row.k]
        above, below = floor >= FRESH_LEAST, ceiling <= FRESH_MOST
        assert row.objective == pytest.approx(floor - ceiling, rel=1e-6)
        assert row.worst_limit_rate == min(above.mean(), below.mean())
        assert row.joint_rate == (above & below).mean()
    assert len(json.loads((tmp_path / "sweep.json").read_text())["rows"]) == 2


def test_a_saved_point_is_reused_only_for_the_same_rows(tmp_path):
    problem, options = two_nodes(), {"holdout": 0.25, "k": 12, "method": "naive", "out": tmp_path}
    gridro.sweep(problem, **options)
    assert gridro.sweep(problem, **options).attrs["reused"] == 1
    problem.add_constraint("more", nodes={"a": 1.0}, lower=5.0)
    changed = gridro.sweep(problem, **options)
    assert changed.attrs["reused"] == 0 and changed.objective[0] > 1


def test_a_row_with_two_sampled_sides_takes_a_pair():
    problem = GraphQCQP(nx.path_graph("ab"))
    problem.minimize(nodes={"a": 1.0, "b": 1.0})
    problem.add_constraint("band", nodes={"a": 1.0}, lower=LEAST, upper=MOST)
    table = gridro.sweep(problem, holdout={"band": (FRESH_LEAST, FRESH_MOST - 1.5)}, k=20, method="dro")
    level = LEAST.max()
    assert table.joint_rate[0] == ((level >= FRESH_LEAST) & (level <= FRESH_MOST - 1.5)).mean()
    with pytest.raises(InputError, match="Give a pair"):
        gridro.sweep(problem, holdout={"band": FRESH_LEAST})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs a holdout"),
        ({"holdout": {"floor": FRESH_LEAST}}, "no samples for 'ceiling'"),
        ({"holdout": {"floor": LEAST, "ceiling": MOST, "roof": MOST}}, "no sampled row 'roof'"),
        ({"holdout": {"floor": LEAST, "ceiling": FRESH_MOST}}, "'floor' has 20.*'ceiling' has 500"),
        ({"holdout": {"floor": 1.0, "ceiling": 3.0}}, "one number"),
        ({"holdout": {"floor": LEAST * np.nan, "ceiling": MOST}}, "'floor' holds NaN"),
        ({"holdout": 0.3, "samples": "lv-rural"}, "brings its own samples"),
        ({"holdout": 0.3, "certify": True}, "is no grid"),
        ({"holdout": 0.3, "method": "moment"}, "moment"),
    ],
)
def test_what_a_sweep_refuses(options, words):
    with pytest.raises(InputError, match=words):
        gridro.sweep(two_nodes(), **options)


def test_the_studies_of_a_built_feeder_are_those_of_its_supply_model():
    net = pn.case33bw()
    samples, fresh = (0.8 * gridro.make_samples(net, count, seed=count) for count in (30, 200))
    problem, options = gridro.build_qcqp(net, samples), {"k": [26, 30], "method": "naive"}
    ours = gridro.sweep(problem, holdout=gridro.build_qcqp(net, fresh), **options)
    grids = gridro.sweep(net, samples, holdout=fresh, model="supply", **options)
    for column in ("objective", "worst_limit_rate", "joint_rate"):
        assert ours[column].to_numpy(float) == pytest.approx(grids[column].to_numpy(float), rel=1e-6)
    case, grid = gridro.exactness(problem).iloc[0], gridro.exactness(net, samples, model="supply").iloc[0]
    assert case["exact"] and case["guaranteed"] == grid["guaranteed"]
    assert case["objective"] == pytest.approx(grid["objective"], rel=1e-6)


@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_exactness_is_measured_at_the_mean_or_at_k(unit, tmp_path):
    at_mean = gridro.exactness(two_nodes(unit), out=tmp_path).iloc[0]
    assert at_mean["guaranteed"] and at_mean["exact"] and (tmp_path / "exactness.html").exists()
    assert at_mean["objective"] == pytest.approx(unit * (LEAST.mean() - MOST.mean()), rel=1e-6)
    at_k = gridro.exactness(two_nodes(unit), k=20).iloc[0]
    assert at_k["lower_bound"] == pytest.approx(unit * (LEAST.max() - MOST.min()), rel=1e-6)


def test_a_frustrated_cycle_with_no_samples_is_not_exact():
    """The relaxation of four unit phases with all three signs of coupling, as in max-cut over phases."""
    graph = nx.complete_graph(4)
    problem = GraphQCQP(graph)
    couplings = {(0, 1): 1, (0, 2): 1, (0, 3): 1, (1, 2): 1j, (2, 3): 1j, (3, 1): 1j}
    problem.minimize(edges=couplings)
    for node in graph:
        problem.add_constraint(f"size {node}", nodes={node: 1.0}, lower=1.0, upper=1.0)
    case = gridro.exactness(problem).iloc[0]
    phases = np.exp(1j * np.stack(np.meshgrid(0, *[np.linspace(0, 2 * np.pi, 121)] * 3)))
    least = sum(2 * (phases[u].conj() * w * phases[v]).real for (u, v), w in couplings.items()).min()
    assert case["cycles"] == 3 and not case["guaranteed"] and not case["exact"]
    assert case["objective"] == pytest.approx(least, rel=1e-3) and case["lower_bound"] < least - 0.1
    assert problem.solve().rank > 0.1


def test_an_exact_result_of_high_rank_says_why():
    """Nothing ties the phases of the two nodes, so the solver returns the mixture of them all."""
    problem = two_nodes()
    problem.add_constraint("loose", edges={("a", "b"): 1.0}, lower=-50.0)
    result = problem.solve(k=18, method="naive")
    assert result.exact and result.rank > 0.1 and "several optima" in repr(result)
    assert "several optima" in gridro.exactness(problem).reason[0]
    problem.minimize(nodes={"a": 3.0}, edges={("a", "b"): -0.5})
    assert problem.solve(k=18, method="naive").rank < 1e-5
