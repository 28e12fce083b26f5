"""Networks from workbooks, SimBench codes and stock cases, and files of other tools."""

import json
import sys

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs

from benchmarks import wind_case
from gridro.errors import InputError
from gridro.io import network
from gridro.io.network import bundled_case, carried_net, load_pandapower, read_network, stock_case_hint
from gridro.io.pandapower.simbench import simbench_net
from tests.io.nets import assert_as_runpp, assert_same_grid, feeder, noted, refusal, warned

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def full_feeder():
    net = feeder()
    net.trafo = net.trafo.assign(tap_side="hv", tap_pos=0.0, tap_neutral=0.0, tap_step_percent=1.0)
    net.bus["geo"] = json.dumps({"coordinates": [1.0, 2.0], "type": "Point"})
    pp.create_pwl_cost(net, 7, "sgen", [[0, 1, 2], [1, 2, 3]])
    pp.control.DiscreteTapControl(net, 4, 0.99, 1.01)
    pp.set_user_pf_options(net, trafo_model="pi")
    return net


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    """The sheets of pandapower.to_excel, which itself needs xlsxwriter."""
    path = tmp_path_factory.mktemp("excel") / "net.xlsx"
    sheets = to_dict_of_dfs(full_feeder(), include_empty_tables=False, include_std_types=False)
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name)
    return path


@pytest.fixture
def edited(workbook, tmp_path):
    """The workbook with another value in a sheet's first row."""

    def edit(name, column, value):
        book = openpyxl.load_workbook(workbook)
        book[name].cell(2, [cell.value for cell in book[name][1]].index(column) + 1).value = value
        book.save(tmp_path / "edited.xlsx")
        return tmp_path / "edited.xlsx"

    return edit


def test_a_workbook_reads_as_the_network_in_memory(workbook):
    grid = read_network(workbook)
    assert_same_grid(grid, read_network(full_feeder()))
    assert grid.pieces.slope.tolist() == [2, 3] and (grid.nodes.position == [1, 2]).all()
    assert warned(grid, "DiscreteTapControl on trafo 4")
    assert_same_grid(assert_as_runpp(load_pandapower(workbook)), grid)


