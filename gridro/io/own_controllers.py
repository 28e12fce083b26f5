"""The network's own controllers under a result: profiles go on, and what gridro did not run stops."""

import logging
from typing import Any

from pandapower.control import ConstControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

from gridro.io.profiles import SAMPLED, inverter_profiles

log = logging.getLogger("gridro")


def stop_own_controllers(net: Any) -> None:
    """A result holds for the taps and setpoints that it states, so nothing else may move them."""
    running = net.controller["object"][net.controller["in_service"].astype(bool)]
    for at, controller in running.items():
        if not _acts(controller):
            continue
        profiles = inverter_profiles(controller, net)
        net.controller.at[at, "in_service"] = False
        for (element, index, quantity), values in profiles.items():
            ConstControl(net, element, quantity, [index], [quantity], DFData(values.to_frame(quantity)))
        log.warning(
            "Controller %s is taken out of service, since the result holds without this %s.%s",
            at,
            type(controller).__name__,
            " ConstControls carry on its profile." if profiles else "",
        )


def _acts(controller: Any) -> bool:
    """Whether it does more than feed in what may be sampled."""
    if type(controller) is Controller:  # all that a saved network keeps of gridro's rules
        return False
    if not isinstance(controller, ConstControl) or hasattr(controller, "p_profile"):
        return True
    return controller.data_source is not None and controller.variable not in SAMPLED
