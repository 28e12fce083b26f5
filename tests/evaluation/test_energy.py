"""The energy and the expected cost are means over the samples that have a power flow."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridro
from tests.grid.reference import gaussian, generator, line_net


def test_samples_with_no_power_flow_count_in_neither():
    net = line_net()
    pp.create_load(net, 1, 1.0)
    generator(net, 1, 4.0, 0.0)
    training = gaussian(60, load_0_p_mw=(1.0, 0.1), sgen_0_p_mw=(2.0, 0.3))
    result = gridro.solve(net, training, controls="cap=0.5", method="naive")
    # No line carries 5,000 MW, and in those samples the plant would lose far more than in the others.
    table = pd.DataFrame({"load.0.p_mw": [3.0, 5e3, 4.0, 5e3], "sgen.0.p_mw": [1.0, 4.0, 2.5, 3.9]})
    rates, imports = result.validate(table, block="none"), []
    for net.load["p_mw"], net.sgen["p_mw"] in ((3.0, 1.0), (4.0, 2.0)):
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        imports.append(net.res_ext_grid.p_mw[0])
    assert rates["not_converged"] == 2
    assert rates["expected_cost"] == pytest.approx(10.0 * np.mean(imports))
    assert rates["energy"] == pytest.approx(
        {
            "available_mw": 1.75,
            "curtailed_mw": 0.25,
            "curtailed_fraction": 1 / 7,
            "curtailed_mwh_per_year": 2190,
        }
    )
