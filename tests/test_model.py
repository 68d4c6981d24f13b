"""The adaptive rule's model: data in and a posterior out, against an independent calculation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less
from scipy import optimize

from stochopt._core.tails import tail_excess
from stochopt._probes.directions import Paley
from stochopt._rules.adaptive.model import DiagonalFrame, Frame, Pairs, Terms, noise, rare
from stochopt._rules.adaptive.model.design import Rows, View
from stochopt._rules.adaptive.model.polynomial import PolynomialModel
from stochopt._rules.adaptive.model.regression import Posterior
from stochopt._rules.adaptive.model.sweeps import Diagonal, LineModel
from stochopt._rules.adaptive.tuning import TUNING

from .fits import design, fit_of, ordinary_fit, plain_view, quadratic


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("unit", [1e-70, 1, 1e70])
@pytest.mark.parametrize("factors", [np.ones(5), np.geomspace(1e-4, 1e4, 5)])
def test_the_regression_is_gaussian_conditioning(rng, unit, factors):
    terms, values = rng.normal(size=(5, 8)), unit * rng.normal(size=(2, 8))
    variance, prior = unit**2 * rng.lognormal(size=8), unit**2 * rng.lognormal(size=5)
    cross = prior[:, None] * terms
    gain = cross @ np.linalg.inv(terms.T @ cross + np.diag(variance))
    found = Posterior(terms, values, variance, prior / factors).with_prior(factors)
    assert_allclose(found.coefficients, values @ gain.T)
    assert_allclose(found.root.T @ found.root, np.diag(prior) - gain @ cross.T)
    assert_allclose(found.gains(3), gain[:3])
    assert_allclose(found.leverage, np.diag(terms.T @ gain))
    assert_allclose(found.determined, np.diag(gain @ terms.T))


def monomials(z, degree):
    """The last group of that degree, on the columns of z."""
    view = plain_view(len(z))
    groups = np.split(view.terms_at(z), view.terms.sizes.cumsum())
    return groups[np.flatnonzero(view.terms.degrees == degree)[-1]]


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_monomials_favour_no_direction(degree, rng):
    z = rng.normal(size=(3, 2))
    one, other = monomials(z, degree).T
    assert one @ other == pytest.approx((z[:, 0] @ z[:, 1]) ** degree)


@pytest.mark.parametrize("size", [1, 3, 40])
def test_the_hessian_is_that_of_the_terms(size, rng):
    frame = Frame(np.eye(size), np.ones(size))
    frame.stretch(rng.lognormal(size=size), np.linalg.qr(rng.normal(size=(size, size)))[0])
    view = View(np.zeros(size), frame, Terms(size, size, False, 2), rng.normal(size=(9, size)))
    coefficients, z = rng.normal(size=view.terms.sizes.sum()), 1e-4 * rng.normal(size=(size, 5))
    plus, minus, centre = (coefficients @ view.terms_at(sign * z) for sign in (1, -1, 0))
    expected = np.einsum("ik,ij,jk->k", z, view.hessian(coefficients), z)
    assert_allclose(plus + minus - 2 * centre, expected, rtol=1e-3)


def test_the_misfit_is_the_variance_of_a_random_polynomial(rng):
    middle, offset = np.array([0.6, 0]), np.array([0, 0.8])
    points = np.array([[middle + offset], [middle - offset]])
    rows = Rows(plain_view(2), points, np.full((2, 1), 2), np.zeros((2, 1), bool))
    plus, minus = monomials(points[:, 0].T, 3).T  # with coefficients of variance 1
    assert_allclose(
        rows.misfit[1], [np.sum((plus - minus) ** 2) / 4, np.sum((plus + minus) ** 2) / 4]
    )


def test_curvatures_that_look_alike_are_not_taken_to_be_equal(rng):
    """The data alone must say how alike they are, as in ordinary least squares."""
    points, ratios = design(rng, np.ones(4)), []
    for _ in range(20):
        values = (points**2).sum(2) + 0.2 * rng.normal(size=points.shape[:2])
        fits = fit_of(points, values, np.ones(4)), ordinary_fit(points, values, np.ones(4), 0.2)
        difference = fits[0].view.rise_terms(np.eye(4)[:, :2]) @ [[1], [-1]]
        ratios.append(np.divide(*(fit.stderr(difference)[0, 0] for fit in fits)))
    # A fit that learns the spread from these data alone has half of the error.
    assert np.median(ratios) == pytest.approx(1, abs=0.2)


def test_the_noise_model_finds_the_most_likely_strengths(rng):
    exposure = np.array([np.ones(4000), rng.lognormal(size=4000)])
    residuals, strengths = rng.normal(0, np.sqrt([2, 0.5] @ exposure)), np.ones(2)
    for _ in range(30):
        variance = strengths @ exposure
        strengths = noise.learn(
            strengths, exposure, variance, residuals**2 / variance, np.ones(4000)
        )

    def deviance(logs):
        variance = np.exp(logs) @ exposure
        return np.mean(np.log(variance) + residuals**2 / variance)

    assert_allclose(strengths, np.exp(optimize.minimize(deviance, [0, 0], tol=1e-10).x), rtol=1e-3)


def test_two_sweeps_measure_a_diagonal(rng):
    directions, rises = Paley(0, 150), rng.uniform(1, 9, 150)
    moves, diagonal = directions.take(0, 2 * directions.period), Diagonal(150, directions.period)
    diagonal.add(moves, moves**2 @ rises / 150)
    assert_allclose(diagonal.take(), rises / rises.mean(), atol=0.03)
    diagonal.add(moves, rng.normal(size=len(moves)))
    assert_array_equal(diagonal.take(), 1)


def test_a_pair_splits_into_half_its_difference_and_its_mean():
    points = np.array([[1.0, -1], [2, -2], [3, -3], [0, 0]])[..., None]
    values = np.array([[7, 3], [np.nan, 4], [9, 1], [5, 8]])[..., None]
    pairs = Pairs.of(points, values, np.ones(4), np.arange(4) == 2, values[..., :0])
    assert_array_equal(pairs.parts[..., 0], [[2, 0, 4, -1.5], [5, 4, 5, 6.5]])
    assert_array_equal(pairs.points[:, 1, 0], [-2, -2])  # the survivor stands for both
    assert_array_equal(pairs.calls, [[2, 0, 2, 2], [2, 1, 1, 2]])  # shared noise does not average
    assert_allclose(pairs.repeats, np.var([5, 8], ddof=1))


@pytest.mark.parametrize("outliers", [0, 8])
def test_a_fit_finds_a_quadratic_and_its_noise(outliers, rng):
    reach, hessian, minimum = np.array([2, 0.5]), np.array([[1, 1], [1, 9]]), np.array([0.4, -0.1])
    points = design(rng, reach, 400)
    values = 5 + quadratic(points, hessian, minimum) + rng.normal(0, 0.05, (400, 2))
    values[rng.choice(400, outliers, replace=False), 0] += 3 * (-1) ** np.arange(outliers)
    fit = fit_of(points, values, reach)
    z = points.reshape(-1, 2) / reach
    columns = np.c_[np.ones(800), z, z**2 / 2, z.prod(1)]
    errors = 0.05 * np.sqrt(np.diag(np.linalg.inv(columns.T @ columns)))
    slopes, scaled = -hessian @ minimum * reach, hessian * np.outer(reach, reach)
    entries = [0, 1, 0], [0, 1, 1]
    exact = np.r_[5 + quadratic(np.zeros(2), hessian, minimum), slopes, scaled[entries]]
    found = np.r_[fit.level, fit.slopes[0], fit.hessian(np.ones(1))[entries]]
    assert_array_less(np.abs(found - exact), 6 * errors)  # the fit has further terms to settle
    # Outliers among the repeats count as noise. A deviation halved or doubled would give 1/4 or 4.
    assert 0.05**2 / 2 < fit.noise[0] < 2 * (0.05**2 + 3**2 * outliers / 800)


def with_events(rng, chance, size):
    """An archive's points and values, and which are events. Each fourth pair is a repeat."""
    x = rng.normal(size=(2000, 2, 3))
    x[::4, 1] = x[::4, 0]
    events = rng.random((2000, 2)) < chance(x[..., 0])
    return (
        x,
        rng.exponential(size=(2000, 2)) + 1e4 * TUNING.dwarfs * size(x[..., 0]) * events,
        events,
    )


