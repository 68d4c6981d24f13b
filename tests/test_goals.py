"""The adaptive rule's goals: from a posterior to a merit, a step and the equations."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from stochopt import OutcomeConstraint, least_squares
from stochopt._common.threads import quiet_algebra
from stochopt._rules.adaptive.control import Chart, TrustRegion
from stochopt._rules.adaptive.goals.duels import Duels
from stochopt._rules.adaptive.goals.limits import Limits
from stochopt._rules.adaptive.goals.loss import Loss, _with_momentum
from stochopt._rules.adaptive.goals.roots import Gradient, Root
from stochopt._rules.adaptive.goals.squares import LeastSquares
from stochopt._rules.adaptive.tuning import TUNING
from stochopt._rules.archive import Archive

from .fits import design, ordinary_fit, quadratic, settings_of

REACH, SOLUTION = np.array([2, 0.5]), np.array([0.4, -0.1])
HESSIAN = np.array([[1.0, 1], [1, 16]])  # over the probes, its eigenvalues are 3 and 5
NO_PROBES = np.empty((0, 2))


@pytest.fixture
def points():
    return design(np.random.default_rng(0), REACH)


def goal_of(kind, outputs=1, method="spsa", **options):
    settings = settings_of(np.zeros(2), method, **options)
    return kind(Chart(settings, settings.make_region(()), may_warp=False), np.arange(outputs))


def sharp_fit(points, values, order=2):
    """With so little noise that no doubt changes a step in its first five digits."""
    values = values + np.random.default_rng(1).normal(0, 1e-7, values.shape)
    return ordinary_fit(points, values, REACH, np.full(values[0, 0].size, 1e-7), order)


def step(goal, fit, probes=NO_PROBES):
    trust = TrustRegion(np.zeros(2), 1, radius=100, largest=100)
    with quiet_algebra():  # as in a run
        return goal.step(fit, goal.merit(fit), trust, probes), trust


def test_a_loss_takes_newtons_step_and_predicts_its_fall(points):
    goal, fit = goal_of(Loss), sharp_fit(points, quadratic(points, HESSIAN, SOLUTION))
    target, trust = step(goal, fit)
    assert_allclose(target, SOLUTION, rtol=1e-4)
    fall = quadratic(np.zeros(2), HESSIAN, SOLUTION)
    assert trust.predicted == pytest.approx(fall / goal.units(fit)[0], rel=1e-4)
    assert fit.predict(target[None])[0] == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize(("degrees", "share"), [(0, 1), (60, 0.5), (90, 0), (180, 0)])
def test_momentum_repeats_the_last_step_as_far_as_it_still_leads_downhill(points, degrees, share):
    merit = goal_of(Loss).merit(sharp_fit(points, quadratic(points, HESSIAN, SOLUTION)))
    angle = np.arctan2(*-merit.gradient[::-1]) + np.radians(degrees)
    pushed = _with_momentum(merit, last := 0.3 * np.array([np.cos(angle), np.sin(angle)]))
    bottom = -np.linalg.solve(pushed.hessian, pushed.gradient)
    assert_allclose(bottom, SOLUTION / REACH + share * last, atol=1e-4)


def test_on_a_bound_the_other_variable_makes_up_for_it(points):
    goal = goal_of(Loss, bounds=[(-1, 0.1), (-1, 1)])
    target, _ = step(goal, sharp_fit(points, quadratic(points, HESSIAN, SOLUTION)))
    assert_allclose(target, [0.1, -0.1 + (0.4 - 0.1) / 16], rtol=1e-4)


def test_a_loss_moves_away_from_a_maximum(points):
    target, _ = step(goal_of(Loss), sharp_fit(points, -quadratic(points, HESSIAN, SOLUTION)))
    assert_allclose(target, -SOLUTION, rtol=1e-4)


def test_at_a_saddle_the_step_goes_to_the_lowest_probe(points):
    saddle, probes = np.diag([1, -16]), np.array([[2, 0], [0, 0.25], [0, -0.5]])
    target, _ = step(goal_of(Loss), sharp_fit(points, quadratic(points, saddle, 0)), probes)
    assert_array_equal(target, probes[2])


@pytest.mark.parametrize(
    ("noise", "depth", "probes", "is_taken"),
    [(0, 0.1, 1, True), (0, -0.02, 1, False), (0, -0.02, 0, True), (1e-7, 0.1, 1, False)],
)
def test_an_exact_call_overrules_a_step_that_promises_less(points, noise, depth, probes, is_taken):
    """One call lies in a pit, by `depth` below the bowl's bottom. With no probes, a step failed."""
    values = quadratic(points, HESSIAN, SOLUTION)
    values += np.random.default_rng(2).normal(0, noise, values.shape)
    values[-2, 0] = -depth
    goal, fit = goal_of(Loss), ordinary_fit(points, values, REACH, 1e-3)
    trust = TrustRegion(np.zeros(2), 1, radius=100, largest=100)
    trust.level = quadratic(np.zeros((1, 2)), HESSIAN, SOLUTION)
    target = goal.step(fit, goal.merit(fit), trust, points[0, :probes])
    assert_allclose(target, points[-2, 0] if is_taken else SOLUTION, atol=0.05)


