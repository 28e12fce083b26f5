import matplotlib
import pytest
from matplotlib import pyplot

import gridro

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def result():
    return gridro.solve("lv-rural", "lv-rural", holdout="lv-rural")


@pytest.fixture(scope="session")
def swept():
    return gridro.sweep("brock", k=[18, 19, 20], repeats=2)
