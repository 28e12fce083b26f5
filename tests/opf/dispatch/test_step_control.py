"""The trust region's radii and merit, apart from any grid."""

from types import SimpleNamespace

import numpy as np
import pytest

from gridro.opf.dispatch.settings import TrustRegionSettings
from gridro.opf.dispatch.steps.trust_region import Merit, Radii


def test_the_region_grows_only_where_it_cut_a_good_step_short():
    radii = Radii(TrustRegionSettings(), np.array([1.0, 10.0, 0.0]), np.full(3, 0.1), np.zeros(3))
    assert radii.lengths == pytest.approx([0.1, 1.0, 0])
    move = np.array([0.1, 0.2, 0])
    assert radii.after(move, 0.9).lengths == pytest.approx([0.16, 1.0, 0])
    assert radii.after(move, 0.1).lengths == pytest.approx([0.05, 0.5, 0])
    assert radii.after(move, 0.4).after(move * [1, -1, 0], 0.4).lengths == pytest.approx([0.1, 0.5, 0])


def iterate(cost, quantiles):
    quantiles = np.array(quantiles)
    found = SimpleNamespace(
        quantiles=quantiles, unsolved=0, violations=lambda scale: np.maximum(-quantiles / scale, 0)
    )
    return SimpleNamespace(cost=cost, assessment=found)


def test_merit_prices_a_violation_that_has_no_dual():
    merit = Merit(np.ones(2), np.array([10.0, 0.0]))
    assert merit(iterate(5.0, [-0.1, 1.0])) == merit(iterate(5.0, [1.0, -0.1])) == pytest.approx(6.0)
    broken, mended = iterate(5.0, [-0.1, 1.0]), iterate(9.0, [0.0, 1.0])
    assert merit(broken) < merit(mended)
    raised = merit.preferring(mended, broken)
    assert raised(mended) < raised(broken)