@pytest.mark.parametrize(
    ("chance", "size", "ignored"),
    [
        (lambda x: 0.02, lambda x: 1, True),
        (lambda x: 0.04 * (x > 0), lambda x: 1, False),
        (lambda x: 0.04 * (np.abs(x) > 0.7), lambda x: 1, False),
        (lambda x: 0.02, np.exp, False),
    ],
    ids=["level", "rate by side", "rate by distance", "size"],
)
def test_rare_events_are_ignored_only_while_they_do_not_depend_on_x(chance, size, ignored, rng):
    x, values, events = with_events(rng, chance, size)
    assert_array_equal(rare.rare_events(values.ravel()), events.ravel())
    assert rare.sort_events(x, values)[1] != ignored


def test_the_excess_of_a_tail_is_its_share_of_the_mean(rng):
    x, values = np.zeros((5000, 2, 1)), rng.normal(0, 0.01, (5000, 2))
    assert tail_excess(x, values, 1) == tail_excess(x, rng.poisson(0.8, values.shape), 9) == 0
    values += 50 * (rng.random(values.shape) < 0.02)
    # 200 events leave an error of 7%.
    assert tail_excess(x, values, 1) == pytest.approx(50 * 0.02, rel=0.3)
    # Below all of them, the lower half still has 50 events or more. Higher levels have no say.
    assert tail_excess(x, values, -1) > 50 * 0.02 / 4
    values[:3000] = rng.normal(-100, 0.01, (3000, 2))
    assert tail_excess(x, values, -99) == 0


