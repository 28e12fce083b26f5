"""What every unit injects in each sample, given the setpoints and the control rules."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridro.grid.controls.combined import Controls
from gridro.grid.controls.rule import Rule
from gridro.grid.network.model import Grid
from gridro.grid.powerflow import Equations, FlowInputs, States
from gridro.grid.scenarios.injections import Injections
from gridro.grid.setpoints import Setpoints

_SECANT = 1e-7  # p.u. of voltage: short enough to miss the corners of a curve, long enough for six digits
_FLAT = 1e-9  # p.u. of power for each of voltage: a smaller slope is rounding
_SCANNED = np.linspace(0.75, 1.25, 101)  # p.u.: these steps are far shorter than the ramp of any curve
_KEPT_RUNS = 4  # of rules with a state: enough for a point to outlast the two ends of a secant


@dataclass(frozen=True, eq=False)
class Schedule:
    """The units' power in K samples, in MW and Mvar, before slacks and regulating units respond."""

    grid: Grid
    controls: Controls
    setpoints: Setpoints
    injections: Injections

    def __len__(self) -> int:
        return len(self.injections)

    def take(self, columns: np.ndarray | slice) -> "Schedule":
        return replace(self, injections=self.injections.take(columns))

    @cached_property
    def fixed(self) -> np.ndarray:
        """(u,) the part of each unit's power that no sample gives."""
        power, injections = self.setpoints.power, self.injections
        return power.real * ~injections.given_p + 1j * power.imag * ~injections.given_q

    @cached_property
    def available(self) -> np.ndarray:
        """(r, K) the plants' power before any rule acts."""
        return self.injections.at_plants + self.fixed[self.controls.plants.units, None]

    def nominal(self, units: np.ndarray) -> np.ndarray:
        """(units, K) power before any rule acts, and at a voltage of 1 p.u."""
        return self.injections.at_units(units) + self.fixed[units, None]

    def added_by(self, rule: Rule, values: np.ndarray) -> np.ndarray:
        """(its units, K) what a rule with a state does in these rows, when it runs through their series."""
        series, key = self.injections.series, (rule, values.tobytes(), self.fixed.tobytes())
        if len(series.values) == 1:  # such as the mean, with no other time to move power to
            return np.zeros((len(rule.units), len(self)), dtype=complex)
        if key not in series.runs:
            if len(series.runs) >= _KEPT_RUNS:
                del series.runs[next(iter(series.runs))]
            whole, order = replace(self, injections=self.injections.of(series)), series.steps.order
            added = rule.run(values, series.steps, lambda units: whole.nominal(units)[:, order])
            series.runs[key] = added[:, np.argsort(order)].astype(complex)
        return self.injections.from_series(series.runs[key])

    def scheduled(self, units: np.ndarray) -> np.ndarray:
        """(units, K) `nominal`, with what the rules with a state add."""
        power = self.nominal(units)
        for rule, run in self.controls.series_rules:
            if (is_ruled := np.isin(units, rule.units)).any():
                added = self.added_by(rule, self.setpoints.parameters[run])
                power[is_ruled] += added[np.searchsorted(rule.units, units[is_ruled])]
        return power

    def plant_power(self, vm: np.ndarray, parameters: np.ndarray | None = None) -> np.ndarray:
        """(r, K) at the plants' own voltages (r, K), with the setpoints' parameters or with others."""
        parameters = self.setpoints.parameters if parameters is None else parameters
        return self.controls.plant_power(parameters, self.available, vm)

    def plant_power_in(self, voltage: np.ndarray) -> np.ndarray:
        """(r, K) in these states."""
        if not self.controls.follows_voltage:
            return self.plant_power(np.ones((len(self.available), 1)))
        return self.plant_power(self.grid.unit_voltage(self.controls.plants.units, voltage))

    def unit_power(self, units: np.ndarray, voltage: np.ndarray) -> np.ndarray:
        """(units, K) at the (n, K) node voltages."""
        table, plants = self.grid.units, self.controls.plants
        power = self.scheduled(units)
        if table.const_z[units].any() or table.const_i[units].any():
            power += _load_change(self.grid, units, power, self.grid.unit_voltage(units, voltage))
        if (is_plant := np.isin(units, plants.units)).any():
            power[is_plant] = self.plant_power_in(voltage)[np.searchsorted(plants.units, units[is_plant])]
        return power

    @cached_property
    def dependent(self) -> "DependentPower | None":
        """The power that depends on the voltage, which only the power flow can settle."""
        units = self.grid.units
        loads = np.flatnonzero((units.const_z != 0) | (units.const_i != 0))
        if len(loads) == 0 and not self.controls.follows_voltage:
            return None
        available = self.available if self.controls.follows_voltage else self.available[:0]
        return DependentPower(
            self.grid, self.controls, self.setpoints.parameters, available, loads, self.scheduled(loads)
        )

    def inputs(self, equations: Equations) -> FlowInputs:
        """The same schedule by node, as the power flow takes it."""
        grid, plants, dependent = equations.grid, self.controls.plants, self.dependent
        power = self.injections.at_nodes + grid.injected(self.fixed)[:, None]
        if grid.tripped:
            lost = np.array(grid.tripped)
            sampled = self.injections.at_units(lost) * (grid.units.sign[lost, None] / grid.base_mva)
            np.subtract.at(power, grid.units.node[lost], sampled)
            dependent = dependent and replace(dependent, grid=grid)
        if len(plants) and not self.controls.follows_voltage:
            change = self.plant_power(np.ones((len(plants), 1))) - self.available
            power += grid.injected(change, plants.units)
        for rule, run in self.controls.series_rules:
            added = self.added_by(rule, self.setpoints.parameters[run])
            power += grid.injected(added, rule.units)
        q_range = self._q_range(equations) if equations.enforce_q_limits else None
        return FlowInputs(power, self._regulated_vm(equations), dependent, q_range)

    def _regulated_vm(self, equations: Equations) -> np.ndarray:
        units, column = equations.grid.units, self.injections.vm_column
        sampled = np.flatnonzero((column >= 0) & units.regulates)
        vm = np.empty((len(equations.regulated), len(self) if len(sampled) else 1))
        place = equations.regulated_place
        vm[place[units.regulates]] = self.setpoints.vm[units.regulates, None]
        if len(sampled):
            vm[place[sampled]] = self.injections.values[:, column[sampled]].T
        return vm

    def _q_range(self, equations: Equations) -> np.ndarray:
        """(2, h) the least and the most Q that each regulated node can inject beyond its schedule, p.u."""
        units = equations.grid.units
        which = np.flatnonzero(units.regulates)
        room = units.sign[which] * (np.array([units.q_min, units.q_max])[:, which] - self.fixed[which].imag)
        place = equations.regulated_place[which]
        return np.array([np.bincount(place, side) for side in np.sort(room, axis=0)]) / self.grid.base_mva


