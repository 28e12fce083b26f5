"""Each layer of separation against the listing of all subsets."""

import numpy as np
import pytest

from gridro.algorithm import Tally
from gridro.clock import Clock
from gridro.quantile.separation import proof
from gridro.quantile.separation.bigm import printed_mip, tightened_mip
from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.certificate import certifies, safe_thresholds, safe_weights
from gridro.quantile.separation.games import solve_games
from gridro.quantile.separation.layers import TOLERANCE, separate
from gridro.quantile.separation.screening import WeightRegion, screen
from gridro.quantile.separation.subsets import search_subsets
from tests.quantile.oracle import awkward_samples, game_value, worst_value


def breaks(margins, weights, k):
    """Whether there are weightings, and each keeps fewer than k samples."""
    return len(weights) > 0 and (weights >= 0).all() and ((weights @ margins.T >= 0).sum(axis=1) < k).all()


@pytest.fixture(scope="module")
def borderline():
    """Margins just on either side of the condition, with k and whether it holds."""
    cases = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        count = rng.integers(3, 12)
        k = [1, count, *rng.integers(1, count, 4)][seed % 6]
        samples = awkward_samples(rng, count, rng.integers(1, 9))
        margins = np.sort(samples, axis=0)[k - 1] + rng.uniform(0, 0.3, samples.shape[1]) - samples
        # Raising every margin raises every game's value by as much.
        margins -= worst_value(margins, k)
        room = 10 ** rng.uniform(-5, -1)
        cases += [(margins + room, k, True), (margins - room, k, False)]
    return cases


def test_verdicts_at_any_scale_of_the_rows(borderline):
    rng = np.random.default_rng(0)
    for margins, k, holds in borderline:
        for scales in (1.0, 10.0 ** rng.integers(-6, 7, margins.shape[1])):
            found = separate(margins * scales, k, Budget(Clock()))
            assert found.holds is holds
            assert holds or breaks(margins * scales, found.weights, k)


@pytest.mark.parametrize("method", ["mip", "printed"])
def test_the_big_m_programs_decide_whenever_a_sample_is_broken(borderline, method):
    one_broken = np.array([[-1.0, 1.0], [1.0, 1.0], [2.0, 1.0]])
    for margins, k, holds in [*borderline[:36], (one_broken, 2, True), (one_broken, 3, False)]:
        tally = Tally()
        found = separate(margins, k, Budget(Clock(), tally=tally), method=method)
        assert found.holds is holds
        assert holds or breaks(margins, found.weights, k)
        assert (tally.mip_solves > 0) == (margins < 0).any()
    assert separate(one_broken, 2, Budget(Clock(0.0)), method=method).holds is None


@pytest.mark.parametrize("seed", range(4))
def test_a_margin_of_exactly_zero_counts_as_kept(seed):
    rng, verdicts = np.random.default_rng(seed), set()
    for _ in range(40):
        count = rng.integers(1, 9)
        k, samples = rng.integers(1, count + 1), awkward_samples(rng, count, rng.integers(1, 6)).round()
        margins = np.sort(samples, axis=0)[k - 1] - samples
        holds = bool(worst_value(margins, k) > -1e-9)
        assert (
            separate(margins * 10.0 ** rng.integers(-6, 7, margins.shape[1]), k, Budget(Clock())).holds
            is holds
        )
        verdicts.add(holds)
    assert verdicts == {True, False}


def by_subsets(region, budget):
    finished, weights = search_subsets(region.margins, region.need, budget)
    return finished and len(weights) == 0, weights


@pytest.mark.parametrize("prover", [proof.prove, by_subsets, tightened_mip])
def test_each_proof_decides_without_the_search(borderline, prover):
    for margins, k, holds in borderline:
        cleared, weights = prover(WeightRegion.whole(margins, len(margins) - k + 1), Budget(Clock()))
        assert cleared == holds
        assert holds or any(breaks(margins, row[None], k) for row in weights)


def test_splitting_regions_decides_without_the_subsets(borderline, monkeypatch):
    monkeypatch.setattr(proof, "_suits_subsets", lambda _: False)
    for margins, k, holds in borderline:
        if margins.shape[1] <= 4:
            # A split can fall on a sample's zero, so raise the margins as `separate` does.
            region = WeightRegion.whole(margins + TOLERANCE, len(margins) - k + 1)
            cleared, weights = proof.prove(region, Budget(Clock()))
            assert cleared == holds
            assert holds or breaks(margins, weights, k)


def test_the_printed_program_finds_the_most_violated_weighting(borderline):
    for margins, k, _ in borderline[1:40:2]:
        margins, q = margins - 0.1, len(margins) - k + 1
        (weights,) = printed_mip(margins, q, Budget(Clock()))
        assert np.sort(margins @ weights)[q - 1] == pytest.approx(worst_value(margins, k), abs=1e-5)


