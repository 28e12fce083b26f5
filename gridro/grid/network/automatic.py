"""A feeder's own regulators and switched capacitors, which act in each sample as they do in OpenDSS.

After each power flow, every device reads the state and may ask to move. Those with the shortest delay do, and
the power flow is solved again, until none asks. Every sample begins from the positions of the base case.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import scipy.sparse as sp

PHASES = 3  # rows that each device has in a matrix of readings. Those of phases that it ignores are empty.
_PART_OF_THE_WAY = 0.7  # that a regulator moves at once, so that several in a row do not overshoot
_QUICKEST = 10.0  # times sooner that a regulator with an inverse time acts, at most


class Pick(IntEnum):
    """Which of its phases a device goes by."""

    HIGHEST = 0
    LOWEST = 1
    MEAN = 2


class Quantity(IntEnum):
    """What switches a capacitor."""

    CURRENT = 0
    VOLTAGE = 1
    REACTIVE_POWER = 2


@dataclass(frozen=True, eq=False)
class Regulators:
    """Arrays (g,). Voltages are those on the controller's side of its voltage transformer."""

    element: np.ndarray  # place in `Phases.adjustable`
    readings: sp.csr_array  # (6g, state): each one's voltages, then each one's currents over its CT rating
    pick: np.ndarray
    target: np.ndarray
    band: np.ndarray  # its whole width
    compensator: np.ndarray  # R + jX of the line-drop compensation, volts at the CT's rating
    drop: np.ndarray  # volts at that rating, in place of `compensator` where it is not zero
    ceiling: np.ndarray  # of the voltage before compensation; inf for none
    step: np.ndarray  # the volts that it expects of one position up
    most_steps: np.ndarray  # in one move
    delay: np.ndarray  # seconds
    inverse_time: np.ndarray  # bool: it acts sooner the further the voltage is off

    def __len__(self) -> int:
        return len(self.element)

    def requests(self, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (g, K) steps that each asks for on these readings, and its delay."""
        voltages, currents = readings.reshape(2, len(self), PHASES, -1)
        is_read = _is_read(self.readings)[0]
        ranks = np.abs(voltages) * np.where(self.pick == Pick.LOWEST, -1.0, 1.0)[:, None, None]
        phase = np.where(is_read, ranks, -np.inf).argmax(axis=1)[:, None]
        voltage, current = (np.take_along_axis(part, phase, axis=1)[:, 0] for part in (voltages, currents))
        local, target, band = np.abs(voltage), self.target[:, None], self.band[:, None]
        seen = np.where(
            self.drop[:, None] == 0,
            np.abs(voltage + self.compensator[:, None] * current),
            np.abs(local - self.drop[:, None] * np.abs(current)),
        )
        boost = np.where(np.abs(target - seen) > band / 2, target - seen, 0.0)
        boost = np.where(local > self.ceiling[:, None], self.ceiling[:, None] - local, boost)
        whole = np.round(boost / self.step[:, None])
        steps = np.clip(np.floor(_PART_OF_THE_WAY * np.abs(whole)), 1, self.most_steps[:, None])
        haste = np.clip(2 * np.abs(target - seen) / band, np.finfo(float).tiny, _QUICKEST)
        return np.sign(whole) * steps, self.delay[:, None] / np.where(self.inverse_time[:, None], haste, 1.0)


@dataclass(frozen=True, eq=False)
class CapacitorControls:
    """Arrays (c,). A capacitor's position is the number of its steps that are in."""

    element: np.ndarray  # place in `Phases.adjustable`
    # (12c, state): the voltages and the currents that they measure, then the voltages and the currents whose
    # products are kVA.
    readings: sp.csr_array
    voltage_pick: np.ndarray
    current_pick: np.ndarray
    quantity: np.ndarray
    on: np.ndarray
    off: np.ndarray
    vm_min: np.ndarray  # below this measured voltage it closes whatever the quantity; -inf for none
    vm_max: np.ndarray  # and above this it opens; inf for none
    on_delay: np.ndarray  # seconds
    off_delay: np.ndarray

    def __len__(self) -> int:
        return len(self.element)

    def requests(self, readings: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (c, K) steps that each asks for on these readings, and its delay."""
        voltages, currents, kilovolts, amperes = readings.reshape(4, len(self), PHASES, -1)
        is_read = _is_read(self.readings, 4)
        voltage = _picked(np.abs(voltages), is_read[0], self.voltage_pick)
        current = _picked(np.abs(currents), is_read[1], self.current_pick)
        kvar = (kilovolts * amperes.conj()).imag.sum(axis=1)
        # A capacitor is wanted where the voltage is low, or the other quantities are high.
        way = np.where(self.quantity == Quantity.VOLTAGE, -1.0, 1.0)[:, None]
        need = way * np.choose(self.quantity[:, None], [current, voltage, kvar])
        is_in = positions > 0
        steps = np.where(is_in & (need < way * self.off[:, None]), -1.0, need > way * self.on[:, None])
        steps[~is_in & (voltage < self.vm_min[:, None])] = 1.0
        steps[is_in & (voltage > self.vm_max[:, None])] = -1.0
        return steps, np.where(steps > 0, self.on_delay[:, None], self.off_delay[:, None])


def no_regulators(size: int) -> Regulators:
    whole, none = np.zeros(0, dtype=int), np.zeros(0)
    rows = sp.csr_array((0, size), dtype=complex)
    return Regulators(whole, rows, whole, none, none, none + 0j, none, none, none, none, none, none > 0)


def no_capacitor_controls(size: int) -> CapacitorControls:
    whole, none = np.zeros(0, dtype=int), np.zeros(0)
    rows = sp.csr_array((0, size), dtype=complex)
    return CapacitorControls(whole, rows, whole, whole, whole, none, none, none, none, none, none)


def next_positions(
    regulators: Regulators,
    capacitors: CapacitorControls,
    readings: np.ndarray,
    positions: np.ndarray,
    last: np.ndarray,
) -> np.ndarray:
    """Where the devices go from their (g + c, K) positions, each of which runs from 0 to its `last`."""
    count, rows, requests = len(regulators), regulators.readings.shape[0], []
    if count:
        requests.append(regulators.requests(readings[:rows]))
    if len(capacitors):
        requests.append(capacitors.requests(readings[rows:], positions[count:]))
    steps, delays = (np.vstack(parts) for parts in zip(*requests, strict=True))
    wanted = np.clip(positions + steps.astype(int), 0, last[:, None])
    delays[wanted == positions] = np.inf
    return np.where(delays <= delays.min(axis=0), wanted, positions)


def _is_read(readings: sp.csr_array, parts: int = 2) -> np.ndarray:
    return np.asarray(np.diff(readings.indptr) > 0).reshape(parts, -1, PHASES, 1)


def _picked(values: np.ndarray, is_read: np.ndarray, pick: np.ndarray) -> np.ndarray:
    """(devices, K) from (devices, phases, K) magnitudes."""
    lowest = values.min(axis=1, where=is_read, initial=np.inf)
    mean = values.sum(axis=1) / np.maximum(is_read.sum(axis=1), 1)
    return np.asarray(np.choose(pick[:, None], [values.max(axis=1), lowest, mean]))