@dataclass(frozen=True, eq=False)
class DependentPower:
    """What inverter curves and voltage-dependent loads add to their nominal injections, in p.u."""

    grid: Grid
    controls: Controls
    parameters: np.ndarray
    available: np.ndarray  # (r, K), or no rows if no rule follows the voltage
    loads: np.ndarray  # the voltage-dependent ones
    nominal: np.ndarray  # (loads, K)

    @cached_property
    def units(self) -> np.ndarray:
        plants = self.controls.plants.units if len(self.available) else self.loads[:0]
        return np.concatenate([plants, self.loads])

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.grid.voltage_group[self.units]

    def take(self, columns: np.ndarray | slice) -> "DependentPower":
        return replace(self, available=self.available[:, columns], nominal=self.nominal[:, columns])

    def power(self, vm: np.ndarray) -> np.ndarray:
        count, parts = len(self.available), []
        if count:
            parts.append(self.controls.plant_power(self.parameters, self.available, vm[:count]))
            parts[0] -= self.available
        if len(self.loads):
            parts.append(_load_change(self.grid, self.loads, self.nominal, vm[count:]))
        change = parts[0] if len(parts) == 1 else np.vstack(parts)
        change *= (self.grid.injects[self.units] / self.grid.base_mva)[:, None]
        return change

    def slope(self, vm: np.ndarray) -> np.ndarray:
        return (self.power(vm + _SECANT) - self.power(vm - _SECANT)) / (2 * _SECANT)

    @cached_property
    def steepest(self) -> np.ndarray:
        return np.abs(self._slopes.real).max(axis=1) + 1j * np.abs(self._slopes.imag).max(axis=1)

    @cached_property
    def feeds_itself(self) -> bool:
        """As under volt-watt with cos φ(P): a higher voltage cuts P, and with it the Q that is absorbed."""
        return bool((self._slopes.imag[: len(self.available)] > _FLAT).any())

    @cached_property
    def _slopes(self) -> np.ndarray:
        """Found by scanning the voltage, with every plant at its rated power and each load at its largest."""
        plants = self.controls.plants
        rated = plants.rated.copy()
        rated[np.searchsorted(plants.units, plants.inverters.unit)] = plants.inverters.mva
        rated = rated[: len(self.available)]
        largest = np.abs(self.nominal.real).max(axis=1) + 1j * np.abs(self.nominal.imag).max(axis=1)
        across = np.ones(len(_SCANNED), dtype=complex)
        scan = replace(self, available=np.outer(rated, across), nominal=np.outer(largest, across))
        return np.diff(scan.power(np.tile(_SCANNED, (len(self.units), 1)))) / np.diff(_SCANNED)


@dataclass(frozen=True, eq=False)
class Solved:
    """K solved power flows of one network. This is what a limit's margins are read from."""

    equations: Equations
    schedule: Schedule
    states: States

    @property
    def grid(self) -> Grid:
        """With its taps where they stand in these samples, and without any branch that is out."""
        return self.equations.grid

    @cached_property
    def vm_squared(self) -> np.ndarray:
        """(v, K) at the grid's meters."""
        if self.states.squares is not None:
            return self.states.squares[: len(self.grid.meters)]
        voltage = self.grid.metered(self.states.voltage)
        return voltage.real**2 + voltage.imag**2

    @cached_property
    def flows_squared(self) -> np.ndarray:
        """(e, K) the square of each of the grid's `end_currents`, or of the MVA where it is rated so."""
        if self.states.squares is not None:
            return self.states.squares[len(self.grid.meters) :]
        currents, mva_node = self.grid.end_currents @ self.states.voltage, self.grid.mva_node
        squares = currents.real**2 + currents.imag**2
        if (in_mva := mva_node >= 0).any():
            squares[in_mva] *= self.vm_squared[mva_node[in_mva]]
        return squares

    def unit_power(self, units: np.ndarray) -> np.ndarray:
        """(units, K) P + jQ in MW and Mvar, with each unit's response."""
        scheduled = self.schedule.unit_power(units, self.states.voltage)
        return scheduled + self.equations.unit_response(self.states.response, units)


def _load_change(grid: Grid, units: np.ndarray, nominal: np.ndarray, vm: np.ndarray) -> np.ndarray:
    """What these units draw at the voltages `vm` beyond their nominal power, all (units, K)."""
    factor = grid.units.const_z[units, None] * (vm**2 - 1) + grid.units.const_i[units, None] * (vm - 1)
    return nominal.real * factor.real + 1j * nominal.imag * factor.imag