def test_events_that_never_split_a_repeat_are_a_wall_and_stay_out_of_the_fit(rng):
    x, values, events = with_events(rng, lambda x: x > 2.3, lambda x: 1)
    assert events.any()
    found, count = rare.sort_events(x, values)
    assert_array_equal(found, events)
    assert not count


@pytest.mark.parametrize(("order", "is_sporadic"), [(1, False), (-1, True)])
def test_ties_that_stop_are_a_start_without_noise_and_no_sporadic_noise(rng, order, is_sporadic):
    points = design(rng, np.ones(2))
    is_noisy = (np.arange(len(points)) >= len(points) / 2)[::order, None]
    values = (points**2).sum(2) + is_noisy * rng.normal(size=points.shape[:2])
    assert fit_of(points, values, np.ones(2)).blocks[0].sample.is_sporadic == is_sporadic


@pytest.mark.parametrize("rounds", [1, 2])
@pytest.mark.parametrize("signs", [[1], [-1], [1, -1]])
def test_strikes_count_in_the_mean_if_they_lie_on_one_side(rng, signs, rounds):
    points, shape = design(rng, np.ones(2), pairs=400), (400, 2)
    strikes = (rng.random(shape) < 0.1) * rng.uniform(1, 3, shape) * rng.choice(signs, shape)
    fit = fit_of(points, (points**2).sum(2) + strikes, np.ones(2), rounds=rounds)
    # Their side shows only against an earlier fit.
    assert fit.blocks[0].sample.is_discrete == (len(signs) == 1 and rounds > 1)
    # The strikes have a deviation of 0.63, and 200 calls lie at x.
    assert fit.level[0] == pytest.approx(0.2 * np.mean(signs), abs=3 * 0.63 / 200**0.5)


@pytest.mark.parametrize("signs", [[1], [1, -1]])
def test_wild_values_add_to_the_noise_only_if_they_lie_on_one_side(rng, signs):
    points, shape = design(rng, np.ones(2), pairs=400), (400, 2)
    strikes = (rng.random(shape) < 0.1) * 10 ** rng.uniform(0, 2, shape) * rng.choice(signs, shape)
    values = (points**2).sum(2) + rng.normal(0, 0.01, shape) + strikes
    # The strikes have a variance of 109. Student's weights leave a little of it, as a fifth of the
    # pairs is as many as they can mute.
    share = fit_of(points, values, np.ones(2), rounds=4).noise[0] / 109
    assert share > 0.1 if len(signs) == 1 else share < 0.01


