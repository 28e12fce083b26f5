"""What a network holds that would change pandapower's answer, and that gridro does not model."""

from gridro.errors import some
from gridro.io.findings import counted
from gridro.io.pandapower.controllers import describe
from gridro.io.pandapower.fields import Network

_ELEMENTS = {
    "DC grids": ("line_dc",),
    "FACTS devices": ("svc", "tcsc", "ssc"),
    "converters": ("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    "DC loads and sources": ("load_dc", "source_dc"),
}
# Options that change what runpp computes: the value that gridro's model has, and what that means.
_FIXED_OPTIONS = {
    "ac": (True, "the power flow is AC"),
    "calculate_voltage_angles": (True, "phase shifts and slack angles always count"),
    "enforce_p_lims": (False, "a fixed p_mw is not clipped to its limits"),
    "enforce_q_lims": (False, "generators saturate only with gridro's own option --enforce-q-lims"),
    "neglect_open_switch_branches": (False, "a branch with one open end stays charged"),
    "tdpf": (False, "no line's resistance follows its current"),
}
# This controller only feeds time series into the tables.
_TIME_SERIES = "ConstControl"


def report_unmodelled(net: Network) -> None:
    """Refuse the elements, and warn of the controllers and options."""
    for kind, elements in _ELEMENTS.items():
        for element in elements:
            table = net.table(element)
            table.refuse(
                table.flag("in_service", True),
                f"{kind} are not modelled. Take it out of service, or put an sgen or load in its place.",
            )
    _report_controllers(net)
    for key, (value, meaning) in _FIXED_OPTIONS.items():
        if net.option(key, value) != value:
            net.findings.warn(f"{key} of user_pf_options is not applied: {meaning}.")
    _report_sharing(net)


def _report_sharing(net: Network) -> None:
    """gridro shares an imbalance exactly where a gen that is no slack has a weight."""
    gen = net.table("gen").in_service()
    slack = gen.flag("slack", False)
    shared = (~slack & (gen.optional("slack_weight", 0.0) > 0)).any()
    slacks = slack.sum() + len(net.table("ext_grid").in_service())
    asked = bool(net.option("distributed_slack", shared))
    if asked and not shared and slacks > 1:
        net.findings.warn("distributed_slack of user_pf_options is not applied: each slack holds its angle.")
    if shared and not asked:
        net.findings.warn(
            "distributed_slack of user_pf_options is not applied: gens share the imbalance by their "
            "slack_weight. Set that to 0 to leave it to the slack."
        )


def _report_controllers(net: Network) -> None:
    table = net.table("controller").in_service()
    acting = []
    for index, controller in zip(table.index, map(describe, table.raw("object")), strict=True):
        if controller.kind != _TIME_SERIES:
            target = f" on {controller.element} {some(controller.indices)}" if controller.element else ""
            acting.append(f"controller {index} ({controller.kind}{target})")
    if acting:
        net.findings.warn(
            f"{some(acting)}: not run. Taps and setpoints stay as the tables have them, so "
            "runpp(run_control=True) gives other voltages. --controls has rules for taps and inverter curves."
        )
    if feeding := len(table) - len(acting):
        net.findings.notes.append(
            f"{counted(feeding, 'controller')} not run ({_TIME_SERIES}). "
            "--samples profiles takes such time series as samples."
        )
