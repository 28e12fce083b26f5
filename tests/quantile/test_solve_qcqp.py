"""`solve_qcqp` against reference values and the listing of all subsets."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from gridro.qcqp.matrices import read_matrices
from gridro.quantile.api import solve_qcqp
from gridro.quantile.loop import solve_quantile
from gridro.quantile.synthetic import paper_instance, paper_samples
from tests.quantile.oracle import listed_bound, meets, random_instance, values_at

METHODS = ("naive", "dro", "joint")
FORESTS = {
    "tree": nx.random_labeled_tree(6, seed=1),
    "disconnected": nx.disjoint_union_all([nx.path_graph(3), nx.empty_graph(1), nx.star_graph(2)]),
    "no edges": nx.empty_graph(3),
    "one node": nx.empty_graph(1),
}


@pytest.fixture(scope="module")
def tree():
    with np.load(Path(__file__).parents[1] / "data" / "tree-20.npz") as data:
        return data["objective"], data["constraints"], data["samples"]


@pytest.mark.parametrize(
    ("count", "k", "naive", "dro"),
    [
        (20, 5, -62.9310, -40.8088),
        (20, 10, -39.6801, -32.9204),
        (20, 16, -20.3529, -18.4896),
        (20, 18, -13.6283, -12.3874),
        (50, 45, -11.6813, -11.4612),
        (100, 90, -9.6821, -9.5632),
    ],
)
def test_reference_values(tree, count, k, naive, dro):
    objective, constraints, samples = tree
    for method, expected in (("naive", naive), ("dro", dro)):
        result = solve_qcqp(objective, constraints, samples[:count], k=k, method=method)
        assert (result.status, result.k, result.samples) == ("optimal", k, count)
        optimum = pytest.approx(expected, abs=1e-6 * abs(expected) + 5e-5)  # the reference is rounded
        assert result.objective == optimum
        assert result.lower_bound == optimum
        assert values_at([objective], result.x)[0] == pytest.approx(result.objective, abs=1e-8)
        listable = method == "dro" and count == 20 and k >= 18
        assert meets(constraints, samples[:count], k, result.x, "dro" if listable else "naive")


def check_against_listing(instance, k, method, exact=True, **options):
    objective, constraints, samples = instance
    result, bound = solve_qcqp(*instance, k=k, method=method, **options), listed_bound(*instance, k, method)
    assert meets(constraints, samples, k, result.x, method)
    assert values_at([objective], result.x)[0] == pytest.approx(result.objective, abs=1e-8)
    assert result.lower_bound == pytest.approx(bound, rel=1e-5, abs=1e-5)
    assert result.status == "optimal" or (result.status == "feasible" and not exact)
    if result.status == "optimal":
        assert result.objective == pytest.approx(bound, rel=1e-5, abs=1e-5)
    return result


@pytest.mark.parametrize("kind", ["real", "half-plane"])
@pytest.mark.parametrize("graph", FORESTS)
def test_forests_match_the_listing(graph, kind):
    for seed, k in enumerate([1, 3, 4, 6, 7]):
        instance = random_instance(FORESTS[graph], kind, 5, 7, seed)
        check_against_listing(instance, k, "dro")
    for method in ("naive", "joint"):
        check_against_listing(instance, 5, method)


@pytest.mark.parametrize("graph", [nx.cycle_graph(5), nx.complete_graph(4), nx.path_graph(4)], ids=str)
def test_without_exactness_the_point_is_safe_and_the_bound_is_the_listed_one(graph):
    for seed, method in enumerate(["dro", "dro", "dro", "naive", "joint"]):
        check_against_listing(random_instance(graph, "complex", 6, 6, seed), 4, method, exact=False)


def test_an_inexact_relaxation_is_reported_with_its_gap():
    # Each Pauli form is held near zero. X = I does that, but their squares add up to |x|⁴ for any x.
    paulis = [np.array(m) for m in ([[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]])]
    constraints = [*paulis, *(-m for m in paulis), -np.eye(2)]
    samples = np.column_stack([-np.random.default_rng(0).uniform(0.1, 0.3, (6, 6)), np.full(6, -2.0)])
    result = check_against_listing((-np.eye(2), constraints, samples), 4, "dro", exact=False)
    assert (result.status, result.exact) == ("feasible", False)
    assert -0.3 * 3**0.5 <= result.objective <= -0.1 * 3**0.5
    assert "not exact" in repr(result)


@pytest.mark.parametrize("separation", ["tuned", "mip", "printed"])
def test_every_separation_reaches_the_listed_optimum(separation):
    for seed in range(2):
        instance = (*paper_instance(6, seed), paper_samples(6, 8, seed))
        result = check_against_listing(instance, 5, "dro", separation=separation)
        assert result.objective > solve_qcqp(*instance, k=5, method="naive").objective + 1e-3
        assert (result.algorithm["mip_solves"] > 0) == (separation != "tuned")
        assert min(result.algorithm[count] for count in ("rounds", "cuts", "sdp_steps")) > 0
        assert result.algorithm["termination"] == result.termination == "converged"


@pytest.mark.parametrize("method", METHODS)
def test_local_masters_give_a_safe_point_and_no_bound(method):
    objective, constraints, samples = random_instance(FORESTS["tree"], "half-plane", 4, 7, 3)
    result = solve_quantile(*read_matrices(objective, constraints), samples, 5, method=method, master="ipopt")
    assert (result.status, result.lower_bound, result.exact) == ("feasible", None, False)
    assert meets(constraints, samples, 5, result.x, method)
    assert result.objective == pytest.approx(
        listed_bound(objective, constraints, samples, 5, method), rel=1e-4
    )
    assert result.algorithm["ipopt_steps"] > result.algorithm["sdp_steps"] == 0


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method, size):
    objective, constraints, samples = random_instance(FORESTS["tree"], "half-plane", 4, 7, 3)
    scales, price = np.geomspace(1e-6, 1e6, 5), 1e3 / size**0.5
    scaled = [scale * matrix for scale, matrix in zip(scales, constraints, strict=True)]
    result = solve_qcqp(price * objective, scaled, size * scales * samples, k=5, method=method)
    expected = price * size * listed_bound(objective, constraints, samples, 5, method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=1e-5)
    assert meets(constraints, samples, 5, result.x / size**0.5, method)


@pytest.mark.parametrize("wild", [1e9, -1e9])
@pytest.mark.parametrize("method", METHODS)
def test_one_wild_sample_does_not_loosen_the_tolerance(method, wild):
    constraints, samples = [*map(np.diag, np.eye(2))], np.random.default_rng(0).uniform(1, 2, (9, 2))
    samples[0] = wild
    result = solve_qcqp(np.eye(2), constraints, samples, k=7, method=method)
    # Such a sample is always broken or always kept, so the others decide.
    rest, k = samples[1:], 7 if wild > 0 else 6
    assert meets(constraints, rest, k, result.x, method)
    assert result.objective == pytest.approx(listed_bound(np.eye(2), constraints, rest, k, method), rel=1e-5)


@pytest.mark.parametrize("noise", [0.0, 1e-14, 1e-6])
def test_rare_spikes_over_next_to_nothing(noise):
    rng = np.random.default_rng(1)
    samples = noise * rng.normal(size=(10, 4)) + (rng.random((10, 4)) < 0.2) * rng.uniform(1, 2, (10, 4))
    for method in METHODS:
        check_against_listing((np.eye(4), [*map(np.diag, np.eye(4))], samples), 8, method)


@pytest.mark.parametrize("form", [sp.csr_array, sp.coo_matrix, sp.dok_array, np.ndarray.tolist])
def test_sparse_matrices_and_lists_give_the_dense_answer(form):
    objective, constraints, samples = random_instance(FORESTS["tree"], "half-plane", 3, 6, 0)
    result = solve_qcqp(form(objective), map(form, constraints), samples.tolist(), k=4)
    assert result.objective == pytest.approx(solve_qcqp(objective, constraints, samples, k=4).objective)


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_problems(method):
    eye, zero, rising = np.eye(2), np.zeros((2, 2)), np.arange(1.0, 6.0)
    for objective, constraints, samples, expected in [
        (eye, [eye], rising, 3.0),  # one row, given as a vector
        (eye, [eye], -rising, 0.0),  # x = 0 is best
        (zero, [eye], rising, 0.0),  # no cost
        (eye, [eye, zero], np.column_stack([rising, -rising]), 3.0),  # an empty row
        (-eye, [eye, -eye], np.tile([2.0, -2.0], (5, 1)), -2.0),  # an equality, and no spread
        (eye, [eye, eye], np.zeros((5, 2)), 0.0),
    ]:
        result = solve_qcqp(objective, constraints, samples, k=3, method=method)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(expected, abs=1e-5)
        assert meets(constraints, samples.reshape(5, -1), 3, result.x, method)


@pytest.mark.parametrize("method", METHODS)
def test_infeasible_and_unbounded_are_statuses(method):
    eye, samples = np.eye(2), np.random.default_rng(0).uniform(1, 2, (6, 2))
    infeasible = solve_qcqp(eye, [eye, -eye], samples, k=4, method=method)
    assert (infeasible.status, infeasible.x, infeasible.objective) == ("infeasible", None, None)
    unbounded = solve_qcqp(-eye, [eye, eye], samples, k=4, method=method)
    assert (infeasible.termination, unbounded.termination) == ("infeasible", "unbounded")
    assert (unbounded.status, unbounded.x, unbounded.lower_bound) == ("failed", None, None)
    assert "unbounded" in unbounded.message


def test_each_method_can_be_infeasible_where_the_weaker_one_is_not():
    # Each sample needs 1 at one node. Naive needs a total of 0, DRO 3/2, and joint 2.
    constraints = [*map(np.diag, np.eye(3)), -np.eye(3)]
    for most, solved in [(1.0, ["naive"]), (1.75, ["naive", "dro"]), (2.5, METHODS)]:
        samples = np.column_stack([np.eye(3), np.full(3, -most)])
        for method, cost in zip(METHODS, [0.0, 1.5, 2.0], strict=True):
            result = solve_qcqp(np.eye(3), constraints, samples, k=2, method=method)
            assert result.status == ("optimal" if method in solved else "infeasible")
            assert result.objective == (pytest.approx(cost, abs=1e-5) if method in solved else None)


def test_the_same_seed_gives_the_same_point(tree):
    first, second = (solve_qcqp(*tree[:2], tree[2][:20], k=17, seed=3) for _ in range(2))
    assert np.array_equal(first.x, second.x)
