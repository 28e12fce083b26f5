"""Certificates, on a grid whose true rates are known in closed form."""

import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.stats import beta, binom

import gridro
from gridro.certify import dispatch as certify
from gridro.certify.path import CandidatePath
from gridro.certify.sequential import last_to_pass
from gridro.evaluation.bounds import rate_lower_bound

PEAK = 2.0  # MW of each plant, on a line that carries 1 MW
IMPEDANCE = 0.02  # p.u. of 1 MVA, for r and for x


def current(power):
    """In p.u., for MW at a power factor of one: the lower root of the two-bus power flow."""
    middle, squared = 1 + 2 * IMPEDANCE * power, 2 * IMPEDANCE**2
    return np.sqrt((middle - np.sqrt(middle**2 - 4 * squared * power**2)) / (2 * squared))


def loading(power):
    return current(power) / current(1.0)


def star(plants):
    """Each plant has a line of its own to the slack, so that its limit is one on the plant's power."""
    net = pp.create_empty_network()
    buses = pp.create_buses(net, plants + 1, 20.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 100.0)
    rating, ohms = current(1.0) / (20 * math.sqrt(3)), 400 * IMPEDANCE
    pp.create_lines_from_parameters(
        net, [0] * plants, buses[1:], 1.0, ohms, ohms, 0.0, rating, max_loading_percent=100.0
    )
    pp.create_sgens(net, buses[1:], 1.0, controllable=True, min_q_mvar=0.0, max_q_mvar=0.0)
    return net


@pytest.fixture(scope="module")
def one():
    return star(1)


@pytest.fixture(scope="module")
def four():
    return star(4)


def uniform(count, plants, seed=0):
    values = np.random.default_rng(seed).uniform(0, PEAK, (count, plants))
    return pd.DataFrame(values, columns=[f"sgen.{plant}.p_mw" for plant in range(plants)])


def days(count, seed=0, start="2023-01-01"):
    """Every six hours. Each day has a weather of its own."""
    power = np.outer(uniform(count, 1, seed), [0.0, 0.7, 1.0, 0.4]).ravel()
    return pd.DataFrame({"time": pd.date_range(start, periods=4 * count, freq="6h"), "sgen.0.p_mw": power})


def shares(result):
    return result.setpoints.query("element == 'sgen'")["share"].to_numpy()


def holds(result, samples):
    return samples.filter(like="sgen").to_numpy() * shares(result) <= 1 + 1e-7


def true_rates(result):
    return np.minimum(1 / (PEAK * shares(result)), 1.0)


@pytest.fixture
def tested(monkeypatch):
    """The path and the testing samples of each certification."""
    calls = []

    def recording(path, testing, *others):
        calls.append((path, testing.injections.values))
        return last_to_pass(path, testing, *others)

    monkeypatch.setattr(certify, "last_to_pass", recording)
    return calls


def test_certificates_are_right_where_fitting_alone_is_often_wrong():
    net, draws, wrong, rates = star(10), 6, {False: 0, True: 0}, []
    options = {"controls": "share", "method": "joint", "reliability": 0.9}
    for seed in range(draws):
        for certified in wrong:
            result = gridro.solve(net, uniform(150, 10, seed), certify=certified, **options)
            stated = result.certificate["reliability"] if certified else 0.9
            wrong[certified] += true_rates(result).prod() < stated
        assert result.certificate["certified"]
        rates.append(true_rates(result).prod())
    assert wrong[True] <= binom.ppf(0.95, draws, 0.05) < wrong[False]
    assert np.mean(rates) < 0.98  # the safest candidates hold always


