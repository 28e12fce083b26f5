import base64
import csv
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandapower as pp
import pytest

import gridro
from gridro.report.common.page import BAD, GOOD, MIXED
from gridro.report.solve.page import solve_page
from gridro.report.solve.verdict import solve_verdict
from gridro.report.sweep.page import sweep_page

NAMES = ["<script>alert(1)</script>", "=1+1", r"$\oops$ & {{ 7 * 7 }}"]


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data.strip()] * bool(data.strip())


def opened(path):
    return Parsed(path.read_text(encoding="utf-8"))


def test_the_page_of_a_solve_is_whole_and_offline(result, tmp_path):
    path = result.save(tmp_path) / "report.html"
    page = opened(path)
    order = ["Feasible.", "Network and binding limits", "Voltages", "Branch loading", "Setpoints"]
    body = [text for text in page.texts if text in order]
    assert body[0] == order[0] and body[-4:] == order[1:]
    assert all(note in page.texts for note in result.notes)
    low, high = result.holdout["joint_interval"]
    assert f"{result.holdout['joint_rate']:.1%} ({low:.1%} to {high:.1%})" in page.texts
    assert len(page.links) == 4 and not page.tags & {"script", "link", "iframe"}
    for link in page.links:
        kind, content = link.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")
    assert path.stat().st_size < 400_000
    assert (
        gridro.load_result(tmp_path).save(tmp_path / "again").joinpath(path.name).read_bytes()
        == path.read_bytes()
    )


def test_the_page_of_control_rules_has_their_figures_and_tables(ruled):
    page = Parsed(solve_page(ruled.to_dict(), ruled._snapshot.grid))
    assert {"Curtailment", "Volt-var curves", "Volt-watt curves", "Taps", "Worst values seen"} <= set(
        page.texts
    )
    assert len(page.links) == 7 and page.texts.index("Certified.") < page.texts.index("Feasible.")
    barn = ruled.setpoints.set_index("name").loc["Barn"]
    assert {f"{barn.cap_mw:.4f}", f"{barn.curtailed_mwh_per_year:,.1f}"} <= set(page.texts)


def test_the_page_lists_prices_reserves_and_outages(plain_opf, monkeypatch):
    for module in ("page", "decision_sections"):
        monkeypatch.setattr(f"gridro.report.solve.{module}.picture", lambda *data, height=0: "")
    document = plain_opf.to_dict() | {"outages": ["line.7", "line.8"]}
    document["binding"][0]["outage"] = "line.8"
    document["setpoints"][0] |= {"participation": 0.25, "reserve_up_mw": 1.5, "reserve_down_mw": 0.5}
    texts = Parsed(solve_page(document, plain_opf._snapshot.grid)).texts
    assert texts[texts.index("Price per MWh") + 1 :][:4] == ["1", "30.0000", "0", "10.0000"]
    assert texts[texts.index("Reserve down (MW)") + 1 :][1:4] == ["25.0%", "1.5000", "0.5000"]
    assert texts[texts.index("line 8") :][:3] == ["line 8", "line 0 loading", "line 7"]


def test_names_stay_text(tmp_path):
    net = gridro.load_network("lv-rural")
    net.sgen.loc[net.sgen.index[:3], "name"] = NAMES
    net.trafo["name"] = NAMES[0]
    source = tmp_path / "=1+1 & $x$.json"
    pp.to_json(net, source)
    result = gridro.solve(source, "lv-rural", out=tmp_path)
    page = opened(tmp_path / "report.html")
    assert "script" not in page.tags and set(NAMES) <= set(page.texts)
    assert page.texts.count(NAMES[0]) >= 2  # among the setpoints and the binding limits
    assert "Dispatch of =1+1 & $x$" in page.texts
    with open(tmp_path / "setpoints.csv", encoding="utf-8", newline="") as file:
        assert {"'=1+1", NAMES[0]} <= {row["name"] for row in csv.DictReader(file)}
    assert result.setpoints["name"].isin(NAMES).sum() == 3

    gridro.exactness(source, out=tmp_path)
    assert "Exactness of =1+1 & $x$" in opened(tmp_path / "exactness.html").texts
    assert (tmp_path / "exactness.csv").read_text(encoding="utf-8").splitlines()[1].startswith("'=1+1")


def test_names_and_notes_stay_text_in_a_sweep_and_a_notebook(result, swept):
    table = swept.copy()
    table.attrs |= {"name": NAMES[0], "notes": NAMES}
    noted = gridro.Result(result.to_dict() | {"notes": NAMES, "message": NAMES[0]}, result._snapshot)
    for html in (sweep_page(table), noted._repr_html_()):
        page = Parsed(html)
        assert "script" not in page.tags and set(NAMES) <= set(page.texts)


def test_no_solution_shows_the_limits_in_the_way(tmp_path):
    net = gridro.load_network("lv-rural")
    net.bus["min_vm_pu"] = 1.04
    result = gridro.solve(net, out=tmp_path)
    page = opened(tmp_path / "report.html")
    assert {"Infeasible.", result.diagnosis["limits"][0]["limit"]} <= set(page.texts)
    assert len(page.links) == 1 and solve_verdict(result.to_dict()).colour == BAD
    for kind in ("voltage", "loading", "setpoints"):
        assert "There is no" in result.plot(kind).texts[0].get_text()


def test_one_bus_with_no_branch(tmp_path):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pp.create_load(net, 0, 1.0)
    assert gridro.solve(net, out=tmp_path).objective == pytest.approx(1.0)
    page = opened(tmp_path / "report.html")
    assert "Voltages" in page.texts and "Branch loading" not in page.texts


@pytest.mark.parametrize(("method", "colour"), [("dro", GOOD), ("joint", MIXED)])
def test_the_verdict_tests_what_was_promised(result, method, colour):
    document = result.to_dict() | {"method": method}
    document["certificate"] |= {"certified": True}
    document["holdout"] |= {"worst_limit_rate": 0.96, "joint_rate": 0.94}
    verdict = solve_verdict(document)
    assert (verdict.colour, "below" in verdict.message) == (colour, colour == MIXED)


def test_a_solve_with_no_page_imports_no_drawing_library():
    code = "import sys, gridro.cli; repr(gridro.solve('lv-rural')); print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "gridro.report.solve.summary" in modules
    assert not {"gridro.report.common.page", "matplotlib"} & modules
