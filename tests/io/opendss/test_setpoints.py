import numpy as np
import pytest

import gridro
from gridro.api.inputs import read_grid
from gridro.errors import InputError
from tests.io.opendss.models import STREET, OpenDSS, street_samples, written
from tests.io.opendss.test_flow import CURVES

LIMITS = gridro.Security(voltage_limits=(0.94, 1.07))


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    path = written(tmp_path_factory.mktemp("street"), STREET)
    return path, read_grid(path)


@pytest.mark.parametrize(
    "controls", [None, "cap,taps", "cap,volt-var", "volt-watt", "volt-watt,volt-var=vde4105"]
)
def test_opendss_with_the_setpoints_gives_the_voltages_of_the_result(street, tmp_path, controls):
    path, grid = street
    samples, fresh = street_samples(100), street_samples(8, seed=1)
    solved = gridro.solve(grid, samples, controls=controls, method="naive", security=LIMITS, out=tmp_path)
    assert solved.status == "feasible" and solved.no_control["worst_limit_rate"] < 0.8
    result = gridro.load_result(tmp_path)
    assert result.validate(samples)["worst_limit_rate"] == solved.training["worst_limit_rate"] >= 0.95
    vm = result.power_flow(fresh).vm_pu
    theirs = OpenDSS(path, tmp_path / "setpoints.dss").table(fresh, vm.columns)
    assert vm.to_numpy() == pytest.approx(theirs, abs=1e-4)


def test_rules_take_the_place_of_the_models_own_curves(tmp_path):
    text = STREET.replace(".4 phases=1 kv=.23", " phases=1 kv=.23") + CURVES
    text += "New InvControl.own combimode=vv_vw vvc_curve1=var voltwatt_curve=watt\n"
    text += "~ deltaq_factor=.2 deltap_factor=.2\n"
    path, samples = written(tmp_path, text + "Set maxcontroliter=500\nSolve\n"), street_samples(8)
    text = path.read_text().replace("p0.1.2.3.4] conns", "p0] conns").replace("r=1 x=0", "r=1e-4 x=0")
    path.write_text(text)
    wide = gridro.Security(voltage_limits=(0.5, 1.5))
    for controls in ("volt-watt=ieee1547", "volt-var=vde4105"):
        result = gridro.solve(path, samples, controls=controls, k=8, security=wide, out=tmp_path)
        assert any("in place of their InvControl" in note for note in result.notes)
        vm = result.power_flow(samples).vm_pu
        theirs = OpenDSS(path, tmp_path / "setpoints.dss").table(samples, vm.columns)
        assert vm.to_numpy() == pytest.approx(theirs, abs=1e-4)
    both = written(tmp_path, "Redirect Master.dss\nRedirect setpoints.dss\n", "both.dss")
    assert gridro.power_flow(both, samples).vm_pu.to_numpy() == pytest.approx(vm.to_numpy(), abs=1e-8)


def test_certified_caps_hold_in_opendss_and_lose_less_than_one_cap(street, tmp_path):
    path, grid = street
    samples, fresh = street_samples(1000), street_samples(300, seed=2)
    result = gridro.solve(grid, samples, controls="cap", certify=True, security=LIMITS, out=tmp_path)
    assert result.certificate["certified"]
    vm = OpenDSS(path, tmp_path / "setpoints.dss").table(fresh, result.power_flow(fresh).vm_pu.columns)
    assert ((vm <= 1.07) & (vm >= 0.94)).mean(axis=0).min() >= 0.95
    equal = gridro.solve(grid, samples, controls="cap=equal", certify=True, security=LIMITS)
    assert result.energy["curtailed_mw"] < 0.6 * equal.energy["curtailed_mw"]
    assert {key: result.binding[0][key] for key in ("index", "phase")} == {"index": "p6", "phase": 1}
    assert "bus p6 phase 1" in repr(result) and "bus p6 phase 1" in (tmp_path / "report.html").read_text(
        "utf-8"
    )


def test_the_unbalance_limit_is_on_the_sequence_voltages_of_opendss(street, tmp_path):
    path, grid = street
    samples, judge, worst = street_samples(30), OpenDSS(path, tmp_path / "setpoints.dss"), 0.0
    security = gridro.Security(voltage_limits=(0.8, 1.2), unbalance_limit=0.8)
    result = gridro.solve(
        grid, samples, controls="cap", k=30, method="joint", security=security, out=tmp_path
    )
    assert result.binding[0]["quantity"] == "unbalance"
    for _, sample in samples.iterrows():
        judge.solve(sample)
        for bus in judge.circuit.Buses:
            _, positive, negative = bus.SeqVoltages
            worst = max(worst, 100 * negative / positive)
    assert worst == pytest.approx(0.8, abs=2e-3)


def test_with_no_samples_and_with_no_solution(street, tmp_path):
    grid = street[1]
    plain = gridro.solve(grid, security=LIMITS)
    assert plain.status == "feasible" and plain.buses["vm_pu"].max() == pytest.approx(1.07, abs=1e-4)
    assert len(plain.buses) == 3 * 8 and np.array_equal(plain.buses["phase"][:3], [1, 2, 3])
    tight = gridro.Security(voltage_limits=(0.9, 1.0))
    failed = gridro.solve(grid, street_samples(100), controls="cap", security=tight, out=tmp_path)
    assert failed.status == "infeasible" and not (tmp_path / "setpoints.dss").exists()


@pytest.mark.parametrize(
    ("call", "subject"),
    [
        (lambda *given: gridro.solve(*given, model="supply"), "The supply model"),
        (lambda *given: gridro.solve(*given, algorithm=gridro.Algorithm(master="sdp")), "--master sdp"),
        (lambda *given: gridro.solve(*given, security=gridro.Security(outages="all")), "--outages"),
        (lambda *given: gridro.solve(*given, controls="taps=regulate"), "taps=regulate"),
        (lambda *given: gridro.solve(*given, controls="balancing"), "balancing"),
        (lambda *given: gridro.solve(*given, security=LIMITS).apply({}), "apply"),
        (lambda *given: gridro.sweep(*given, holdout=0.2, algorithm=gridro.Algorithm("sdp")), "--master sdp"),
        (gridro.build_qcqp, "The supply model"),
        (gridro.loss_bounds, "The loss bound"),
        (gridro.exactness, "The study of exactness"),
    ],
)
def test_what_needs_a_balanced_grid_is_refused_by_name(street, call, subject):
    with pytest.raises(InputError, match=f"{subject} is for balanced grids, and street has phases"):
        call(street[1], street_samples(100))