@pytest.mark.parametrize("method", ["dro", "naive", "joint"])
def test_a_certified_result_states_what_was_checked(four, method, tested):
    samples = uniform(300, 4)
    result = gridro.solve(four, samples, method=method, reliability=0.9, certify=True)
    assert result.certificate == {
        "certified": True,
        "reliability": 0.9,
        "confidence": 0.95,
        "samples": 195,
        "blocks": 195,
        "source": "testing part",
        "block": None,
        "samples_needed": None,
    }
    count = (
        (lambda kept: kept.all(axis=1).sum()) if method == "joint" else lambda kept: kept.sum(axis=0).min()
    )
    in_testing = count(holds(result, pd.DataFrame(tested[0][1], columns=samples.columns)))
    assert beta.ppf(0.05, in_testing, 196 - in_testing) >= 0.9
    kept = holds(result, samples)
    assert (result.status, result.samples, result.training["samples"]) == ("feasible", 300, 300)
    assert result.training["joint_rate"] == kept.all(axis=1).mean()
    assert f"at least {result.k} of 300 samples" in result.message
    assert result.k <= count(kept) if method == "dro" else result.k == count(kept)
    weights = np.random.default_rng(0).dirichlet(np.full(4, 0.2), 500)
    sums = (1 + 1e-6 - loading(samples.to_numpy() * shares(result)) ** 2) @ weights.T
    assert method == "naive" or (sums >= 0).sum(axis=0).min() >= result.k


def test_the_testing_part_and_the_holdout_leave_the_candidates_as_they_are(four, tested):
    """With no rating, a cap is a fraction of the samples' peak, which the testing part must not set."""
    samples, options = (
        uniform(200, 4),
        {"controls": "share=equal,cap=0.9", "reliability": 0.9, "certify": True},
    )
    first = gridro.solve(four, samples, **options)
    in_testing = np.isin(samples["sgen.0.p_mw"], tested[0][1][:, 0])
    changed = samples.mul(np.where(in_testing, 0.5, 1.0), axis=0)
    changed.iloc[np.argmax(in_testing)] = 3 * PEAK
    second = gridro.solve(four, changed, holdout=uniform(50, 4, 1), **options)
    before, after = ([np.append(p.setpoints.parameters, p.voltage) for p in path] for path, _ in tested)
    assert len(before) > 10
    assert np.array_equal(before, after)
    assert shares(second)[0] > shares(first)[0]
    assert second.setpoints["cap_mw"].equals(first.setpoints["cap_mw"])
    assert second.certificate["source"] == "testing part"


def test_the_test_stops_at_the_first_failure_though_later_candidates_would_pass(one, monkeypatch):
    candidates, order = CandidatePath.__iter__, []

    def reordered(path):
        safest, *others, cheapest = candidates(path)
        order.extend([safest, cheapest, others[0]])
        return iter(order)

    monkeypatch.setattr(CandidatePath, "__iter__", reordered)
    result = gridro.solve(one, uniform(200, 1, 1), certify=True)
    assert shares(result) == order[0].setpoints.parameters < order[2].setpoints.parameters
    assert result.certificate["reliability"] == 0.95


def test_ten_days_are_not_certified_and_two_hundred_are(one):
    few, many = (gridro.solve(one, days(count), certify=True) for count in (10, 200))
    short = few.certificate
    assert (few.status, short["certified"], short["blocks"], short["block"]) == ("feasible", False, 6, "days")
    assert 0 < short["reliability"] <= 0.05 ** (1 / 6) + 1e-9
    assert short["samples_needed"] >= 4 * 59 / 0.65
    assert any("95% is not certified" in note and "days in all" in note for note in few.warnings)
    assert many.certificate.items() >= {"certified": True, "blocks": 130, "samples": 520}.items()
    assert np.minimum(1 / (PEAK * shares(many) * [1e-9, 0.7, 1.0, 0.4]), 1).mean() >= 0.95
    assert any("span under a year" in note for note in many.notes)


def test_where_no_candidate_passes_the_bound_is_that_of_the_safest(one, tested):
    samples = uniform(200, 1)
    gridro.solve(one, samples, certify=True)
    samples.loc[np.flatnonzero(np.isin(samples["sgen.0.p_mw"], tested[0][1]))[:20]] = 3 * PEAK
    result = gridro.solve(one, samples, certify=True, block="none")
    assert shares(result) == next(iter(tested[1][0])).setpoints.parameters
    assert result.certificate["reliability"] == pytest.approx(beta.ppf(0.05, 110, 21))
    assert (result.certificate["certified"], result.certificate["samples_needed"], result.k) == (
        False,
        None,
        180,
    )


