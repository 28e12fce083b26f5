"""What the terminal says of a result."""

from pathlib import Path

import pandapower as pp
import pytest

import gridro
from gridro.grid.controls import volt_var, volt_watt
from gridro.notes import warning
from gridro.report.common.screen import screen
from gridro.report.solve.summary import validation_summary
from gridro.wording import rounded
from tests.grid.reference import gaussian, line_net


def flat(text):
    return " ".join(str(text).split())


def held_out(result, rate, upper, **keys):
    return result.holdout | {"worst_limit_rate": rate, "worst_limit_interval": [0.9, upper]} | keys


@pytest.mark.parametrize(
    ("certified", "rate", "upper", "standing"),
    [
        (True, 0.97, 0.98, "certified"),
        (True, 0.945, 0.96, "certified"),
        (False, 0.955, 0.97, "not certified"),
        (None, 0.97, 0.98, "not certified"),
        (True, 0.92, 0.949, "missed on the held-out samples"),
    ],
)
def test_the_first_line_gives_the_standing(result, changed, certified, rate, upper, standing):
    certificate = None if certified is None else result.certificate | {"certified": certified}
    rates = held_out(result, rate, upper, certificate=certificate, notes=[])
    shown = changed(result, holdout=rates, certificate=certificate, notes=[], warnings=[])
    validation = validation_summary(result.to_dict(), rates)
    assert repr(shown).startswith(f"lv-rural: feasible, {standing}.")
    assert validation.startswith(f"lv-rural: {standing}.")
    assert f"<strong>{standing.capitalize()}.</strong>" in shown._repr_html_()
    for text in (repr(shown), validation):
        assert ("confidence" in text) == (certified is not None and upper > 0.95)
        assert ("below the 95% asked" in flat(text)) == (rate < 0.95)


def test_a_miss_is_judged_by_the_methods_own_rate(result, changed):
    rates = held_out(result, 0.97, 0.98, joint_rate=0.9, joint_interval=[0.88, 0.92])
    for method, missed in (("dro", False), ("joint", True)):
        assert ("missed" in repr(changed(result, holdout=rates, method=method)).splitlines()[0]) == missed


def test_what_promises_nothing_says_neither(result, changed, plain_opf):
    nominal = changed(result, method="nominal", reliability=None, k=None, notes=[], warnings=[])
    for text in (repr(nominal), repr(plain_opf), plain_opf._repr_html_()):
        assert "certified" not in text.lower() and "confidence" not in text


def test_control_is_a_cost_over_no_control_and_a_small_grid_is_in_kw(result):
    text, energy = flat(result), result.energy
    assert (
        f"{result.expected_cost - result.no_control['expected_cost']:.4g} per hour more than no control"
        in text
    )
    assert f"{100 * energy['curtailed_fraction']:.3g}% of the available energy" in text
    assert (
        f"{energy['curtailed_mwh_per_year']:.0f} MWh a year, or {1e3 * energy['curtailed_mw']:.3g} kW" in text
    )
    assert f"loading {result.holdout['worst_seen']['max_loading_percent']['value']:.1f}% (trafo 0)" in text
    *facts, last = repr(result).partition("\n\nNotes")[0].splitlines()
    assert "k = 962, p* = 0.935" in last and not any("k =" in line or "QCQP" in line for line in facts)


def test_rules_and_hard_limits_are_spelled_out(ruled):
    text = flat(ruled)
    assert "Caps all 3 plants: 70% of rated power" in text
    assert "inject Q below 0.970 p.u., absorb Q above 1.030 p.u." in text
    assert "limit P from 1.060 p.u., down to 20% at 1.100 p.u." in text
    assert "Hard limits voltage 0.9 to 1.1 p.u., loading 120%: kept in all 100 samples" in text


def test_a_tuned_curve_is_named_only_where_it_acts(ruled, changed):
    low, high, never = volt_var._LOWEST, volt_var._HIGHEST, volt_watt._HIGHEST
    plant = ruled.to_dict()["setpoints"][-1] | {"name": "", "volt_watt": [[never, 1], [never + 0.04, 0]]}
    rows = [
        plant | {"index": index, "volt_var": [[low - 0.04, 1], [low, 0], [knee, 0], [knee + 0.04, -1]]}
        for index, knee in enumerate([high, 1.02])
    ]
    text = flat(changed(ruled, setpoints=rows))
    assert "Volt-var sgen 1: absorb Q above 1.020 p.u." in text
    assert "sgen 0: absorb" not in text and "Volt-watt" not in text


