import logging

import pytest

import gridro


@pytest.fixture(autouse=True, scope="session")
def quiet_pandapower():
    logging.getLogger("pandapower").setLevel(logging.ERROR)


@pytest.fixture(scope="session")
def lv_solution():
    return gridro.solve("lv-rural", "lv-rural", holdout="lv-rural")


@pytest.fixture(scope="session")
def mv_solution():
    return gridro.solve("mv-rural", "mv-rural", holdout="mv-rural")