@pytest.mark.parametrize(("sheet", "column"), [("controller", "object"), ("bus", "geo")])
def test_a_module_that_a_workbook_names_is_not_imported(edited, tmp_path, monkeypatch, sheet, column):
    (tmp_path / "workbook_probe.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    tag = '{"_module": "workbook_probe", "_class": "Probe", "_object": "1"}'
    assert "workbook_probe.Probe" in refusal(edited(sheet, column, tag))
    assert "workbook_probe" not in sys.modules


@pytest.mark.parametrize(
    ("column", "value", "says"),
    [
        ("in_service", "no", "load 6: in_service must be True or False"),
        ("p_mw", "2,5", "load 6: p_mw is not a number"),
        ("bus", 7.5, "load 6: bus is not in the bus table"),
        ("sn_mva", "=2*3", "formulas that were never calculated"),
        ("sn_mva", "#DIV/0!", "errors such as #DIV/0!"),
        (None, None, "sheet load, row 2: the first cell is empty"),
    ],
)
def test_a_bad_cell_is_named(edited, column, value, says):
    assert says in refusal(edited("load", column, value))


@pytest.mark.parametrize(
    ("name", "content", "says"),
    [
        ("grid.RAW", "0, 100.0, 33", "PSS/E"),
        ("grid.dgs", "$$General", "PowerFactory"),
        ("grid_EQ.xml", "<rdf:RDF/>", "CIM"),
        ("grid.nc", "CDF", "PyPSA"),
        ("grid.uct", "##C", "UCTE"),
        ("case.mat", "MATLAB 5.0", "savecase"),
        ("loads.csv.gz", "", "--samples"),
        ("input.json", '{"version": "1.0", "type": "input", "data": {}}', "power-grid-model"),
        ("case.json", '{"bus": {}, "baseMVA": 100}', "PowerModels"),
    ],
)
def test_a_file_of_another_tool_is_named(tmp_path, name, content, says):
    (tmp_path / name).write_text(content)
    assert says in refusal(tmp_path / name)


def test_tables_of_another_tool_are_named(tmp_path):
    (tmp_path / "buses.csv").write_text("name,v_nom")
    assert "PyPSA" in refusal(tmp_path)
    for sheet, says in (("ElmTerm", "PowerFactory"), ("Meters", "needs bus and parameters")):
        pd.DataFrame({"a": [1]}).to_excel(tmp_path / "other.xlsx", sheet_name=sheet, engine="openpyxl")
        assert says in refusal(tmp_path / "other.xlsx")


def test_a_simbench_code_gives_that_grid_with_its_year():
    """The bundled lv-rural is the same grid, from simbench.get_simbench_net."""
    import simbench

    code = "1-LV-rural1--2-sw"
    grid, bundled = read_network(code), read_network("lv-rural")
    assert np.array_equal(grid.buses, bundled.buses) and list(grid.units.name) == list(bundled.units.name)
    assert abs(grid.ybus - bundled.ybus).max() < 1e-9 * abs(bundled.ybus).max()
    assert np.array_equal(grid.nodes.vm_max, bundled.nodes.vm_max)
    assert grid.name == code and grid.default_costs and noted(grid, "SimBench", "--controls")

    loads = simbench_net.cache_info().misses
    net = carried_net(code)
    columns = net.profiles["renewables"].columns
    listed = pd.read_csv(f"{simbench.complete_data_path(2)}/RESProfile.csv", sep=";", usecols=columns)
    pd.testing.assert_frame_equal(net.profiles["renewables"], listed)
    assert set(columns) == {"time", *net.sgen.profile}
    load_pandapower(code).load.p_mw = 0.0
    assert carried_net(code).load.p_mw.all() and simbench_net.cache_info().misses == loads


def test_a_wrong_simbench_code_or_a_missing_package_is_explained(monkeypatch):
    assert "Did you mean 1-LV-rural1--2-sw" in refusal("1-lv-rural1-2-sw")
    assert "Correct the number 9.999" in refusal("1-MVLV-rural-9.999-0-sw")
    assert "There is no file 1-LV-rural1--2-sw.json" in refusal("1-LV-rural1--2-sw.json")
    monkeypatch.setitem(sys.modules, "simbench", None)
    assert "gridro[simbench]" in refusal("1-MV-rural--0-sw")


def test_the_net_behind_a_file_is_not_loaded_twice(tmp_path, monkeypatch):
    net, path = full_feeder(), tmp_path / "net.json"
    pp.to_json(net, str(path))
    read_network(path)
    with monkeypatch.context() as patch:
        patch.delattr(network, "read_document")
        assert carried_net(path) is carried_net(str(path)) and len(carried_net(path).controller) == 1
    pp.to_json(feeder(), str(path))
    assert not len(carried_net(path).controller)
    assert carried_net(net) is net and carried_net("pglib-30") is None
    with pytest.raises(InputError, match="There is no file"):
        carried_net(tmp_path / "absent.json")


def test_only_pandapowers_infeasible_stock_cases_get_a_hint():
    assert "pglib_opf_case57_ieee.m" in stock_case_hint(read_network("case57"))
    assert "power-flow case" in stock_case_hint(read_network("case4gs"))
    renamed = feeder()
    renamed.name = "case57"
    assert (
        stock_case_hint(read_network(renamed)) is None and stock_case_hint(read_network("pglib-30")) is None
    )


def test_the_wind_case_is_what_its_script_writes():
    folder = bundled_case("wind-24")
    assert (folder / "network.m").read_text(encoding="utf-8") == wind_case.network_text()
    for role, seed in wind_case.SEEDS.items():
        pd.testing.assert_frame_equal(pd.read_csv(folder / f"{role}.csv.gz"), wind_case.samples(seed))
    units = read_network("wind-24").units
    farms = (units.element == "gen") & np.isin(units.index, [34, 35])
    assert units.p_max[farms].tolist() == wind_case.samples(0).iloc[:, :2].max().tolist()
