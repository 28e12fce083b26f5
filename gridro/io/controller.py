"""A pandapower controller that carries out a result's control rules."""

import json
import logging
from typing import Any

import numpy as np
from pandapower.control.basic_controller import Controller
from pandapower.io_utils import to_serializable
from pandapower.powerflow import _powerflow

from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.gradients import voltage_sensitivities
from gridro.io.own_controllers import stop_own_controllers
from gridro.io.profiles import driven_columns

log = logging.getLogger("gridro")

_SETTLED = 1e-9  # p.u.: the curves are read this near to the voltages that they bring about
_SECANT = 1e-7  # p.u., for the slopes of the curves
_DECREASE = 0.9999  # of the gap in a step: between two flat parts of a curve, it would stay the same
_MOST_STEPS = 400  # in one run: ten for the curves at each of 40 tap positions


class RuleController(Controller):
    """In each run, the plants' `p_mw` is their available power, and has that value again afterwards.

    What they give is in the result tables. The curves settle first, by Newton's method, since a plain
    iteration would hunt at a loop gain above 1. Then regulating taps move one step, and so on.
    """

    vm: np.ndarray  # (r,) at which the curves are read
    step: np.ndarray  # that led there
    steps: int  # in this run
    table_p: np.ndarray  # (r,) before it
    least_gap: float  # between those voltages and the power flow's, so far

    def __init__(self, net: Any, case: Case, point: Point) -> None:
        super().__init__(net, drop_same_existing_ctrl=False, matching_params={})
        self.controls, self.parameters = case.controls, point.setpoints.parameters
        plants, grid = case.controls.plants, case.grid
        self.ceiling = case.injections.own_ceiling  # these plants have their available power in max_p_mw
        self.buses = grid.nodes.bus[plants.node]
        self.sensitivities = (
            voltage_sensitivities(case, point) if case.controls.follows_voltage else np.zeros(0)
        )
        self.changers, self.tap_buses = grid.taps, [grid.nodes.bus[g.node] for g in case.controls.tap_groups]
        # `apply` leaves the base case's own P in the table, which is then not what is available.
        self.applied = self._read(net, "p_mw") * self._read(net, "scaling")
        self.mean_available = case.schedule(point.setpoints).available.real[:, 0]

    def initialize_control(self, net: Any) -> None:
        self.table_p, self.steps = self._read(net, "p_mw"), 0
        scaled = self.table_p * self._read(net, "scaling")
        p = np.where(scaled == self.applied, self.mean_available, scaled)
        p[self.ceiling] = self._read(net, "max_p_mw")[self.ceiling]
        self.available = (p + 1j * self._read(net, "q_mvar") * self._read(net, "scaling"))[:, None]
        self.positions = self.controls.first_taps(self.parameters)
        self._set_taps(net)
        self._restart(np.ones(len(p)))
        self._set_plants(net)

    def is_converged(self, net: Any) -> bool:
        return self._gap(net) < _SETTLED and bool((self._next_positions(net) == self.positions).all())

    def control_step(self, net: Any) -> None:
        """The curves settle anew at each tap, which pandapower's 30 steps do not allow. So this goes on."""
        self._step(net)
        while net["_options"]["mode"] == "pf" and self.steps < _MOST_STEPS:
            _powerflow(net)  # with the options of the run
            if self.is_converged(net):
                return
            self._step(net)

    def _step(self, net: Any) -> None:
        self.steps += 1
        gap = self._gap(net)
        if gap < _SETTLED:
            self.positions = self._next_positions(net)
            self._set_taps(net)
            self._restart(self.vm)
            return
        if gap > _DECREASE * self.least_gap:  # the step crossed a corner of a curve, and went too far
            self.step /= 2
            self.vm = self.vm - self.step
        else:
            slopes = (self._power(self.vm + _SECANT) - self._power(self.vm - _SECANT)) / (2 * _SECANT)
            loop = (np.conj(self.sensitivities) * slopes).real
            self.step = np.linalg.solve(np.eye(len(loop)) - loop, self._seen(net, self.buses) - self.vm)
            self.vm, self.least_gap = self.vm + self.step, gap
        self._set_plants(net)

    def finalize_control(self, net: Any) -> None:
        for (table, index), p, keeps in zip(
            self.controls.plants.keys, self.table_p, ~self.ceiling, strict=True
        ):
            if keeps:
                net[table].at[index, "p_mw"] = p

    def _restart(self, vm: np.ndarray) -> None:
        self.vm, self.step, self.least_gap = vm, 0 * vm, np.inf

    def _power(self, vm: np.ndarray) -> np.ndarray:
        return self.controls.plant_power(self.parameters, self.available, vm[:, None])[:, 0]

    def _gap(self, net: Any) -> float:
        if not self.controls.follows_voltage:
            return 0.0
        return float(np.linalg.norm(self._seen(net, self.buses) - self.vm))

    def _next_positions(self, net: Any) -> np.ndarray:
        vm = self._seen(net, self.tap_buses)
        return self.controls.next_taps(self.parameters, self.positions[:, None], vm[:, None])[:, 0]

    def _set_taps(self, net: Any) -> None:
        for place, position in self.controls.tap_positions(self.positions).items():
            element, index = self.changers[place].key
            net[element].at[index, "tap_pos"] = position

    def _set_plants(self, net: Any) -> None:
        power = self._power(self.vm)
        self._write(net, "p_mw", power.real, np.ones(len(power), dtype=bool))
        self._write(net, "q_mvar", power.imag, self.controls.sets_q)

    def _seen(self, net: Any, buses: Any) -> np.ndarray:
        return np.asarray(net.res_bus.vm_pu.loc[buses], dtype=float)

    def _read(self, net: Any, column: str) -> np.ndarray:
        """(r,) a column of the plants' tables; zero where a table has no such column."""
        keys = self.controls.plants.keys
        return np.array(
            [net[table].at[i, column] if column in net[table] else 0.0 for table, i in keys], float
        )

    def _write(self, net: Any, column: str, values: np.ndarray, which: np.ndarray) -> None:
        for plant in np.flatnonzero(which):
            table, index = self.controls.plants.keys[plant]
            net[table].at[index, column] = values[plant] / (net[table].at[index, "scaling"] or 1.0)


@to_serializable.register(RuleController)
def _saved(controller: RuleController) -> dict[str, str]:
    """Rules are code, which a file must not name. So a saved network gets a controller that does nothing."""
    log.warning(
        "The network is saved without gridro's control rules. Apply the result again after loading it."
    )
    fields = {"index": int(controller.index), "matching_params": {}}
    return {"_module": Controller.__module__, "_class": Controller.__name__, "_object": json.dumps(fields)}


def attach_controller(net: Any, case: Case, point: Point) -> None:
    """Attach the rules that act in each sample, in place of those of an earlier result."""
    earlier = [at for at, one in net.controller["object"].items() if isinstance(one, RuleController)]
    net.controller = net.controller.drop(earlier)
    controls = case.controls
    stop_own_controllers(net)
    # The default rule is in the table's P already, but a profile would write over that.
    has_profile = bool({column[:2] for column in driven_columns(net)} & set(controls.plants.keys))
    is_needed = case.operation.controls is not None or has_profile
    if is_needed and any(rule.in_each_sample for rule in controls.rules):
        RuleController(net, case, point)
