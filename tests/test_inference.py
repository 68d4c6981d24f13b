"""The adaptive rule's standard errors and symptoms, on designs whose errors are known."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less
from scipy import stats

from stochopt._rules.adaptive.goals import make_goal
from stochopt._rules.adaptive.inference import errors, symptoms
from stochopt._rules.adaptive.inference.errors import Equations, Influence
from stochopt._rules.adaptive.model.regression import Posterior
from stochopt._rules.adaptive.tuning import TUNING

from .fits import design, fit_of, ordinary_fit, quadratic, region_of, settings_of

REACH, HESSIAN, NOISE = np.array([2, 0.5]), np.array([[1.0, 1], [1, 16]]), 0.05
NONE_HELD = np.empty(0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def noisy_bowl(rng, hessian=HESSIAN, minimum=0, pairs=400):
    points = design(rng, REACH, pairs)
    return points, quadratic(points, hessian, minimum) + rng.normal(0, NOISE, (pairs, 2))


def stationary(fit):
    """The equations of a minimum: the slopes are 0."""
    strength, axes = np.linalg.eigh(hessian := fit.hessian(np.ones(1)))
    error = 2 * fit.stderr(fit.view.terms_at(axes) * (fit.view.terms.degree_of_term == 2)[:, None])
    return Equations(fit.slopes[0], np.zeros((2, 1)), np.ones(1), hessian, axes, strength, error[0])


def assess(fit, x=None, **options):
    """By default at the fit's own minimum."""
    equations = stationary(fit)
    x = -REACH * np.linalg.solve(equations.jacobian, equations.value) if x is None else np.array(x)
    return errors.standard_errors(fit, equations, region_of(2, **options), x, NONE_HELD)


def by_noise(fit, equations):
    solve = fit.view.frame.shape @ np.linalg.inv(equations.jacobian)
    return np.linalg.norm(Influence(fit, equations, solve).shifts, axis=1)


def least_squares_errors(points, hessian):
    """Of the minimum. Mirrored points make the slopes independent of the other terms."""
    moves = points.reshape(-1, len(hessian)) @ hessian
    return NOISE * np.sqrt(np.diag(np.linalg.inv(moves.T @ moves)))


def assert_bars_are(found, exact):
    """Doubts may widen them. The limits lie midway, in ratio, to their half and double."""
    assert_array_less(1.1 / 2**0.5 * exact, found)
    assert_array_less(found, 1.1 * 2**0.5 * exact)


def test_the_error_of_a_minimum_is_that_of_least_squares(rng):
    points, values = noisy_bowl(rng, pairs=4000)
    fit = ordinary_fit(points, values, REACH, NOISE)
    exact = least_squares_errors(points, fit.hessian(np.ones(1)) / np.outer(REACH, REACH))
    # A deviation from n weighted residuals has a relative error of at most 1 / root n.
    assert_allclose(by_noise(fit, stationary(fit)), exact, rtol=4 / 3000**0.5)


def test_the_error_of_a_root_is_that_of_the_mean_residuals(rng):
    points = design(rng, REACH, pairs=4000)
    jacobian, noise = np.array([[1, 3], [-2, 1]]), np.array([0.1, 0.7])
    values = points @ jacobian.T + noise * rng.normal(size=points.shape)
    fit = ordinary_fit(points, values, REACH, noise, order=1)
    equations = Equations(fit.level, np.eye(2), np.zeros(2), jacobian * REACH, *[None] * 3, False)
    exact = np.sqrt(np.linalg.inv(jacobian) ** 2 @ noise**2 / (2 * len(points)))
    assert_allclose(by_noise(fit, equations), exact, rtol=4 / (2 * len(points)) ** 0.5)


def test_noise_that_the_model_underrates_gets_the_sandwich_estimate(rng):
    points, values = noisy_bowl(rng, pairs=20)
    fit = ordinary_fit(points, values, REACH, NOISE / 100)
    z, odd = points[:, 0] / REACH, (values[:, 0] - values[:, 1]) / 2
    gain = np.linalg.pinv(z)
    hc2 = gain**2 @ ((odd - z @ gain @ odd) ** 2 / (1 - np.diag(z @ gain)))
    shifts = Influence(fit, stationary(fit), np.eye(2)).shifts
    assert_allclose((shifts**2).sum(1), hc2, rtol=1e-6)


def test_the_whole_error_of_a_clean_bowl_is_near_that_of_least_squares(rng):
    """A fit widens its bars when it doubts its model, so the narrowest shows the formula."""
    ratios = []
    for _ in range(8):
        points, values = noisy_bowl(rng)
        ratios.append(
            assess(fit_of(points, values, REACH)).errors / least_squares_errors(points, HESSIAN)
        )
    assert_bars_are(np.min(ratios, axis=0), np.ones(2))


