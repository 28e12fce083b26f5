import numpy as np
import pandas as pd
import pytest

import gridro
from gridro.api.inputs import read_grid
from gridro.grid.powerflow import engine
from tests.io.opendss.models import FEEDER, HOMES, STREET, OpenDSS, street_samples, written

CURVES = """
New XYcurve.var npts=6 xarray=[.5 .95 .99 1.02 1.07 1.5] yarray=[1 1 0 0 -1 -1]
New XYcurve.watt npts=4 xarray=[.5 1.05 1.11 1.5] yarray=[1 1 .2 .2]
"""
SETTLED = (
    "batchedit invcontrol..* deltaq_factor=.2 deltap_factor=.2 voltagechangetolerance=1e-9 "
    "varchangetolerance=1e-8 activepchangetolerance=1e-8\n"
)


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    path = written(tmp_path_factory.mktemp("feeder"), FEEDER)
    grid, rng = read_grid(path), np.random.default_rng(0)
    units, level, columns = grid.units, rng.uniform(0.2, 1.4, 40), {}
    for unit in np.flatnonzero(np.isin(units.element, ["load", "generator"])):
        name, factor = f"{units.element[unit]}.{units.index[unit]}", level * rng.uniform(0.7, 1.3, 40)
        columns[f"{name}.p_mw"] = units.p[unit] * factor
        if not units.index[unit].startswith("fixed"):
            columns[f"{name}.q_mvar"] = units.q[unit] * factor
    samples = pd.DataFrame(columns).drop(columns=["load.fixed_q.p_mw", "load.fixed_x.p_mw"])
    return path, grid, samples


def test_regulators_capacitors_and_every_load_model_give_the_voltages_of_opendss(feeder):
    path, grid, samples = feeder
    flows, judge = gridro.power_flow(grid, samples), OpenDSS(path)
    taps, states = set(), set()
    for (_, sample), vm, (_, loading) in zip(
        samples.iterrows(), flows.vm_pu.to_numpy(), flows.loading_percent.iterrows(), strict=True
    ):
        judge.solve(sample)
        assert vm == pytest.approx(judge.vm_pu(flows.vm_pu.columns, ["works"]), abs=1e-7)
        elements = judge.circuit.PDElements
        theirs = dict(zip(map(str.lower, elements.AllNames), elements.AllPctNorm(), strict=True))
        for name in ("line.trunk", "line.spur", "transformer.main", "transformer.r2", "transformer.pole"):
            assert loading[tuple(name.split("."))] == pytest.approx(theirs[name], rel=1e-2)
        taps.add(tuple(control.TapNumber for control in judge.circuit.RegControls))
        judge.circuit.Capacitors.Name = "bank"
        states.add(judge.circuit.Capacitors.States[0])
    assert len(taps) > 20 and states == {0, 1}
    assert "dark" not in flows.vm_pu and any("load.dark" in note for note in flows.notes)


def test_the_compiled_kernels_give_the_same(feeder, monkeypatch):
    _, grid, samples = feeder
    plain = gridro.power_flow(grid, samples)
    monkeypatch.setattr(engine, "_DEVICE_WORK", 0)
    compiled = gridro.power_flow(grid, samples)
    assert compiled.vm_pu.to_numpy() == pytest.approx(plain.vm_pu.to_numpy(), abs=1e-8)
    pd.testing.assert_frame_equal(compiled.loading_percent, plain.loading_percent, atol=1e-4)


def test_a_load_that_the_feeder_cannot_carry_is_counted(feeder):
    flows = gridro.power_flow(feeder[1], pd.DataFrame({"load.power.p_mw": [0.7, 60.0]}))
    assert flows.not_converged == 1 and flows.vm_pu.isna().all(axis=1).tolist() == [False, True]


def test_inverters_follow_their_ratings_and_curves_as_in_opendss(tmp_path):
    def control(home, phase, text):
        watched = f"monbus=[p{HOMES.index(home) + 1}.{phase}.4] monbusesvbase=[230]"
        return f"New InvControl.{home} derlist=[pvsystem.{home}] {text} {watched}\n"

    text = STREET + CURVES + "Edit PVSystem.h0 pf=-.85\nEdit PVSystem.h1 kvar=5 wattpriority=yes %pmpp=90\n"
    text += "Edit PVSystem.h2 pf=.8 pfpriority=yes\nEdit PVSystem.h5 kvarmaxabs=3\n"
    text += control("h3", 1, "mode=voltwatt voltwatt_curve=watt voltwattyaxis=pavailablepu")
    text += control("h4", 2, "mode=voltvar vvc_curve1=var refreactivepower=varaval")
    text += control("h5", 1, "combimode=vv_vw vvc_curve1=var voltwatt_curve=watt refreactivepower=varmax")
    for name, at in (("wye", "bus1=sourcebus kv=11"), ("delta", "bus1=p2 kv=.4 conn=delta")):
        text += f"New PVSystem.{name} {at} pmpp=10 kva=12\n"
    text += "New InvControl.wye derlist=[pvsystem.wye] vvc_curve1=var mode=voltvar refreactivepower=varmax\n"
    text += "New InvControl.delta derlist=[pvsystem.delta] vvc_curve1=var mode=voltvar\n"
    text += "~ monbus=[p2.1.2 p2.2.3 p2.3.1] monbusesvbase=[400 400 400]\n"
    path, samples = written(tmp_path, text + SETTLED), street_samples(12)
    flows = gridro.power_flow(path, samples)
    assert flows.vm_pu.to_numpy() == pytest.approx(
        OpenDSS(path).table(samples, flows.vm_pu.columns), abs=1e-6
    )


def test_load_shapes_are_the_samples_of_the_yearly_mode(tmp_path):
    (tmp_path / "sun.csv").write_text("0\n.1\n.5\n1\n.7\n.2\n")
    text = STREET + "New Loadshape.sun npts=6 minterval=30 mult=(file=sun.csv)\n"
    text += "New Loadshape.home npts=3 interval=1 mult=[.5 2 1] qmult=[1 3 0]\n"
    text += "New Loadshape.meter npts=2 minterval=30 mult=[3 .2] useactual=yes\n"
    text += "New XYcurve.loss npts=3 xarray=[.1 .4 1] yarray=[.85 .95 .97]\n"
    text += "Batchedit PVSystem..* yearly=sun %cutin=20 %cutout=20 effcurve=loss\n"
    text += "Batchedit Load.h[0-2] yearly=home\nEdit Load.h5 pf=.9 daily=meter\nSet LoadMult=1.2\n"
    path = written(tmp_path, text)
    flows, judge = gridro.power_flow(path, "profiles"), OpenDSS(path)
    judge.compile()
    judge.run("set mode=yearly stepsize=30m number=1")
    assert len(flows.vm_pu) == 6
    for vm in flows.vm_pu.to_numpy():
        judge.run("solve")
        assert vm == pytest.approx(judge.vm_pu(flows.vm_pu.columns), abs=1e-7)
