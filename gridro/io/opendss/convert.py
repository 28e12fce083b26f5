"""An OpenDSS model as a Grid with phases, checked against OpenDSS's own base case."""

from pathlib import Path

import numpy as np

from gridro.errors import InputError
from gridro.grid.case import base_power_flow
from gridro.grid.network.given_limits import DEFAULT_VOLTAGE_LIMITS
from gridro.grid.network.model import Grid
from gridro.grid.network.phases import Phases, three_phase_meters
from gridro.grid.network.regulation import with_regulation
from gridro.io import sizes
from gridro.io.draft import make_pieces, make_points
from gridro.io.findings import Findings, counted
from gridro.io.opendss.branches import network_of, read_branches, read_taps
from gridro.io.opendss.compiled import Model, compile_script
from gridro.io.opendss.devices import acting_controls, read_capacitor_controls, read_regulators
from gridro.io.opendss.script import Script, read_script
from gridro.io.opendss.units import read_units
from gridro.io.opendss.wiring import Wiring, wiring_of

_BAND = (0.95, 1.05)  # p.u.: range A of ANSI C84.1, and OpenDSS's own normal limits
_AGREEMENT = 1e-6  # p.u. between the two base cases
_WITH_CURVES = 1e-4  # p.u.: OpenDSS's inverters stop short of their curves
_NOTES = (
    f"{DEFAULT_VOLTAGE_LIMITS} is limited to {_BAND[0]} to {_BAND[1]} p.u. --voltage-limits sets others.",
    "The model has no costs, so power from its source costs 1 per MW, and all other is free.",
    "Units keep their model at every voltage. OpenDSS would make them impedances outside vminpu to vmaxpu.",
)


def open_model(path: Path, findings: Findings) -> tuple[Script, Model]:
    script = read_script(path, findings)
    model = compile_script(script, path)
    sizes.BUSES.check(len(model.facts["bases"]), "The model")
    if not (model.facts["converged"] and np.isfinite(model.voltage).all()):
        raise InputError(
            f"OpenDSS finds no power flow for {path.name} with its units' power held at every voltage. "
            "Check the size of its loads, and that each kV fits its bus."
        )
    return script, model


def read_opendss(path: Path) -> Grid:
    """Raises `InputError` with all that cannot be read or modelled."""
    findings = Findings()
    script, model = open_model(path, findings)
    wiring = wiring_of(model, findings)
    acting = acting_controls(wiring, script.controls_act, findings)
    units, ports, inverters, absent = read_units(wiring, script.controls_act, findings)
    network = network_of(wiring, set(acting))
    branches, ends = read_branches(network, script, findings)
    phases = Phases(
        network.admittance(),
        wiring.meters,
        ports,
        network.sources,
        ends,
        tuple(network.adjustable.values()),
        read_regulators(network, acting, findings),
        read_capacitor_controls(network, acting),
        inverters,
        three_phase_meters(wiring.meters, wiring.metered),
        by_name=True,
    )
    findings.problems.stop()
    if acting:
        kinds = {"regulator": len(phases.regulators), "switched capacitor": len(phases.capacitor_controls)}
        devices = " and ".join(counted(count, kind) for kind, count in kinds.items() if count)
        findings.notes.append(f"These act in each sample, from where they stand in the base case: {devices}.")
    each, unknown = np.arange(len(wiring.names)), (np.nan, np.nan)
    position = np.array([script.coordinates.get(name, unknown) for name in wiring.names])
    position[~np.isfinite(position).all(axis=1)] = np.nan
    grid = Grid(
        model.facts["name"],
        1.0,
        make_points(each, name=wiring.names, vm_min=_BAND[0], vm_max=_BAND[1], position=position),
        branches,
        units,
        make_pieces([]),
        np.column_stack([each, each]),
        absent,
        (*_NOTES, *dict.fromkeys(findings.notes)),
        taps=read_taps(network, branches, set(acting)),
        phases=phases,
    )
    _check_base_case(grid, wiring)
    return with_regulation(grid)


def _check_base_case(grid: Grid, wiring: Wiring) -> None:
    """Whatever the reader has missed, and that changes the answer, shows here."""
    assert grid.phases is not None
    try:
        ours = grid.metered(base_power_flow(grid)[:, None])[:, 0]
    except RuntimeError:
        raise InputError(
            "Some part of the model has no defined voltage to earth. Earth it, or give its transformer a "
            "ppm_antifloat."
        ) from None
    if not np.isfinite(ours).all():
        raise InputError("gridro finds no power flow for the model's base case. Check the size of its loads.")
    gaps = np.abs(ours - wiring.metered)
    if gaps.max() > (_WITH_CURVES if grid.phases.inverters.has_curves.any() else _AGREEMENT):
        worst, meters = gaps.argmax(), grid.meters
        raise InputError(
            f"gridro's base case differs from OpenDSS's by {gaps.max():.2g} p.u. at bus "
            f"{wiring.names[meters.node[worst]]}, phase {meters.phase[worst]}. So the model holds something "
            "that gridro does not model. Look at the units and controls near that bus."
        )