def test_screening_keeps_the_answer(borderline):
    for margins, k, holds in borderline:
        region = screen(WeightRegion.whole(margins, len(margins) - k + 1))
        if region.need <= 0 or region.empty:
            assert region.empty == holds
        else:
            assert (worst_value(region.margins, len(region.samples) - region.need + 1) >= 0) == holds


def most_broken_by_two_rows(margins):
    """Try one weighting between each two neighbouring places where a sample changes sign."""
    places = np.sort(np.clip(np.append(margins[:, 0] / (margins[:, 0] - margins[:, 1]), [0, 1]), 0, 1))
    middles = np.unique((places[1:] + places[:-1]) / 2)
    return (margins @ np.array([1 - middles, middles]) < 0).sum(axis=0).max()


@pytest.mark.parametrize("seed", range(6))
def test_thousands_of_samples_of_rows_that_mix_two_factors(seed):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(3000, 2)) @ [[1.0, 0.6], [0.0, 0.8]]
    factors = 1.6 - factors / np.abs(factors).sum(axis=1, keepdims=True) ** 0.2
    margins = factors @ np.column_stack([np.eye(2), rng.random((2, 3))])
    k = len(margins) - most_broken_by_two_rows(factors)
    assert separate(margins, k, Budget(Clock())).holds is True
    assert breaks(margins, separate(margins, k + 1, Budget(Clock())).weights, k + 1)
    assert not proof.prove(WeightRegion.whole(margins, len(margins) - k), Budget(Clock()))[0]


def most_broken_by_three_rows(margins):
    """Try a weighting beside each corner where two samples' zero lines, or the simplex's sides, meet."""
    lines = np.vstack([margins[(margins < 0).any(axis=1)], np.eye(3)])
    i, j = np.triu_indices(len(lines), 1)
    systems = np.stack([lines[i], lines[j], np.ones((len(i), 3))], axis=1)
    sides = np.column_stack([np.where(len(lines) - 3 > np.array([i, j]).T, -1e-9, 1e-9), np.ones(len(i))])
    weights = np.linalg.solve(systems, sides[:, :, None])[:, :, 0]
    return (weights[(weights >= 0).all(axis=1)] @ margins.T < 0).sum(axis=1).max()


@pytest.mark.parametrize("prover", [proof.prove, by_subsets])
@pytest.mark.parametrize("seed", range(4))
def test_hundreds_of_open_samples_in_three_rows(prover, seed):
    rng = np.random.default_rng(seed)
    margins = 1.2 + 0.4 * seed - rng.normal(size=(900, 3)) - 0.5 * seed * rng.normal(size=(900, 1))
    most = most_broken_by_three_rows(margins)
    assert prover(WeightRegion.whole(margins + TOLERANCE, most + 1), Budget(Clock()))[0]
    cleared, weights = prover(WeightRegion.whole(margins + TOLERANCE, most), Budget(Clock()))
    assert not cleared
    assert breaks(margins, weights, len(margins) - most + 1)


@pytest.mark.parametrize(
    ("clock", "work", "prove"), [(Clock(), np.inf, False), (Clock(), 1e5, True), (Clock(0.0), np.inf, True)]
)
def test_a_limited_proof_is_undecided_rather_than_wrong(borderline, clock, work, prove):
    verdicts = [
        (separate(margins, k, Budget(clock, work), prove=prove).holds, holds)
        for margins, k, holds in borderline
    ]
    assert all(found in (None, holds) for found, holds in verdicts)
    assert any(found is None for found, _ in verdicts)


def test_games_match_a_linear_program():
    rng = np.random.default_rng(0)
    for shape in [(1, 1), (1, 5), (6, 1), (4, 7), (25, 12)]:
        stack = np.array([awkward_samples(rng, *shape) for _ in range(12)])
        games, values = solve_games(stack), [game_value(margins) for margins in stack]
        assert games.lower == pytest.approx(values, abs=1e-8)
        assert games.upper == pytest.approx(values, abs=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_certified_thresholds_meet_the_condition(seed):
    rng = np.random.default_rng(seed)
    samples, k = awkward_samples(rng, 9, 4), seed % 9 + 1
    tuned = safe_weights(np.sort(samples, axis=0)[k - 1] - samples, k, rng.random(4))
    for w in (np.ones(9), rng.random(9), tuned):
        margins = safe_thresholds(samples, k, w) - samples
        assert worst_value(margins, k) >= -1e-9
        assert certifies(margins + 1e-12, k, w)
        assert not certifies(margins - 1e-6, k, w)


def test_tuned_weights_beat_the_tail_mean():
    samples = np.random.default_rng(0).normal(size=(300, 10))
    tail_means, naive = np.sort(samples, axis=0)[284:].mean(axis=0), np.sort(samples, axis=0)[284]
    assert safe_thresholds(samples, 285, np.ones(300)) == pytest.approx(tail_means)
    tuned = safe_thresholds(samples, 285, safe_weights(naive - samples, 285, np.ones(10)))
    assert (tuned - naive).sum() < 0.7 * (tail_means - naive).sum()