def test_hard_limits_hold_for_every_candidate_and_in_both_parts(four, tested):
    samples = uniform(200, 4)
    result = gridro.solve(
        four, samples, reliability=0.8, certify=True, security=gridro.Security(hard_loading=105)
    )
    path = tested[0][0]
    assert max(loading(path.case.injections.values * p.setpoints.parameters).max() for p in path) < 1.050001
    assert 1 < loading(samples.to_numpy() * shares(result)).max() < 1.050001
    assert (result.certificate["certified"], result.training["hard_limit_rate"]) == (True, 1.0)


def test_a_fitting_part_with_no_solution_has_no_certificate(one):
    result = gridro.solve(one, uniform(100, 1), controls="cap=0.9", certify=True)
    assert (result.status, result.certificate, result.samples) == ("infeasible", None, 35)


@pytest.fixture(scope="module")
def fitted(four):
    return gridro.solve(four, uniform(1000, 4), method="naive", reliability=0.9)


def test_held_out_samples_certify_by_the_one_sided_bound(fitted):
    fresh = 0.97 * uniform(400, 4, 1)
    least = holds(fitted, fresh).sum(axis=0).min()
    found = fitted.validate(fresh)["certificate"]
    assert fitted.certificate is None
    assert found["reliability"] == pytest.approx(beta.ppf(0.05, least, 401 - least))
    assert (found["certified"], found["source"]) == (found["reliability"] >= 0.9, "holdout")
    assert fitted.validate(0.5 * fresh[:10])["certificate"]["samples_needed"] == 29  # 0.9²⁹ < 0.05 < 0.9²⁸


def test_training_samples_certify_nothing(fitted, tmp_path):
    training, fresh, saved = (
        uniform(1000, 4),
        uniform(400, 4, 1),
        gridro.Result(fitted.to_dict(), fitted._snapshot),
    )
    training.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv(tmp_path / "shuffled.csv", index=False)
    for repeated in (training, tmp_path / "shuffled.csv", training[:50], pd.concat([fresh, training[-60:]])):
        rates = saved.validate(repeated)
        assert rates["certificate"] is None and "training samples" in rates["notes"][-1]


def test_rows_that_are_equal_by_chance_are_no_overlap(one):
    training, fresh = uniform(500, 1).round(3), uniform(2000, 1, 1).round(3)
    assert np.isin(fresh, training).sum() > 300
    assert gridro.solve(one, training, holdout=fresh).certificate["samples"] == 2000


def test_a_held_out_time_series_counts_in_days_and_a_miss_is_a_warning(one):
    later = days(30, 1, "2024-01-01")
    later["sgen.0.p_mw"] *= 1.5
    result = gridro.solve(one, days(40), holdout=later)
    again, by_row = result.validate(later), result.validate(later, block="none")
    assert result.certificate == result.holdout["certificate"]
    assert again == result.holdout | {"notes": again["notes"]}
    assert (result.certificate["blocks"], by_row["certificate"]["blocks"]) == (30, 120)
    per_day, sizes = holds(result, later).reshape(30, 4).sum(axis=1), np.full(30, 4)
    assert result.certificate["reliability"] == pytest.approx(rate_lower_bound(per_day, sizes, 0.95))
    assert again["worst_limit_interval"][0] == pytest.approx(rate_lower_bound(per_day, sizes, 0.975))
    assert any("misses the 95%" in note for note in result.warnings)
    assert any("time series" in note for note in result.warnings)
    assert not any("confidence" in note for note in result.notes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"samples": None}, "needs samples"),
        ({"method": "moment"}, "not moment"),
        ({"block": "day"}, "need the samples' dates"),
        ({"samples": days(1), "k": 4}, "make only one"),
    ],
)
def test_what_cannot_be_certified_is_named(one, options, words):
    with pytest.raises(gridro.InputError, match=words):
        gridro.solve(one, **{"samples": uniform(100, 1), "certify": True} | options)
