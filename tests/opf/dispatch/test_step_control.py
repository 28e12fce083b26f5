"""The two methods of step control, and the linear program of a step, apart from any grid."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.opf.dispatch.settings import DampingSettings, TrustRegionSettings
from gridro.opf.dispatch.steps.damping import Damping
from gridro.opf.dispatch.steps.lp_master import LinearProgram, convex_slopes, solve_lp
from gridro.opf.dispatch.steps.trust_region import Merit, Region

FIRST = Damping.first(DampingSettings())


def test_a_near_miss_tightens_the_rows_and_a_far_one_shortens_the_step():
    near = FIRST.after_miss(0.01, has_safe_point=True, urgent=False)
    assert (near.tightening, near.weight) == (2 * FIRST.tightening, FIRST.weight)
    far = FIRST.after_miss(0.5, has_safe_point=True, urgent=False)
    assert far.weight == 3 * FIRST.weight


def test_steps_that_close_in_quickly_are_left_alone():
    closing = FIRST.after_miss(2.0, False, False).after_miss(0.5, False, False)
    assert (closing.tightening, closing.weight) == (FIRST.tightening, FIRST.weight)
    assert closing.after_miss(0.4, False, False).tightening == pytest.approx(0.05)


def test_tightening_decays_after_a_pass_but_not_to_where_it_failed():
    urgent = FIRST.after_miss(0.2, has_safe_point=False, urgent=True)
    assert urgent.tightening == 0.2
    assert urgent.after_pass().tightening == pytest.approx(0.2 / 3)
    failed = FIRST.after_miss(0.01, True, False).after_miss(0.01, True, False)
    assert failed.after_pass().tightening == failed.tightening > FIRST.tightening
    assert failed.looser().tightening < failed.tightening


def test_tightening_stays_small_once_it_has_left_no_room():
    assert (
        FIRST.without_room().after_miss(0.2, False, True).tightening == FIRST.settings.tightening_without_room
    )


def region():
    """Two continuous decisions, a tap, and one that is no choice."""
    decisions = SimpleNamespace(
        integer=np.array([False, False, True, False]),
        chosen=np.array([True, True, True, False]),
        span=np.array([1.0, 10.0, 18.0, 1.0]),
    )
    return Region.first(TrustRegionSettings(), decisions, 0.1)


def test_the_region_grows_only_where_it_cut_a_good_step_short():
    assert region().radius == pytest.approx([0.1, 1.0, 2, 0])
    move = np.array([0.1, 0.2, 0, 0])
    assert region().after(move, 0.9).radius == pytest.approx([0.16, 1.0, 2, 0])
    assert region().after(move, 0.1).radius == pytest.approx([0.05, 0.5, 2, 0])
    assert region().after(move, 0.4).after(move * [1, -1, 0, 0], 0.4).radius == pytest.approx(
        [0.1, 0.5, 2, 0]
    )


def test_a_rejected_tap_move_is_not_tried_again():
    assert region().after_rejection(np.array([0.1, 0, -2, 0])).radius == pytest.approx([0.1, 1.0, 1, 0])
    assert region().after_rejection(np.array([0.1, 0, 0, 0])).radius == pytest.approx([0.05, 0.5, 2, 0])


def iterate(cost, quantiles):
    quantiles = np.array(quantiles)
    found = SimpleNamespace(quantiles=quantiles, violations=lambda scale: np.maximum(-quantiles / scale, 0))
    return SimpleNamespace(cost=cost, assessment=found)


def test_merit_prices_a_violation_that_has_no_dual():
    merit = Merit(np.ones(2), np.zeros(2)).with_duals(np.array([10.0, 0.0]))
    assert merit(iterate(5.0, [-0.1, 1.0])) == merit(iterate(5.0, [1.0, -0.1])) == pytest.approx(6.0)
    broken, mended = iterate(5.0, [-0.1, 1.0]), iterate(9.0, [0.0, 1.0])
    raised = merit.with_price_of(broken, mended).with_duals(np.zeros(2))
    assert raised(mended) < raised(broken)


def program(values, integer=(False, False)):
    """Minimise |x − 0.3| − 2y within ±1 and ±2, with values − x − y ≥ 0."""
    moves = np.array([[-1, -0.3, 0.3, 1], [-2, -1, 1, 2]], dtype=float).T
    costs = np.column_stack([np.abs(moves[:, 0] - 0.3) - 0.3, -2 * moves[:, 1]])
    return LinearProgram(
        *convex_slopes(moves, costs),
        np.array(integer),
        np.array([[-1.0, -1.0]]),
        np.array([values]),
        sp.csr_array([[1.0]]),
        sp.csr_array((0, 2)),
    )


@pytest.mark.parametrize(
    ("values", "integer", "move", "dual", "shortfall"),
    [
        (5.0, (False, False), [0.3, 2.0], 0.0, 0.0),
        (1.5, (False, False), [-0.5, 2.0], 1.0, 0.0),
        (0.5, (False, True), [-0.5, 1.0], 1.0, 0.0),
        (-4.0, (False, False), [-1.0, -2.0], None, 1.0),
    ],
)
def test_the_linear_program_finds_the_optimum_worked_out_by_hand(values, integer, move, dual, shortfall):
    found = solve_lp(program(values, integer), Clock())
    assert found.move == pytest.approx(move)
    assert found.cost == pytest.approx(abs(move[0] - 0.3) - 0.3 - 2 * move[1])
    assert found.shortfalls == pytest.approx([shortfall])
    assert dual is None or found.duals == pytest.approx([dual])
