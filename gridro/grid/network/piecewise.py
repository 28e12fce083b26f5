"""Many piecewise-linear curves at once."""

import numpy as np


def interpolate(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(r, K) each row's curve through its points `x` and `y`, both (r, points), at its own values `at`."""
    result = np.repeat(y[:, :1], at.shape[1], axis=1)
    rises, widths = np.diff(y, axis=1), np.diff(x, axis=1)
    for segment in np.flatnonzero(rises.any(axis=0)):
        covered = at - x[:, segment, None]
        np.maximum(covered, 0.0, out=covered)
        np.minimum(covered, widths[:, segment, None], out=covered)
        covered *= (rises[:, segment] / np.maximum(widths[:, segment], 1e-300))[:, None]
        result += covered
    return result
