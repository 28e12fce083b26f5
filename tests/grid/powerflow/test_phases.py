import numpy as np
import pytest
import scipy.sparse as sp

from gridro.api.inputs import read_grid
from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import Operation, build_case
from gridro.grid.flows import solve_base_case
from gridro.grid.gradients import cost_partials, margin_partials, sample_gradients
from gridro.grid.powerflow import engine
from gridro.grid.scenarios.synthetic import synthetic
from tests.io.opendss.models import FEEDER, STREET, written


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("text", "controls"), [(FEEDER, ()), (STREET, ("volt-var=vde4105",))], ids=["regulators", "curves"]
)
def test_gradients_are_those_of_finite_differences(tmp_path, monkeypatch, text, controls, compiled):
    """The steps are too short to move a regulator, whose positions differ among the samples."""
    monkeypatch.setattr(engine, "compiles", lambda *_: compiled)
    grid, rng = read_grid(written(tmp_path, text)), np.random.default_rng(0)
    case = build_case(grid, synthetic(grid, 4, 0.3, 0.5, 0), Operation(controls))
    point, limits, injections = solve_base_case(case, case.own_setpoints()), case.limits, case.injections
    weights = rng.uniform(size=len(limits)) * (limits.kind == "voltage")
    of_forms = sp.csr_array(np.tile(weights[limits.forms(grid).limit], (4, 1)))
    step = 1e-4 * injections.values * rng.normal(size=injections.values.shape)
    step[:, [column.element != "load" for column in synthetic(grid, 1, 0, 0, 0).columns]] = 0.0

    def moved(way):
        flows = scenario_flows(case.on(injections.with_values(injections.values + way * step)), point)
        return np.array([weights @ flows.margins, flows.states[0].unit_power(case, np.array([0]))[0].real])

    (states,) = scenario_flows(case, point).states
    partials = (
        lambda solved, which: margin_partials(limits, solved, of_forms[which]),
        lambda solved, _: cost_partials(solved),
    )
    for direct, difference in zip(partials, (moved(1) - moved(-1)) / 2, strict=True):
        by_unit = sample_gradients(case, point, states, direct).by_unit
        foreseen = (by_unit.conj() * (injections.to_units @ step.T)).real.sum(axis=0)
        assert foreseen == pytest.approx(difference, abs=2e-3 * np.abs(difference).max())