def test_the_way_that_remains_to_the_minimum_counts_as_error(rng):
    fit = fit_of(*noisy_bowl(rng), REACH)
    assert_allclose(assess(fit, [0.5, -0.1]).errors, [0.5, 0.1], rtol=0.1)
    beyond = assess(fit, 2 * REACH)
    assert np.isnan(beyond.errors).all()
    assert "beyond its probes" in beyond.reason


def test_a_variable_that_is_pressed_against_a_bound_has_no_error(rng):
    minimum = np.array([0.8, -0.05])  # on the bound x[0] = 0, the best x[1] is 0
    points, values = noisy_bowl(rng, minimum=minimum)
    fit = ordinary_fit(points, values, REACH, NOISE)
    x = [0, -REACH[1] * fit.slopes[0, 1] / fit.hessian(np.ones(1))[1, 1]]
    found = assess(fit, x, bounds=[(-9, 0), (-9, 9)]).errors
    assert found[0] == 0
    assert_bars_are(found[1], least_squares_errors(points, np.eye(2))[1] / HESSIAN[1, 1])


@pytest.mark.parametrize(("evidence", "is_held"), [(2.6, False), (3.4, True)])
def test_only_a_clear_slope_holds_a_variable_on_its_bound(rng, evidence, is_held):
    """Of many variables that a faint slope has led to their bounds, some would be there by luck."""
    points, values = noisy_bowl(rng, np.eye(2), pairs=4000)
    moves = points.reshape(-1, 2)
    chance = np.linalg.lstsq(moves, values.ravel(), rcond=None)[0]
    wanted = [-evidence * least_squares_errors(points, np.eye(2))[0], 0]
    fit = ordinary_fit(points, values + points @ (wanted - chance), REACH, NOISE)
    assert (assess(fit, [0.0, 0.0], bounds=[(-9, 0), (-9, 9)]).errors[0] == 0) == is_held


def test_only_the_variables_of_a_flat_direction_lose_their_error(rng):
    """A flat direction may pass for curved by chance, so each is seen without its own noise."""
    for hessian, is_flat in (np.diag([1, 0]), [False, True]), ([[1, 4], [4, 16]], [True, True]):
        points = design(rng, REACH)
        fit = ordinary_fit(points, quadratic(points, hessian, 0), REACH, NOISE)
        found = assess(fit, [0.0, 0.0])
        assert "flat" in found.words
        assert list(np.isnan(found.errors)) == is_flat
    assert "flat" not in assess(fit_of(*noisy_bowl(rng), REACH)).words


def test_curvature_that_may_be_lacking_widens_the_bars_and_then_withholds_them(rng):
    fit = ordinary_fit(*noisy_bowl(rng, np.diag([1, 16])), REACH, NOISE)  # both curvatures are 4
    x = -REACH * np.linalg.solve((own := stationary(fit)).jacobian, own.value)
    whole, half, none = (
        errors.standard_errors(fit, own._replace(lacking=lacking), region_of(2), x, NONE_HELD)
        for lacking in (0, 2, 5)
    )
    assert_allclose(half.errors, 2 * whole.errors, rtol=0.02)
    assert np.isnan(none.errors).all()
    assert "flat" in none.words


def test_an_exact_slope_beside_a_noisy_curvature_keeps_its_bar_narrow(rng):
    """As with common random numbers. The curvature's own error is below 2% here."""
    points = design(rng, REACH, 400)
    values = quadratic(points, HESSIAN, 0) + rng.normal(0, 1e-6, (400, 2))
    fit = ordinary_fit(points, values + rng.normal(0, 0.1, (400, 1)), REACH, 1e-6)
    (block,), rows = fit.blocks, fit.rows
    variance = np.where(rows.is_even, 0.1**2, 1e-12 / 2)
    block.posterior = Posterior(rows.terms, block.sample.values, variance, block.posterior.prior)
    fit = fit.with_priors(np.ones(1))
    solution = errors._Solution(fit, stationary(fit), np.empty((0, 2)), np.zeros(2), NONE_HELD)
    assert_allclose(solution._least_strengths(), stationary(fit).strength, rtol=0.1)