def test_each_curvature_is_raised_by_a_share_of_its_least_squares_error(points):
    fit = ordinary_fit(points, quadratic(points, HESSIAN, SOLUTION), REACH, deviation=2.0)
    merit = goal_of(Loss).merit(fit)
    z = points.reshape(-1, 2) / REACH @ merit.axes
    columns = np.c_[z**2 / 2, z.prod(1), z, np.ones(len(z))]
    errors = 2.0 * np.sqrt(np.diag(np.linalg.inv(columns.T @ columns)))[:2]
    assert_allclose(merit.curvature, [3, 5] + TUNING.damping * errors, rtol=1e-4)


@pytest.mark.parametrize("jacobian", [HESSIAN, -HESSIAN, [[0, 4], [-1, 0]]])
def test_a_root_is_found_whatever_the_sign_and_rotation_of_its_jacobian(jacobian, points):
    fit = sharp_fit(points, (points - SOLUTION) @ np.transpose(jacobian), order=1)
    goal = goal_of(Root, 2, "robbins_monro")
    assert_allclose(step(goal, fit)[0], SOLUTION, rtol=1e-4)
    equations = goal.equations(fit)
    assert_allclose(-np.linalg.solve(equations.jacobian, equations.value) * REACH, SOLUTION, 1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gradient_leads_downhill_and_not_to_any_root(sign, points):
    fit = sharp_fit(points, sign * (points - SOLUTION) @ HESSIAN, order=1)
    goal = goal_of(Gradient, 2, measure="gradient")
    assert_allclose(step(goal, fit)[0], sign * SOLUTION, rtol=1e-4)


def test_worsening_is_in_standard_deviations():
    units, move = np.array([2, 0.5]), np.array([1.0, 2])
    assert goal_of(Loss).worsening(np.array([1.0]), np.array([7.0]), move, units) == 3
    root = goal_of(Root, 2, "robbins_monro")
    assert root.worsening(units * [3, 4], units * [-5, 12], move, units) == pytest.approx(13 - 5)
    # The trapezoidal rule is exact for a quadratic.
    rise = quadratic(move, HESSIAN, SOLUTION) - quadratic(0 * move, HESSIAN, SOLUTION)
    slopes = [HESSIAN @ (x - SOLUTION) for x in (0 * move, move)]
    found = goal_of(Gradient, 2, measure="gradient").worsening(*slopes, move, units)
    assert found == pytest.approx(rise / np.hypot(2 * 1, 0.5 * 2))


def test_each_goal_ranks_from_its_own_best():
    values = np.array([[1.0, 3], [-5, 2], [4, -1], [2, 0.5]])
    assert_array_equal(goal_of(Loss).rank(values), [1, 0, 3, 2])
    assert_array_equal(goal_of(Root, 2, "robbins_monro").rank(values), [3, 0, 2, 1])
    limited = goal_of(Limits, 2, constraints=OutcomeConstraint(ub=1))
    assert_array_equal(limited.rank(values), [3, 2, 1, 0])


@pytest.mark.parametrize(("side", "limit"), [("ub", 0.1), ("lb", 0.5), ("ub", 0.5), ("lb", -0.5)])
def test_a_step_under_a_limit_meets_the_conditions_of_karush_kuhn_and_tucker(side, limit, points):
    normal = np.array([1.0, 1])  # the outcome is 0.3 at the free minimum
    values = np.stack([quadratic(points, HESSIAN, SOLUTION), points @ normal], axis=-1)
    goal = goal_of(Limits, 2, constraints=OutcomeConstraint(**{side: limit}))
    way, breach = np.linalg.solve(HESSIAN, normal), normal @ SOLUTION - limit
    multiplier = (max if side == "ub" else min)(breach, 0) / (normal @ way)
    target, _ = step(goal, sharp_fit(points, values))
    assert_allclose(target, SOLUTION - multiplier * way, atol=1e-4)
    assert_allclose(goal.multipliers, multiplier, atol=1e-4)


def test_limits_that_hold_x_share_their_confidence():
    limits = OutcomeConstraint([-np.inf, 0], [1, np.inf], confidence=0.9)
    goal = goal_of(Limits, 3, constraints=limits)
    for multipliers, chance in ([1, 0], 0.9), ([1, -1], 0.9**0.5):
        goal.multipliers = np.array(multipliers)
        low, high = goal.tightened(np.array([0.1, 0.2]))
        assert stats.norm.cdf(1, high[0], 0.1) == pytest.approx(chance)
        assert stats.norm.sf(0, low[1], 0.2) == pytest.approx(chance)


def test_duels_saturate_by_the_losses_beyond_half_of_the_decided_games():
    goal = goal_of(Duels, pairwise=True)
    goal.results = np.repeat([1.0, 0, -1], [12, 4, 4])
    assert goal.saturation(None) == pytest.approx((12 - 16 / 2) / 20)


def test_least_squares_of_a_linear_model_solves_the_normal_equations():
    matrix, data = np.array([[1.0, 0], [1, 1], [1, 2], [10, 30]]), np.array([1, 3, 2, 50])
    result = least_squares(lambda x: matrix @ x - data, [0, 0], max_nfev=100, rng=0)
    assert_allclose(result.x, np.linalg.lstsq(matrix, data, rcond=None)[0], rtol=1e-5)
    assert_allclose(result.jac, matrix, atol=1e-4)


def test_least_squares_foresees_the_fall_of_the_users_cost_and_not_of_the_whitened_one():
    goal, archive = goal_of(LeastSquares, 2, "least_squares"), Archive(1, 2, 2)
    residuals, deviations = np.array([3.0, 4]), np.array([0.1, 1])
    archive.add_pairs(
        np.zeros((2, 2)), residuals + np.outer([1, -1], deviations / 2**0.5), 1, False
    )
    goal.usable_values(archive)
    whitened = SimpleNamespace(level=residuals / deviations, noise=np.ones(2))
    # The cost falls from 25 to 0, and the noise moves it by a linear and a squared term.
    noise = np.hypot(0.1 * 3, 1 * 4) + (0.1**2 + 1**2)
    assert goal.fall(whitened, np.zeros(2), np.ones(2)) == pytest.approx(25 / noise)


def test_rare_costs_go_on_counting_when_later_calls_dilute_the_proof():
    rng = np.random.default_rng(0)
    goal, archive = goal_of(Loss), Archive(800, 2, 1)
    for pairs, sides in (400, [1]), (400, [-1]):  # they strike on one side, and then on the other
        x = rng.normal(size=(pairs, 2, 2))
        x[::4, 1] = x[::4, 0]
        strikes = np.isin(np.sign(x[..., 0]), sides) & (
            np.arange(2 * pairs).reshape(-1, 2) % 9 == 0
        )
        values = rng.exponential(size=(pairs, 2)) + 1e4 * TUNING.dwarfs * strikes
        archive.add_pairs(x.reshape(-1, 2), values.reshape(-1, 1), 1, False)
        assert not np.isnan(goal.usable_values(archive)).any()
    assert np.isnan(goal_of(Loss).usable_values(archive)).any()
