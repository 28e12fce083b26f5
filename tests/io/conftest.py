import pytest

from gridro.io.network import read_network
from tests.io.nets import feeder


@pytest.fixture(scope="session")
def feeder_grid():
    return read_network(feeder())
