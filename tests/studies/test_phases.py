import json

import pytest
from typer.testing import CliRunner

import gridro
from gridro.api.inputs import read_grid
from gridro.cli.app import app
from gridro.errors import InputError
from gridro.report.hosting.text import hosting_summary
from tests.io.opendss.models import FEEDER, STREET, OpenDSS, street_samples, written

LIMITS = gridro.Security(voltage_limits=(0.94, 1.07))


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    path = written(tmp_path_factory.mktemp("street"), STREET)
    return path, read_grid(path)


def test_a_comparison_names_the_phase_that_breaks(street, tmp_path):
    table = gridro.compare(street[1], street_samples(150), security=LIMITS, method="naive", out=tmp_path)
    lost = table.set_index("controls")["curtailed_fraction"]
    assert lost["perfect foresight"] < lost["cap"] < lost["cap=equal"]
    assert "balancing" not in lost and table["status"][0] == "infeasible"
    worst = table.attrs["breaches"][0]
    assert (worst["index"], worst["phase"], worst["cause"]) == ("p6", 1, "generation")
    assert "bus p6 phase 1 rises to" in (tmp_path / "compare.html").read_text("utf-8")


def test_a_sweep_loses_more_for_a_higher_reliability(street):
    table = gridro.sweep(
        street[1], street_samples(200), holdout=0.3, reliability=[0.7, 0.9], method="naive", security=LIMITS
    )
    assert table["objective"].is_monotonic_increasing and table["objective"].is_unique


@pytest.mark.parametrize(("phase", "wiring"), [(2, "p5.2.4 phases=1 kv=.23"), ("all", "p5.1.2.3.4 kv=.4")])
def test_opendss_is_at_the_limit_with_a_plant_of_the_firm_size(street, tmp_path, phase, wiring):
    path, grid = street
    samples, security = street_samples(20), gridro.Security(voltage_limits=(0.8, 1.15), loading_limit=500)
    table = gridro.hosting(
        grid, samples, profile="flat", buses="P5", phase=phase, k=20, security=security, out=tmp_path
    )
    assert table["index"].tolist() == ["p5"] and table.attrs["phase"] == phase
    assert "bus p5 can take" in hosting_summary(table)
    plant = written(
        tmp_path, f"New Generator.new bus1={wiring} kw={1e3 * table['firm_mw'][0]} pf=1", "new.dss"
    )
    vm = OpenDSS(path, plant).table(samples, gridro.power_flow(grid).vm_pu.columns)
    assert vm.max() == pytest.approx(1.15, abs=2e-4)


def test_hosting_from_the_command_line_leaves_out_buses_that_lack_the_phase(tmp_path):
    path, samples = written(tmp_path, FEEDER), str(tmp_path / "samples.csv")
    gridro.make_samples(path, 60).to_csv(samples, index=False)
    arguments = ["hosting", str(path), "--samples", samples, "--profile", "flat", "--phase", "3", "--json"]
    printed = CliRunner().invoke(app, [*arguments, "--voltage-limits", "0.9,1.1", "--unbalance-limit", "3"])
    document = json.loads(printed.stdout)
    sizes = {row["index"]: row["capacity_mw"] for row in document["buses"]}
    assert "e" not in sizes and "Left out 2 buses with no phase 3." in document["notes"]
    assert sizes["works"] < sizes["d"] < sizes["bar"]


def test_a_phase_or_a_bus_that_is_not_there_is_refused(street):
    with pytest.raises(InputError, match=r"(?s)The phase is 1, 2, 3 or all.*no energised bus p9"):
        gridro.hosting(street[1], street_samples(60), profile="pv", buses="p9", phase=4)
    with pytest.raises(InputError, match=r"has no phase 1\. Add --phases"):
        gridro.hosting("lv-rural", "lv-rural", profile="flat", phase=1)