def test_too_few_pairs_give_no_error(rng):
    found = assess(fit_of(*noisy_bowl(rng, pairs=TUNING.enough_pairs // 2), REACH))
    assert np.isnan(found.errors).all()
    assert "too few" in found.reason


def test_a_minimum_that_drifts_is_named_and_its_error_spans_the_way_to_the_latest(rng):
    way = np.linspace(-0.2, 0.2, 400)[:, None, None] * [1, 0]
    found = assess(fit_of(*noisy_bowl(rng, minimum=way), REACH))
    assert "drift" in found.words
    assert 0.2 / 2**0.5 < found.errors[0] < 0.2 * 2**0.5


@pytest.mark.parametrize("deviations", [0, 4])
def test_a_level_that_drifts_shows_in_the_calls_at_x(deviations, rng):
    points, values = noisy_bowl(rng)
    values += deviations * NOISE * np.linspace(0, 1, len(values))[:, None]
    assert symptoms.level_drifts(fit_of(points, values, REACH)) == bool(deviations)


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_wandering_is_kolmogorovs_test(factor):
    """Of n signs, a run of k stands for k / sqrt(n) on the scale of a Brownian bridge."""
    run = round(factor * stats.kstwobign.isf(TUNING.false_alarm) * 10_000**0.5)
    shifts = np.r_[np.repeat([-1.0, 1], run), np.tile([1, -1], 5000 - run)][None]
    assert symptoms.wandering(shifts) == pytest.approx([run * (factor > 1)])


@pytest.mark.parametrize("power", [1, 2])
def test_the_growth_exponent_tells_a_cone_from_a_parabola(power, rng):
    far = design(rng, REACH, 40) * rng.uniform(4, TUNING.outer_distance, (40, 1, 1))
    points = np.r_[far, design(rng, REACH)]
    values = np.linalg.norm(points / REACH, axis=-1) ** power + rng.normal(0, 1e-3, (240, 2))
    exponent, _ = symptoms.growth_exponent(fit_of(points, values, REACH))
    assert exponent == pytest.approx(power, abs=0.05)  # a level 0.1 off would shift it by less


def test_noise_that_hides_the_rise_does_not_pass_for_a_kink(rng):
    far = design(rng, REACH, 200) * rng.uniform(2, 10, (200, 1, 1))
    points = np.r_[far, design(rng, REACH)]
    values = rng.normal(np.sum((points / REACH) ** 2, axis=-1), 100)
    assert not symptoms.is_kinked(fit_of(points, values, REACH))


@pytest.mark.parametrize(
    ("events", "signs", "is_rare"),
    [(0, [1], False), (36, [1], True), (36, [1, -1], False), (8, [1], True)],
    ids=["none", "one side", "both sides", "one call in a hundred"],
)
def test_rare_costs_lie_on_one_side(events, signs, is_rare, rng):
    """Even 8 such events in 800 calls are 99% of the variance."""
    points, values = noisy_bowl(rng)
    values[rng.choice(400, events, replace=False), 0] += 100 * NOISE * np.resize(signs, events)
    assert symptoms.has_rare_costs(fit_of(points, values, REACH)) == is_rare


@pytest.mark.parametrize(
    ("slope", "shape", "is_blind"), [(0, 0, True), (3, 0, False), (0, 3, False)]
)
def test_nothing_is_seen_unless_a_slope_or_a_shape_is_clear(slope, shape, is_blind, rng):
    points = design(rng, REACH)
    error = least_squares_errors(points, np.eye(2))[0]
    squares = np.sum((points / REACH) ** 2, axis=-1)
    rise = squares * NOISE / np.linalg.norm(squares - squares.mean())  # one standard error
    values = TUNING.clear * (slope * error * points[..., 0] + shape * rise)
    values += rng.normal(0, NOISE, values.shape)
    assert symptoms.sees_nothing(ordinary_fit(points, values, REACH, NOISE), 0) == is_blind


@pytest.mark.parametrize(("shape", "is_blind"), [(0.5, True), (3, False)])
def test_a_root_with_no_slope_at_x_is_seen_by_its_secants(shape, is_blind, rng):
    fit = ordinary_fit(design(rng, REACH), np.zeros((200, 2)), REACH, NOISE, order=1)
    assert symptoms.sees_nothing(fit, shape * TUNING.clear) == is_blind


def test_probes_that_a_bound_clips_in_one_variable_still_show_a_signal():
    """With no slope at x, and a rise that a plain two-sample test can see."""
    rng = np.random.default_rng(0)
    points = design(rng, np.array([1, 0.1]))
    values, at_x = rng.normal(3 * np.sum(points**2, axis=-1)), ~points.any((1, 2))
    assert stats.ttest_ind(values[~at_x].ravel(), values[at_x].ravel()).pvalue < 1e-3
    assert not symptoms.sees_nothing(fit_of(points, values, [1, 1]), t_value=0)


def test_doubt_about_cubic_terms_is_no_part_of_the_scatter_of_a_slope(rng):
    """With probes of one length, a slope and a cubic share what the data show, and its noise."""
    points = np.tile([[1.0], [-1]], (100, 1, 1))
    fit = ordinary_fit(points, rng.normal(size=(100, 2)), [1], deviation=1)
    prior, degrees = fit.blocks[0].posterior.prior, fit.view.terms.degree_of_term
    in_doubt = fit.with_priors(np.where(np.isin(degrees, [1, 3]), 1, 1e-30) / prior)
    assert_allclose(fit.scatter(fit.slope_terms(np.eye(1))), 200**-0.5, rtol=1e-6)
    assert_allclose(in_doubt.scatter(fit.slope_terms(np.eye(1))), 200**0.5 / 401, rtol=1e-6)
    assert_allclose(in_doubt.stderr(fit.slope_terms(np.eye(1))), (201 / 401) ** 0.5, rtol=1e-6)


def games_in_an_even_well(rng, pairs=4000):
    points = design(rng, np.ones(1), pairs)
    return points, 1.0 * (rng.random((pairs, 2)) < 0.9 - 0.8 * np.exp(-4 * points[..., 0] ** 2))


@pytest.mark.parametrize("blur", [0, 0.01], ids=["yes or no", "any value"])
def test_higher_terms_suggest_cubic_ones_unless_the_outcomes_must_level_off(rng, blur):
    points, values = games_in_an_even_well(rng)
    fit = fit_of(points, values + blur * rng.normal(size=values.shape), [1], rounds=2)
    (cubic,) = fit.blocks[0].posterior.prior[fit.view.terms.degree_of_term == 3]
    assert (cubic > TUNING.suspicion * fit.powers()[4:].sum() / 2) == (blur > 0)


def test_the_errors_of_a_yes_or_no_allow_for_cubic_terms_that_its_steps_leave_out(rng):
    fit = fit_of(*games_in_an_even_well(rng), [1], rounds=2)
    with mock.patch.object(errors, "standard_errors") as spy:
        make_goal(settings_of([0.0]), region_of(1)).errors(fit, np.zeros(1))
    slope, (wary, *_) = fit.slope_terms(np.eye(1)), spy.call_args.args
    assert wary.stderr(slope) > fit.stderr(slope)


def test_muting_does_not_bring_the_scatter_of_a_slope_below_cramer_and_raos_bound(rng):
    """Student's weights learn only 0.7 of a normal variance, which Huber's factor makes up for."""
    points, values = noisy_bowl(rng, pairs=2000)  # so that a deviation is known to 1%
    fit, moves = fit_of(points, values, REACH), (points / REACH).reshape(-1, 2)
    least = NOISE * np.sqrt(np.diag(np.linalg.inv(moves.T @ moves)))
    assert_array_less(least, fit.scatter(fit.slope_terms(np.eye(2)))[0])


@pytest.mark.parametrize(("peak", "crossing"), [(2, 1 / 8), (0.5, 1), (0.25, np.inf), (-1, np.inf)])
def test_a_profile_that_turns_back_is_taken_to_rise_as_the_root_of_the_distance(peak, crossing):
    """It peaks at a quarter of a probe length, and is followed for two."""
    ratios = np.interp(symptoms.PROFILE, [0, 0.25, 0.5], [0, peak, 0])
    assert_allclose(errors._crossing(ratios), crossing)


def well_of(rng, loss):
    """By probes whose lengths span a decade, under a noise of 1."""
    points = design(rng, [1, 1], pairs=2000) * 10 ** rng.uniform(-1, 0, (2000, 1, 1))
    values = loss(np.linalg.norm(points, axis=-1)) + rng.normal(size=(2000, 2))
    return symptoms.well(fit_of(points, values, [1, 1]))


@pytest.mark.parametrize("radius", [0.125, 0.25])
def test_the_radius_of_a_well_is_found_under_a_noise_as_large_as_its_depth(rng, radius):
    evidence, found = well_of(rng, lambda r: -np.exp(-((r / radius) ** 2)))
    assert evidence > TUNING.strong
    assert radius / 2 < found < 2 * radius  # a step of its grid to either side


def test_only_a_rim_blurs_the_bottom_by_a_probes_width(rng):
    points = design(rng, REACH, pairs=2000)
    lengths, noise = np.linalg.norm(points / REACH, axis=-1), rng.normal(size=(2000, 2))
    well, bowl = (
        symptoms.blur(fit_of(points, rise + noise, REACH))
        for rise in (-3 * np.exp(-4 * lengths**2), 5 * lengths**2)
    )
    assert_allclose(well, stats.uniform(scale=np.median(lengths) * REACH).var(), rtol=1e-6)
    assert not bowl.any()


def test_a_bowl_is_a_well_wider_than_the_probes_and_noise_is_none(rng):
    assert well_of(rng, lambda r: 5 * r**2)[1] > 1
    assert well_of(rng, np.zeros_like)[0] < 4.5  # the largest of 15 normal values, 1 in 10,000
