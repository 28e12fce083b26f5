import subprocess
import sys

import pytest

import gridro.moments


def test_every_public_name_loads():
    assert [getattr(gridro.moments, name).__name__ for name in gridro.moments.__all__] == dir(gridro.moments)
    with pytest.raises(AttributeError, match="missing"):
        _ = gridro.moments.missing


def test_the_parts_that_grids_use_import_no_heavy_library():
    code = (
        "import sys, gridro.moments.tail, gridro.moments.covariance;"
        "print(sorted({'sympy', 'cvxpy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
