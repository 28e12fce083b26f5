import numpy as np
import pytest

from gridro.quantile.synthetic import paper_instance, paper_samples


@pytest.fixture(scope="session")
def small():
    """A QCQP of the paper's family with 5 nodes, as the arguments of sweep_qcqp."""
    objective, constraints = paper_instance(5, 3)
    samples, holdout = paper_samples(5, 10, 1), paper_samples(5, 500, 2)
    return {"objective": objective, "constraints": constraints, "samples": samples, "holdout": holdout}


@pytest.fixture
def small_file(small, tmp_path):
    np.savez(tmp_path / "small.npz", **small)
    return tmp_path / "small.npz"
