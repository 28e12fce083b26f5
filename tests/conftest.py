import logging

import pytest

import gridro


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time of day, and parallel workers must agree on each test's name."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True, scope="session")
def quiet_pandapower():
    logging.getLogger("pandapower").setLevel(logging.ERROR)


@pytest.fixture(scope="session")
def lv_solution():
    return gridro.solve("lv-rural", "lv-rural", holdout="lv-rural")


@pytest.fixture(scope="session")
def mv_solution():
    return gridro.solve("mv-rural", "mv-rural", holdout="mv-rural")
