"""Finding a network, and opening its JSON without importing or reading what the file names."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

from gridro.errors import InputError
from gridro.io.network import bundled_case, load_pandapower, read_network
from tests.io.nets import add_trafo3w, assert_as_runpp, assert_same_grid, feeder, refusal

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

LOADERS = pytest.mark.parametrize("load", [read_network, load_pandapower])
PROBE = '{"_module": "gridro_probe", "_class": "Probe", "_object": "1"}'


@pytest.fixture(scope="module")
def text():
    return pp.to_json(feeder())


@pytest.fixture
def probe(tmp_path, monkeypatch):
    """An empty module that nothing else imports."""
    (tmp_path / "gridro_probe.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda: "gridro_probe" in sys.modules
    sys.modules.pop("gridro_probe", None)


def saved(tmp_path, text):
    path = tmp_path / "net.json"
    path.write_text(text, encoding="utf-8")
    return path


def with_entry(text, entry):
    return text.replace('"_object": {', f'"_object": {{"extra": {entry},', 1)


def test_a_saved_network_reads_as_the_one_in_memory(tmp_path):
    net = feeder()
    add_trafo3w(net)
    pp.create_gen(net, 7, 1.0, max_p_mw=2.0)
    pp.create_pwl_cost(net, 0, "gen", [[0, 1, 2], [1, 2, 3]])
    pp.control.ConstControl(net, "load", "p_mw", [6])
    pp.control.BinarySearchControl(
        net, True, "sgen", "q_mvar", [7], [True], [1], "res_line", "q_from_mvar", [8], 0
    )
    pp.runpp(net, numba=False)
    path = saved(tmp_path, pp.to_json(net))
    assert_same_grid(read_network(path), read_network(net))
    assert read_network(path).pieces.slope.tolist() == [2, 3]
    assert_same_grid(assert_as_runpp(load_pandapower(path)), read_network(net))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_json_as_windows_saves_it(tmp_path, text, encoding):
    path = tmp_path / "NET.JSON"
    path.write_bytes(with_entry(text, '"Süd"').replace("\n", "\r\n").encode(encoding))
    assert_same_grid(read_network(path), read_network(feeder()))
    assert load_pandapower(path).extra == "Süd"


def test_gzipped_json(tmp_path, text):
    path = tmp_path / "net.json.gz"
    path.write_bytes(gzip.compress(text.encode()))
    assert_same_grid(read_network(path), read_network(feeder()))


def test_an_older_format_is_converted(tmp_path, text):
    old = json.loads(text)
    old["_object"] |= {"version": "2.14.0", "format_version": "2.14.0"}
    load = old["_object"]["load"]
    load["_object"] = (
        feeder()
        .load.filter(regex="^(?!const)")
        .assign(const_z_percent=0.0, const_i_percent=0.0)
        .to_json(orient="split")
    )
    assert_same_grid(read_network(saved(tmp_path, json.dumps(old))), read_network(feeder()))


def test_names():
    assert len(read_network("case9").buses) == 9
    assert len(read_network("lv-rural").buses) == len(load_pandapower("lv-rural").bus) == 15
    assert len(read_network(bundled_case("lv-rural")).buses) == 15
    assert bundled_case("case9") is None
    assert "Did you mean lv-rural" in refusal("lv-rurall")


def test_a_current_file_is_read_without_pandapower():
    code = (
        "import sys, gridro.io.network as n; n.read_network('lv-rural'); print('pandapower' in sys.modules)"
    )
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).strip() == "False"


@pytest.mark.parametrize(
    ("name", "content", "says"),
    [
        ("net.p", b"\x80\x04", "pickle"),
        ("net.xlsx", b"PK", "neither a pandapower .json nor a MATPOWER .m"),
        ("net.json", b"", "not valid JSON"),
        ("net.json", b'{"bus": ', "not valid JSON"),
        ("net.json", b'{"status": "optimal"}', "not a pandapower network"),
        ("net.json", b'{"bus": 3}', "bus is not a table"),
        ("net.json.gz", gzip.compress(b"{}" * 99)[:-9], "whole"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, name, content, says):
    (tmp_path / name).write_bytes(content)
    assert says in refusal(tmp_path / name)


def test_a_wrong_source_is_explained(tmp_path):
    assert "There is no file" in refusal(tmp_path / "absent.json")
    assert "is a folder" in refusal(tmp_path)
    assert "not a list" in refusal([1])


def table(cell):
    content = f'{{"columns": ["a"], "index": [0], "data": [[{cell}]]}}'
    return json.dumps({"_module": "pandas", "_class": "DataFrame", "_object": content, "orient": "split"})


def controller(content):
    return json.dumps(
        {"_module": "pandapower.control.basic_controller", "_class": "Controller", "_object": content}
    )


@pytest.mark.parametrize(
    "entry",
    [
        PROBE,
        f"[[{PROBE}]]",
        PROBE.replace("Probe", "function"),
        PROBE.replace("_module", "\\u005fmodule"),
        f'{{"twice": {PROBE}, "twice": 1}}',
        table(PROBE),
        table(controller(f'{{"a": {PROBE}}}')),
        controller(f'{{"a": {PROBE}, "a": 1}}'),
    ],
    ids=["entry", "list", "function", "escaped", "repeated", "cell", "controller", "repeated inside"],
)
def test_a_module_that_the_file_names_is_not_imported(tmp_path, text, probe, entry):
    path = saved(tmp_path, with_entry(text, entry))
    for load in (read_network, load_pandapower):
        with pytest.raises(InputError, match=r"gridro_probe|repeated"):
            load(path)
    assert not probe()
    with pytest.raises((AttributeError, UserWarning)):
        pp.from_json(str(path))
    assert probe(), "pandapower's own loader imports it, so the file is a real test"


def test_a_module_of_pandapower_is_not_imported_by_name(tmp_path, text):
    entry = controller("{}").replace("basic_controller", "not_loaded")
    with pytest.raises(InputError, match="not_loaded"):
        load_pandapower(saved(tmp_path, with_entry(text, entry)))


@LOADERS
def test_a_path_in_the_file_is_not_followed(tmp_path, text, load):
    other = tmp_path / "other.json"
    pd.DataFrame({"a": [42]}).to_json(other, orient="split")
    entry = json.dumps(json.loads(table("1")) | {"_object": str(other)})
    with pytest.raises(InputError, match="holds a path"):
        load(saved(tmp_path, with_entry(text, entry)))


@LOADERS
@pytest.mark.parametrize("depth", [100, 100_000])
def test_deep_nesting_is_refused(tmp_path, text, load, depth):
    with pytest.raises(InputError, match="64 levels of nesting"):
        load(saved(tmp_path, with_entry(text, "[" * depth + "]" * depth)))
