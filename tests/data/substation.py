"""The network and samples of the saved files in `substation-format-1`. Never change them or those files.

Commit 1bab6b8 wrote each folder there with the options in its `provenance`. Only the pages are left out.
"""

from pathlib import Path

import pandapower as pp
import pandas as pd

SAVED = Path(__file__).parent / "substation-format-1"


def network():
    """Two transformers in parallel, at different taps, feed a ring with a plant at each far bus."""
    net = pp.create_empty_network(name="substation")
    pp.create_buses(net, 4, [110, 20, 20, 20], name=["Grid", "Busbar", "Farm", "Village"])
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for position in (0, -1):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=position, max_loading_percent=100)
    pp.create_lines(net, [1, 2, 3], [2, 3, 1], [9, 5, 8], "94-AL1/15-ST1A 20.0", max_loading_percent=100)
    pp.create_loads(net, [2, 3], [1.0, 2.0], q_mvar=[0.3, 0.5], name=["Dairy", "Houses"])
    limits = {"min_p_mw": 0.0, "max_p_mw": [8.0, 5.0], "min_q_mvar": -0.4, "max_q_mvar": 0.4}
    pp.create_sgens(net, [2, 3], [4.0, 2.0], name=["Wind", "Sun"], controllable=True, **limits)
    pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    return net


def samples(part):
    """`part` is "training" or "holdout"."""
    return pd.read_csv(SAVED / f"{part}.csv")
