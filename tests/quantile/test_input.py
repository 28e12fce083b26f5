"""Bad input to `solve_qcqp` names its cause and the fix."""

import numpy as np
import pytest

from gridro.errors import InputError
from gridro.quantile.api import solve_qcqp

EYE = np.eye(2)
GOOD = {"objective": EYE, "constraints": [EYE, EYE], "samples": np.ones((5, 2)), "k": 4}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"objective": np.ones((2, 3))}, r"objective has shape \(2, 3\).*square"),
        ({"objective": "cost"}, "objective is not a matrix"),
        ({"constraints": [EYE, np.eye(3)]}, r"constraints\[1\].*same shape"),
        ({"constraints": [EYE, [[0, 1], [0, 0]]]}, r"constraints\[1\] is not Hermitian"),
        ({"constraints": [EYE * np.nan, EYE]}, r"constraints\[0\] holds NaN"),
        ({"constraints": EYE}, "Put a single matrix in a list"),
        ({"constraints": []}, "constraints is empty"),
        ({"samples": np.ones((2, 5))}, "Transpose it"),
        ({"samples": np.ones((0, 2))}, r"must be \(S, 2\)"),
        ({"samples": None}, r"must be \(S, 2\)"),
        ({"samples": [[1, 2], [3]]}, "not a table of numbers"),
        ({"samples": [[1, 2], [3, np.inf]]}, r"first at \[1, 1\]"),
        ({"samples": np.ones((5, 2)) * 1j}, "pass real samples"),
        *(({"k": k}, "k must be a whole number from 1 to") for k in (0, 6, 0.95, True, "4")),
        ({"k": None}, "needs at least 59"),
        ({"reliability": 95}, "reliability must lie strictly between 0 and 1"),
        ({"confidence": 1.0}, "confidence must lie strictly between 0 and 1"),
        ({"method": "moment"}, "dro, naive or joint"),
        ({"separation": "fast"}, "tuned, mip or printed"),
        ({"solver": "abacus"}, "not an installed SDP solver"),
        *(({"time_limit": limit}, "positive number of seconds") for limit in (0, np.nan, "5")),
        ({"seed": -1}, "seed must be a whole number"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        solve_qcqp(**GOOD | change)
