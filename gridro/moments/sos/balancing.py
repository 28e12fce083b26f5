"""The centre and units in which polynomials have terms of about equal size."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from gridro.conic.cones import ConeProgram, Cones
from gridro.conic.scaling import Scaler
from gridro.conic.units import Frame, balancing_factors
from gridro.moments.polynomial import Polynomial, coefficient_table

FAR = 4  # a centre or unit within this factor of another is as good, so the caller's own are kept there
BLUR = 1e-12  # how well a computed centre is known, as a share of itself


def balancing_frame(polynomials: Sequence[Polynomial], variables: int) -> Frame:
    """The frame around `centre_of` the polynomials."""
    centre = centre_of(polynomials, variables)
    around = [recentred(p, centre, BLUR * np.abs(centre)) for p in polynomials]
    return Frame(centre, balancing_units(around, np.ones(len(around)), variables))


def centre_of(polynomials: Sequence[Polynomial], variables: int) -> np.ndarray:
    """The shift that best cancels the terms just below the highest, as completing a square does.

    Those terms are linear in the shift. For a linear polynomial it is the constant, which puts the centre
    among the constraints.
    """
    steps = np.eye(variables, dtype=int)
    rows = []
    for p in polynomials:
        known = dict(zip(map(tuple, p.powers.tolist()), p.coefficients.astype(float), strict=True))
        for below in np.unique((p.powers[:, None] - steps).reshape(-1, variables), axis=0):
            above = p.powers[(p.powers >= below).all(axis=1)]
            if below.min() >= 0 and above.sum(axis=1).max() == below.sum() + 1:
                slopes = (below + 1) * [known.get(tuple(below + step), 0.0) for step in steps]
                rows.append(np.r_[known.get(tuple(below), 0.0), slopes])
    if not rows:
        return np.zeros(variables)
    table = np.array(rows)
    equations = Cones("zero", sp.csr_array(table[:, 1:]), table[:, 0])
    return Scaler(ConeProgram.of(np.zeros(variables), [equations])).overall().frame.centre


def recentred(polynomial: Polynomial, centre: np.ndarray, blur: np.ndarray) -> Polynomial:
    """The polynomial around `centre`, without the terms that an error of `blur` in the centre explains."""
    ones = np.ones(len(centre))
    moved = polynomial.in_frame(Frame(centre, ones))
    if not blur.any() or not len(moved.powers):
        return moved
    sizes = Polynomial(moved.powers, np.abs(moved.coefficients))
    blurred = sizes.in_frame(Frame(blur, ones))
    own, widened = coefficient_table([sizes, blurred], blurred.powers)
    return Polynomial(blurred.powers, coefficient_table([moved], blurred.powers)[0]).terms(widened < 2 * own)


def balancing_units(polynomials: Sequence[Polynomial], trust: np.ndarray, variables: int) -> np.ndarray:
    """Powers of 2 that make each polynomial's terms about equally large. `trust` weighs the polynomials."""
    kept = [i for i, p in enumerate(polynomials) if len(p.powers) > 1]
    if not kept:
        return np.ones(variables)
    owners = np.repeat(np.arange(len(kept)), [len(polynomials[i].powers) for i in kept])
    powers = np.concatenate([polynomials[i].powers for i in kept])
    sizes = np.abs(np.concatenate([polynomials[i].coefficients / polynomials[i].size for i in kept]))
    exponents = sp.csr_array(np.c_[powers, np.eye(len(kept))[owners]])
    doublings = balancing_factors(exponents, sizes, trust[kept][owners])[:variables] / np.log(2)
    return 2.0 ** np.where(np.abs(doublings) > np.log2(FAR), np.round(doublings), 0.0)
