"""What a network's PV inverters do by themselves, as OpenDSS's PVSystem and InvControl have it."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from gridro.grid.network.piecewise import interpolate


class Priority(IntEnum):
    """What an inverter keeps where P and Q together exceed its rating."""

    Q = 0
    P = 1
    POWER_FACTOR = 2


@dataclass(frozen=True, eq=False)
class Inverters:
    """Arrays (i,), in MW and Mvar, in the order of their units."""

    unit: np.ndarray  # position in Units
    mva: np.ndarray
    array_mw: np.ndarray  # the peak of its modules
    most_p: np.ndarray
    most_q: np.ndarray
    least_q: np.ndarray
    priority: np.ndarray
    tangent: np.ndarray  # Q over P; NaN where Q is fixed
    # Curves of the inverter's mean voltage in p.u., both (i, points, 2), and NaN where it has none.
    volt_var: np.ndarray  # to a part of its Q limits, or of the Q that its rating leaves if `of_headroom`
    volt_watt: np.ndarray  # to its most P, as a part of its available power if `of_available`
    of_headroom: np.ndarray  # bool
    of_available: np.ndarray  # bool
    control: np.ndarray  # the name of the InvControl that has those curves, or ""
    terminals: np.ndarray  # its ports as OpenDSS names them, such as "house.1.4", with spaces between
    volts: np.ndarray  # across each of those at 1 p.u.

    def __len__(self) -> int:
        return len(self.unit)

    @property
    def has_curves(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.volt_var[:, 0, 0]) | np.isfinite(self.volt_watt[:, 0, 0]))

    def overruled(self, curves: np.ndarray, q: np.ndarray) -> "Inverters":
        """The same inverters, with no curves and with no power factor where these (i,) masks say so."""
        dropped = curves[:, None, None]
        return replace(
            self,
            volt_var=np.where(dropped, np.nan, self.volt_var),
            volt_watt=np.where(dropped, np.nan, self.volt_watt),
            tangent=np.where(q, np.nan, self.tangent),
        )

    def output(self, available: np.ndarray, wanted: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """(i, K) P + jQ, from the available P, the P + jQ that is asked of them, and their voltages."""
        p, q, mva = np.minimum(wanted.real, self.most_p[:, None]), wanted.imag, self.mva[:, None]
        if (which := np.isfinite(self.volt_watt[:, 0, 0])).any():
            limit = _read(self.volt_watt[which], vm[which])
            limit *= np.where(self.of_available[which, None], available[which], 1.0)
            p[which] = np.minimum(p[which], np.maximum(limit, 0.0))
        keeps_factor = np.isfinite(self.tangent)
        q = np.where(keeps_factor[:, None], self.tangent[:, None] * p, q)
        if (which := np.isfinite(self.volt_var[:, 0, 0])).any():
            part = _read(self.volt_var[which], vm[which])
            limit = np.where(part > 0, self.most_q[which, None], -self.least_q[which, None])
            headroom = np.sqrt(np.maximum(mva[which] ** 2 - p[which] ** 2, 0.0))
            q[which] = part * np.where(self.of_headroom[which, None] & (headroom > 0), headroom, limit)
            keeps_factor &= ~which
        if not q.any():
            return np.minimum(p, mva) + 0j
        return self._within_ratings(p, q, keeps_factor)

    def _within_ratings(self, p: np.ndarray, wanted_q: np.ndarray, keeps_factor: np.ndarray) -> np.ndarray:
        mva, q = self.mva[:, None], np.clip(wanted_q, self.least_q[:, None], self.most_q[:, None])
        if (which := keeps_factor & (self.priority == Priority.POWER_FACTOR) & (self.tangent != 0)).any():
            p[which] = np.minimum(q[which] / self.tangent[which, None], mva[which] / self._secant[which])
            q[which] = self.tangent[which, None] * p[which]
        if (which := self.priority == Priority.P).any():
            room = np.sqrt(np.maximum(mva[which] ** 2 - p[which] ** 2, 0.0))
            q[which] = np.clip(q[which], -room, room)
        q = np.clip(q, -mva, mva)
        return np.asarray(np.minimum(p, np.sqrt(mva**2 - q**2)) + 1j * q)

    @property
    def _secant(self) -> np.ndarray:
        return np.hypot(1.0, self.tangent)[:, None]


def no_inverters() -> Inverters:
    whole, none, curves = np.zeros(0, dtype=int), np.zeros(0), np.zeros((0, 1, 2))
    texts, flags = np.zeros(0, dtype=object), none > 0
    return Inverters(
        whole, none, none, none, none, none, whole, none, curves, curves, flags, flags, texts, texts, none
    )


def _read(curves: np.ndarray, vm: np.ndarray) -> np.ndarray:
    return interpolate(curves[:, :, 0], curves[:, :, 1], vm)
