"""A rule and a limit from outside the package work with no change to the loop."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure

import gridro
from gridro.grid.controls.choice import RULES, RuleKind
from gridro.grid.controls.description import Description
from gridro.grid.controls.rule import Parameters, PlantRule, each_or_all
from gridro.grid.limits import kinds
from gridro.grid.limits.limit import Forms, Label, Limit
from tests.grid.reference import gaussian, generator, line_net


class Withhold(PlantRule):
    """Each plant holds back a fixed number of MW."""

    name, sets = "withhold", "P"

    def __init__(self, scope, variant):
        self.keys, none = scope.plants.keys, np.zeros(len(scope.plants))
        self.acts_on, most = none == 0, scope.plants.rated
        self.parameters = Parameters(none, most, none, none, most, (each_or_all(len(none), equal=False),))

    def output(self, values, p, vm):
        return np.maximum(p - values[:, None], 0.0)

    def settings(self, values):
        return {key: {"withheld_mw": value} for key, value in zip(self.keys, values, strict=True)}

    def values_from(self, settings):
        return np.array([settings[key]["withheld_mw"] for key in self.keys])


class VoltageRise(Limit):
    """|V|² may rise by 0.04 from bus 0 to bus 1."""

    kind, unit, scale = "rise", "p.u.²", 0.2

    def __len__(self):
        return 1

    def margins(self, solved):
        return 0.04 - np.diff(solved.vm_squared, axis=0)

    def forms(self, grid):
        matrix = np.diag([1.0 + 0j, -1.0])[None]
        return Forms.on_voltages(np.array([0]), np.array([0.04]), np.array([[0, 1]]), matrix)

    def values(self, margins):
        return 0.04 - margins

    def label(self, limit):
        return Label("line", 0, "", "voltage rise")


@pytest.mark.parametrize("controls", [None, "withhold"])
def test_a_toy_rule_keeps_a_toy_limit(controls, monkeypatch):
    monkeypatch.setitem(RULES, "withhold", RuleKind(Withhold))
    monkeypatch.setattr(kinds, "LIMIT_KINDS", [*kinds.LIMIT_KINDS, lambda scope: VoltageRise()])
    net, samples = line_net(km=10.0), gaussian(100, sgen_0_p_mw=(3.0, 0.6))
    generator(net, 1, 9.0, 0.0)
    result = gridro.solve(net, samples, k=90, controls=controls)
    assert [row["limit"] for row in result.binding] == ["line 0 voltage rise"]
    assert result.validate(samples)["worst_limit_rate"] == 0.9

    row = result.to_dict()["setpoints"][1]
    assert (row["share"] == 1.0) == (controls is not None)
    net.sgen["p_mw"] = row["share"] * np.sort(samples.to_numpy()[:, 0])[89] - row.get("withheld_mw", 0.0)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[1] ** 2 - 1 == pytest.approx(0.04, rel=1e-3)


class WithholdDescription(Description):
    section, axes = "Power held back", ("Available (MW)", "Given (MW)")

    def words(self, row, unit):
        return f"hold back {unit.watts(row['withheld_mw'])}"

    def cells(self, row, unit):
        return unit.cell("Held back", row["withheld_mw"])

    def curves(self, rows):
        return [np.array([[row["withheld_mw"], 0.0], [9.0, 9.0 - row["withheld_mw"]]]) for row in rows]


@pytest.mark.parametrize("description", [None, WithholdDescription("Withhold", "withheld_mw")])
def test_a_toy_rule_shows_in_every_report(description, monkeypatch, tmp_path):
    monkeypatch.setitem(RULES, "withhold", RuleKind(Withhold, description))
    net, samples = line_net(km=10.0), gaussian(100, sgen_0_p_mw=(3.0, 0.6))
    net.bus["max_vm_pu"] = 1.02
    generator(net, 1, 9.0, 0.0)
    gridro.solve(net, samples, k=90, controls="withhold", out=tmp_path)
    result = gridro.load_result(tmp_path)
    withheld = result.to_dict()["setpoints"][1]["withheld_mw"]
    words = f"sgen 0: {'hold back' if description else 'withheld'} {withheld:.3g} MW"
    assert withheld > 0.1 and f"Withhold {words}" in " ".join(str(result).split())
    assert pd.read_csv(tmp_path / "setpoints.csv").withheld_mw[1] == pytest.approx(withheld)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    if description is None:
        assert all(f">{text}<" in page for text in ("Withhold", "Withheld", f"{withheld:.3g} MW"))
        table = gridro.compare(net, samples, holdout=samples + 1e-3, k=90, controls=["withhold"], jobs=1)
        assert words in table.set_index("controls").settings["withhold"]
    else:
        assert all(f">{text}<" in page for text in ("Power held back", "Held back (MW)", f"{withheld:.4f}"))
        ax = result.plot("curves", Figure().add_subplot())
        assert ax.get_ylabel() == "Given (MW)" and ax.lines[0].get_xdata()[0] == withheld


class Curvature(Limit):
    """|V₁ − 2V₂ + V₄|² may be 0.01² more than |V₃ − V₂|²/4. Like an unbalance, it has two rows over nodes."""

    kind, unit, scale = "curvature", "p.u.²", 1e-4
    rows = np.array([[0, 1, -2, 0, 1], [0, 0, -0.5j, 0.5j, 0]])

    def __len__(self):
        return 1

    def margins(self, solved):
        return 1e-4 + np.diff(np.abs(self.rows @ solved.states.voltage) ** 2, axis=0)

    def forms(self, grid):
        first, second = self.rows[:1], self.rows[1:]
        products = (sp.find(first), sp.find(-first)), (sp.find(second), sp.find(second))
        return Forms.of_products(np.array([0]), np.array([1e-4]), *products)

    def values(self, margins):
        return 1e-4 - margins

    def label(self, limit):
        return Label("bus", 2, "", "curvature")


@pytest.mark.parametrize("way", ["plain", "qcqp", "lp"])
def test_a_toy_limit_on_four_nodes_binds_by_runpp(way, monkeypatch):
    monkeypatch.setattr(kinds, "LIMIT_KINDS", [*kinds.LIMIT_KINDS, lambda scope: Curvature()])
    net, samples = line_net(5, km=4.0), gaussian(100, sgen_0_p_mw=(4.0, 0.6))
    generator(net, 4, 9.0, 0.0)
    if way == "plain":
        result = gridro.solve(net)
    else:
        result = gridro.solve(net, samples, k=90, controls="cap" if way == "lp" else None)
    assert [row["limit"] for row in result.binding] == ["bus 2 curvature"]

    row = result.to_dict()["setpoints"][1]
    given = row["p_mw"] if way == "plain" else row["share"] * np.sort(samples.to_numpy()[:, 0])[89]
    net.sgen["p_mw"] = min(given, row.get("cap_mw", np.inf))
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    voltage = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    first, second = np.abs(Curvature.rows @ voltage) ** 2
    assert first - second == pytest.approx(1e-4, rel=5e-3)
