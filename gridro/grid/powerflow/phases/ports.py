"""The currents of ports, and their derivatives. A port's voltage u is in p.u., and its power in MVA."""

from dataclasses import dataclass

import numpy as np

from gridro.grid.network.phases import Ports


@dataclass(frozen=True, eq=False)
class PortLaw:
    """How a ports' power follows their voltages: a sum of terms coefficient·|u|^power, for P and for Q."""

    shunt: np.ndarray  # (a, 1) the admittance that the circuit already has for each
    following: np.ndarray  # (f,) those whose power depends on the voltage
    # (2, f, 1) each, for P and then Q.
    constant: np.ndarray
    square: np.ndarray
    other: np.ndarray
    exponent: np.ndarray

    @staticmethod
    def of(ports: Ports, shunt: np.ndarray, which: np.ndarray) -> "PortLaw":
        following = np.flatnonzero((ports.const_z[which] != 0) | (ports.const_i[which] != 0))
        const_z, const_i, exponent = (
            np.array([part.real, part.imag])[:, which[following], None]
            for part in (ports.const_z, ports.const_i, ports.exponent)
        )
        rated = ports.rated[which[following], None]
        square, other = const_z / rated**2, const_i / rated**exponent
        return PortLaw(shunt[which, None], following, 1 - const_z - const_i, square, other, exponent)

    def currents(self, power: np.ndarray, voltage: np.ndarray) -> np.ndarray:
        """(a, K) what they inject with this power at their rated voltage, with what their shunts draw."""
        squared = voltage.real**2 + voltage.imag**2
        drawn = power.conj()
        if len(self.following):
            on_p, on_q = self._factors(squared[self.following])[0]
            drawn.real[self.following] *= on_p
            drawn.imag[self.following] *= on_q
        drawn *= 1 / squared
        drawn += self.shunt
        drawn *= voltage
        return drawn

    def tangent(self, power: np.ndarray, voltage: np.ndarray) -> "PortTangent":
        squared = voltage.real**2 + voltage.imag**2
        factors, slopes = np.ones((2, *power.shape)), np.zeros((2, *power.shape))
        factors[:, self.following], rising = self._factors(squared[self.following])
        slopes[:, self.following] = 2 * self.square * squared[self.following] + self.exponent * rising
        drawn, half_slope = (
            (power.real * part[0] - 1j * power.imag * part[1]) / squared for part in (factors, slopes / 2)
        )
        turned = (half_slope - drawn) * voltage / voltage.conj()
        return PortTangent(half_slope + self.shunt, turned, voltage, factors)

    def _factors(self, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(2, f, K) the factors on P and Q at these |u|², and the term in them that has the exponent."""
        rising = self.other * np.exp(self.exponent * (np.log(squared) / 2))
        return self.constant + self.square * squared + rising, rising


@dataclass(frozen=True, eq=False)
class PortTangent:
    """The currents move by direct·du + turned·conj(du), and with the power. All arrays are (a, K)."""

    direct: np.ndarray
    turned: np.ndarray
    voltage: np.ndarray
    factors: np.ndarray  # (2, a, K) on P and on Q

    def by_voltage(self, change: np.ndarray) -> np.ndarray:
        return np.asarray(self.direct * change + self.turned * change.conj())

    def by_power(self, change: np.ndarray) -> np.ndarray:
        return np.asarray((self._scaled(change) / self.voltage).conj())

    def to_voltage(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient in the voltages, from that in the currents."""
        return np.asarray(self.direct.conj() * gradient + self.turned * gradient.conj())

    def to_power(self, gradient: np.ndarray) -> np.ndarray:
        return self._scaled((gradient / self.voltage).conj())

    def _scaled(self, power: np.ndarray) -> np.ndarray:
        return np.asarray(power.real * self.factors[0] + 1j * (power.imag * self.factors[1]))