def test_other_decisions_are_named_and_a_long_list_is_cut(ruled, changed):
    plant = ruled.to_dict()["setpoints"][-1] | {"rated_mw": 2.0}
    rows = [plant | {"index": i, "cap_mw": 1 + i / 100, "curtailed_mw": 1 - i / 100} for i in range(40)]
    unit = {"name": "", "p_mw": 3.0, "q_mvar": 0.0, "index": 4}
    rows += [
        unit | {"element": "gen", "participation": 0.25, "reserve_up_mw": 1.5, "reserve_down_mw": 0.5},
        unit | {"element": "dcline_from", "name": "Link"},
        unit | {"element": "dcline_to", "p_mw": 2.9},
    ]
    trafo = {"element": "trafo", "name": "", "own_tap_pos": 0}
    taps = [
        trafo | {"index": 0, "tap_pos": -2},
        trafo | {"index": 1, "tap_pos": 0},
        trafo | {"index": 2, "bus": 5, "vm_lower_pu": 0.99, "vm_upper_pu": 1.01},
    ]
    text = flat(changed(ruled, setpoints=rows, taps=taps, outages=[f"line.{i}" for i in range(9)]))
    assert 'Caps sgen 0 "Dairy": at most 1 MW, 50% of rated power' in text
    assert "and 38 more, in setpoints.csv" in text
    assert "trafo 0: from position 0 to -2 trafo 2: hold bus 5 within 0.9900 to 1.0100 p.u." in text
    assert "gen 4: takes 25% of the imbalance, with a reserve of 1.5 MW up and 0.5 MW down" in text
    assert 'dcline 4 "Link": 3 MW in at its from-bus, 2.9 MW out at its to-bus' in text
    assert "Outages 9, one at a time: line 0" in text


def test_a_voltage_setpoint_that_mends_the_grid_is_shown():
    net = line_net(vm=1.1, km=10.0)
    net.ext_grid["controllable"] = True
    pp.create_sgen(net, 1, 2.0)
    result = gridro.solve(net, gaussian(60, sgen_0_p_mw=(2.0, 0.2)))
    assert f"Set voltage ext_grid 0: from 1.1000 to {result.setpoints.vm_pu[0]:.4f} p.u." in flat(result)


def test_a_plain_opf_shows_its_moves_and_prices(plain_opf):
    text = flat(plain_opf)
    assert (
        f'Set P sgen 0 "Diesel": from 0 to {plain_opf.setpoints.set_index("name").p_mw["Diesel"]:.3g} MW'
        in text
    )
    assert "Prices 10 per MWh at bus 0 to 30 at bus 1" in text
    assert f"line 0 loading, 50%, shadow price {plain_opf.binding[0]['shadow_price']:.3g} per %" in text
    assert "loading 50.0% (line 0)" in text


def test_the_algorithm_is_named_where_it_is_not_the_default(result, changed):
    provenance = result.to_dict()["provenance"]
    provenance["options"]["master"] = "sdp"
    tally = {"termination": "round_limit", "rounds": 3, "sdp_steps": 1, "ipopt_steps": 0}
    text = flat(changed(result, provenance=provenance, algorithm=tally))
    assert "master sdp, separation tuned: 3 rounds, 1 SDP step, round limit" in text
    assert "master" not in repr(result)


def test_the_method_line_owns_to_sdp_steps_and_failed_lps(result, changed):
    unknown = dict.fromkeys(result.relaxation)
    tally = {"termination": "converged", "rounds": 3}
    assert "no relaxation was solved" in flat(changed(result, relaxation=unknown, algorithm=tally))
    text = flat(changed(result, relaxation=unknown, algorithm=tally | {"sdp_steps": 2}))
    assert "no relaxation" not in text and "exact in each SDP step" in text
    assert "3 rounds, 1 failed LP" in flat(changed(result, algorithm=tally | {"failed_lps": 1}))


def test_warnings_come_first_by_their_level_and_none_is_cut(result, changed):
    notes = [*(f"Warning, Dropped, cut off: note {i}" for i in range(30)), "Plain words."]
    head, _, rest = repr(changed(result, notes=notes, warnings=notes[-1:])).split("\n\n")
    assert head.endswith("! Warning: Plain words.") and "note 0" in rest and "note 29" not in rest
    assert screen("", [], [warning(note) for note in notes]).count("! Warning") == 31


def test_a_result_of_the_first_release_prints_and_draws():
    result = gridro.load_result(Path(__file__).parents[1] / "data" / "format-1")
    text = flat(result)
    assert text.startswith("feeder-33: feasible, not certified.")
    assert f"{result.objective - result.no_control['objective']:.4g} per hour more than no control" in text
    assert f"at worst {result.holdout['most_broken'][0]['worst']:.5g} p.u." in text
    assert text.index(result.notes[0]) < text.index(result.notes[1])
    assert "There is no plant" in result.plot("curves").texts[0].get_text()


@pytest.mark.parametrize(
    ("value", "text"), [(100, "100"), (99.97, "100"), (12345.6, "12,346"), (0.012345, "0.0123"), (-1e-9, "0")]
)
def test_numbers_have_no_exponent(value, text):
    assert rounded(value) == text