def test_a_late_pair_rises_above_its_own_centre():
    """On |x|^2, every probe of length 1 rises by 1, wherever its centre is."""
    old, new, move = np.zeros(4), np.full(4, 3.0), np.full(4, 0.5)
    points = np.array([[old, old], [new, new], [old + move, old - move]])
    values = np.sum(points**2, axis=2, keepdims=True)
    pairs = Pairs.of(points, values, np.ones(3), np.zeros(3, bool), values[..., :0])
    model = LineModel(4, 4).fit(pairs, new, DiagonalFrame(np.arange(4), np.ones(4)), fresh=3)
    assert model.rise == pytest.approx(1)
    assert model.level == pytest.approx([36])


def test_a_late_pair_of_wider_probes_leads_to_the_same_newton_step():
    """|x - 1|^2 from 0, along the diagonal, where the minimum lies."""
    x, move = np.zeros(4), np.full(4, 7.0)
    points = np.array([[x, x], [x + move, x - move]])
    values = np.sum((points - 1) ** 2, axis=2, keepdims=True)
    pairs = Pairs.of(points, values, np.ones(2), np.zeros(2, bool), values[..., :0])
    model = LineModel(4, 4).fit(pairs, x, DiagonalFrame(np.arange(4), np.ones(4)), fresh=2)
    assert model.rise == pytest.approx(1)
    assert_allclose(-model.slopes / (2 * model.rise) @ model.moves, 1)


def test_a_new_outlier_is_muted_in_the_very_fit_that_first_meets_it(rng):
    count, frame = 2 * TUNING.cheap_terms, Frame(np.eye(2), np.ones(2))  # too many for two passes
    points = design(rng, np.ones(2), count)
    values = (points**2).sum(2, keepdims=True) + 0.1 * rng.normal(size=(count, 2, 1))
    values[-1, 0] += 3  # at x, so that each of the pair's parts is 21 deviations off
    pairs = Pairs.of(points, values, np.ones(count), np.zeros(count, bool), values[..., :0])
    model = PolynomialModel(Terms(2, 2, False, 2), 1)
    model.fit_at_once(pairs[:-10], np.zeros(2), frame)
    (block,) = model.fit(pairs, np.zeros(2), frame, fresh=10).blocks
    # Student's weight is 5 / (4 + 21^2), so the odd part counts as 90 times as noisy as it is.
    assert block.posterior.variance[count - 1] > 90 / 2 * 0.1**2 / 2


def test_roughness_does_not_pass_for_more_noise_than_the_repeats_show(rng):
    points = design(rng, np.ones(5), 400) + 0.03 * rng.normal(size=(400, 1, 5))  # x wanders
    values = (points**2 + np.sin(50 * points)).sum(2) + 0.1 * rng.normal(size=(400, 2))
    # A hundred repeats know the variance to within 14%. That of the ripples is 250 times as large.
    assert fit_of(points, values, np.ones(5)).noise[0] == pytest.approx(0.1**2, rel=5 * 0.14)


def test_a_floor_raises_only_the_first_outputs_priors_of_its_degree(rng):
    points = design(rng, np.ones(2))
    fit = fit_of(points, points**2 + 0.1 * rng.normal(size=points.shape), np.ones(2))
    before, after = ([b.posterior.prior for b in own.blocks] for own in (fit, fit.with_floor(3, 7)))
    assert_allclose(after[0], np.where(fit.view.terms.degree_of_term == 3, 7, before[0]))
    assert_array_equal(after[1], before[1])


def test_shared_differences_that_are_all_zero_leave_room_for_a_jump(rng):
    points = design(rng, np.ones(2), count := 200)
    is_shared = (points[:, 0] != points[:, 1]).any(1)
    values = rng.integers(2, size=(count, 2, 1)).astype(float)  # a fair coin, whatever x is
    values[is_shared, 1] = values[is_shared, 0]
    pairs = Pairs.of(points, values, np.ones(count), is_shared, values[..., :0])
    model = PolynomialModel(Terms(2, 2, False, 2), 1)
    (block,) = model.fit_at_once(pairs, np.zeros(2), Frame(np.eye(2), np.ones(2))).blocks
    # By the rule of three. The coin's variance of 1/4 is known from 50 repeats, to within 14%.
    assert block.strengths[noise.SHARED] == pytest.approx(3 / count / 4, rel=4 * 0.14)
