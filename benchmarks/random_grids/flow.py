"""Many AC power flows of one small network at once, by the Z-bus iteration. It shares nothing with gridro."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from benchmarks.random_grids.case import Study
from benchmarks.random_grids.network import branches_of, meshed_branches
from benchmarks.random_grids.rules import Setting, Settings, plant_power, stacked, steepest_slope, taken

_SETTLED = 1e-11  # p.u.: the last change of any voltage, far below the tolerance of a limit
_SWEEPS = 12  # iterations between two looks at which flows have settled
_MOST_LOOKS = 40  # enough for curves with a loop gain of 30
_MOST_TAP_STEPS = 40  # regulators that still move by then are hunting, and the sample has no power flow


@dataclass(frozen=True, eq=False)
class Flows:
    """K power flows, in MW and Mvar. One that did not converge has NaN voltages."""

    vm: np.ndarray  # (buses, K)
    loading: np.ndarray  # (branches, K) percent
    sgens: np.ndarray  # (sgens, K) P + jQ
    gen: np.ndarray  # (K,) P + jQ, or 0 if there is none
    slack: np.ndarray  # (K,) P + jQ
    taps: np.ndarray  # (branches, K)


class PowerFlow:
    def __init__(self, study: Study) -> None:
        net = study.net
        self.study, self.base, self.buses = study, net.sn_mva, len(net.bus)
        self.branches = branches_of(net)
        self.loads, self.sgens = list(net.load.itertuples()), list(net.sgen.itertuples())
        self.gen = next(net.gen.itertuples(), None)
        self.slack_vm, self.has_plants = net.ext_grid.vm_pu[0], study.has_plants
        columns = [f"load.{index}.p_mw" for index in net.load.index]
        columns += [f"sgen.{index}.p_mw" for index in net.sgen.index]
        values = study.samples[columns].to_numpy()
        self.powers = np.vstack([values, values.mean(axis=0)]).T  # (loads and sgens, S + 1)
        self.mean = len(values)  # the base case's place among the samples

    @cached_property
    def outages(self) -> list[str]:
        asked = self.study.options.get("outages", [])
        if not asked:
            return []
        return [name for name in meshed_branches(self.branches) if asked == "all" or name in asked]

    def solve(self, settings: list[Setting], samples: np.ndarray, outage: str = "") -> Flows:
        """Each setting in each of these samples. The flows of one setting are neighbours."""
        chosen = taken(stacked(settings), np.arange(len(settings)).repeat(len(samples)))
        powers = self.powers[:, np.tile(samples, len(settings))]
        count = powers.shape[1]
        taps = np.array(
            [chosen.get((b.element, b.index, "tap_pos"), np.full(count, b.own)) for b in self.branches], int
        )
        vm, loading = np.empty((self.buses, count)), np.empty(taps.shape)
        units = np.empty((len(self.sgens) + 2, count), complex)
        moving = np.arange(count)
        for _ in range(_MOST_TAP_STEPS):
            networks = (np.ptp(taps) + 1) ** np.arange(len(taps)) @ taps[:, moving]  # positions as digits
            for network in np.unique(networks):
                at = moving[networks == network]
                solved = self._at_taps(taken(chosen, at), powers[:, at], taps[:, at[0]], outage)
                vm[:, at], loading[:, at], units[:, at] = solved
            regulated = self._regulated(chosen, taps, vm)
            moving, taps = np.flatnonzero((regulated != taps).any(axis=0)), regulated
            if len(moving) == 0:
                break
        vm[:, moving] = np.nan
        return Flows(vm, loading, units[:-2], units[-2], units[-1], taps)

    def _regulated(self, settings: Settings, taps: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """The taps after every regulator outside its band has taken one step."""
        taps = taps.copy()
        for at, branch in enumerate(self.branches):
            key = branch.element, branch.index
            if (*key, "bus") in settings:
                bus = int(settings[*key, "bus"][0])
                low, high = vm[bus] < settings[*key, "vm_lower_pu"], vm[bus] > settings[*key, "vm_upper_pu"]
                step = (low.astype(int) - high) * int(np.sign(branch.tap_step(bus)))
                taps[at] = np.clip(taps[at] + step, min(branch.admittance), max(branch.admittance))
        return taps

    def _at_taps(
        self, settings: Settings, powers: np.ndarray, taps: np.ndarray, outage: str
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The voltage magnitudes, the loadings, and the power of the sgens, the gen and the slack."""
        blocks = [
            np.zeros((2, 2)) if branch.name == outage else branch.admittance[position]
            for branch, position in zip(self.branches, taps, strict=True)
        ]
        y_bus = np.zeros((self.buses, self.buses), complex)
        for branch, block in zip(self.branches, blocks, strict=True):
            y_bus[np.ix_(branch.ends, branch.ends)] += block
        with np.errstate(all="ignore"):  # a flow that diverges ends as NaN
            voltage, units = self._iterate(settings, powers, y_bus)
        currents = [
            np.abs(block @ voltage[branch.ends]).max(axis=0) / branch.rating
            for branch, block in zip(self.branches, blocks, strict=True)
        ]
        slack = self.base * voltage[0] * (y_bus[0] @ voltage).conj()
        return np.abs(voltage), 100 * np.array(currents), np.vstack([units, slack])

    def _iterate(
        self, settings: Settings, powers: np.ndarray, y_bus: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The voltages, and the power of the sgens and then of the gen."""
        z_bus = np.zeros_like(y_bus)
        z_bus[1:, 1:] = np.linalg.inv(y_bus[1:, 1:])
        no_load = -z_bus @ y_bus[:, :1] * self.slack_vm
        no_load[0] = self.slack_vm
        z_bus /= self.base
        # Plants move only part of the way to their curves, which would otherwise make the iteration hunt.
        gain = sum(abs(z_bus[s.bus, s.bus]) * steepest_slope(settings, s.Index) for s in self.sgens)
        damping = 1 / (1 + 0.6 * gain)

        count = powers.shape[1]
        voltage, units = no_load.repeat(count, axis=1), np.zeros((len(self.sgens) + 1, count), complex)
        active = np.arange(count)
        for _ in range(_MOST_LOOKS):
            chosen, given = taken(settings, active), powers[:, active]
            v, power = voltage[:, active], units[:, active]
            for sweep in range(_SWEEPS):
                vm, before = np.abs(v), v
                if gain > 0 or sweep == 0:
                    power[:-1] += damping * (self._sgen_power(chosen, given, vm) - power[:-1])
                if self.gen is not None:
                    power[-1] = self._gen_power(chosen, power[-1], v, y_bus, z_bus)
                v = no_load + z_bus @ (self._injections(given, power, vm) / v).conj()
            voltage[:, active], units[:, active] = v, power
            active = active[np.abs(v - before).max(axis=0) > _SETTLED]
            if len(active) == 0:
                break
        voltage[:, active] = np.nan
        return voltage, units

    def _sgen_power(self, settings: Settings, powers: np.ndarray, vm: np.ndarray) -> np.ndarray:
        available = powers[len(self.loads) :]
        if not self.has_plants:
            return available
        return np.array([plant_power(settings, s, available[s.Index], vm[s.bus]) for s in self.sgens])

    def _gen_power(
        self, settings: Settings, power: np.ndarray, voltage: np.ndarray, y_bus: np.ndarray, z_bus: np.ndarray
    ) -> np.ndarray:
        """One step towards the Q that holds its voltage, and towards its part of the imbalance."""
        gen, vm = self.gen, np.abs(voltage[self.gen.bus])
        p = settings.get(("gen", 0, "p_mw"), gen.p_mw)
        if ("gen", 0, "participation") in settings:
            slack = self.base * (voltage[0] * (y_bus[0] @ voltage).conj()).real
            imbalance = slack - settings["ext_grid", 0, "p_mw"] + power.real - p
            p = p + settings["gen", 0, "participation"] * imbalance
        impedance = z_bus[gen.bus, gen.bus]
        # A whole Newton step would overshoot where the resistance is high.
        q = power.imag + 0.8 * (settings.get(("gen", 0, "vm_pu"), gen.vm_pu) - vm) / abs(impedance)
        if self.study.options.get("enforce_q_lims"):
            q = np.clip(q, gen.min_q_mvar, gen.max_q_mvar)
        return p + 1j * q

    def _injections(self, powers: np.ndarray, units: np.ndarray, vm: np.ndarray) -> np.ndarray:
        injections = np.zeros(vm.shape, complex)
        for load in self.loads:
            drawn = powers[load.Index] * (1 + 1j * load.q_mvar / load.p_mw)
            if load.const_z_p_percent or load.const_i_p_percent:  # Q has the same percentages
                at = vm[load.bus]
                drawn *= 1 + (load.const_z_p_percent * (at**2 - 1) + load.const_i_p_percent * (at - 1)) / 100
            injections[load.bus] -= drawn
        for sgen in self.sgens:
            injections[sgen.bus] += units[sgen.Index]
        if self.gen is not None:
            injections[self.gen.bus] += units[-1]
        return injections
