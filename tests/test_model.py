"""The parts of the adaptive rule, each against an independent calculation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from stochopt._options.parse import parse_settings
from stochopt._probes.directions import Paley
from stochopt._rules.adaptive.control.trust import QuadraticModel, TrustRegion
from stochopt._rules.adaptive.model import noise, rare
from stochopt._rules.adaptive.model.diagonal import Diagonal
from stochopt._rules.adaptive.model.frame import Frame
from stochopt._rules.adaptive.model.regression import regress
from stochopt._rules.adaptive.model.rows import View
from stochopt._rules.adaptive.model.terms import Monomials, Terms


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def plain_view(size):
    return View(np.zeros(size), Frame(np.eye(size), np.ones(size)), Terms(size, size, False, 2))


def test_the_regression_is_gaussian_conditioning(rng):
    terms, values = rng.normal(size=(5, 8)), rng.normal(size=(2, 8))
    variance, prior = rng.lognormal(size=8), rng.lognormal(size=5)
    cross = prior[:, None] * terms
    gain = cross @ np.linalg.inv(terms.T @ cross + np.diag(variance))
    found = regress(terms, values, variance, prior)
    assert_allclose(found.coefficients, values @ gain.T)
    assert_allclose(found.root.T @ found.root, np.diag(prior) - gain @ cross.T)
    assert_allclose(found.leverage, np.diag(terms.T @ gain))
    assert_allclose(found.determined, np.diag(gain @ terms.T))


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_monomials_favour_no_direction(degree, rng):
    z = rng.normal(size=(3, 2))
    one, other = Monomials(degree, 3).at(z, z).T
    assert one @ other == pytest.approx((z[:, 0] @ z[:, 1]) ** degree)


@pytest.mark.parametrize("size", [1, 3, 40])
def test_the_hessian_is_that_of_the_terms(size, rng):
    terms, axes = Terms(size, size, False, 2), rng.normal(size=(size, size)) / size**0.5
    terms.follow(rng.normal(size=(9, size)))
    coefficients, z = rng.normal(size=terms.sizes.sum()), 1e-4 * rng.normal(size=(size, 5))
    plus, minus, centre = (coefficients @ terms.at(sign * z, axes) for sign in (1, -1, 0))
    expected = np.einsum("ik,ij,jk->k", z, terms.hessian(coefficients, axes), z)
    assert_allclose(plus + minus - 2 * centre, expected, rtol=1e-3)


def test_the_misfit_is_the_variance_of_a_random_polynomial(rng):
    middle, offset = np.array([0.6, 0]), np.array([0, 0.8])
    points = np.array([[middle + offset], [middle - offset]])
    rows = plain_view(2).rows(points, np.full((2, 1), 2), np.zeros((2, 1), bool))
    plus, minus = Monomials(3, 2).at(points[:, 0].T, None).T  # with coefficients of variance 1
    assert_allclose(
        rows.misfit[1], [np.sum((plus - minus) ** 2) / 4, np.sum((plus + minus) ** 2) / 4]
    )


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


@pytest.mark.parametrize("radius", [0.3, 100])
def test_the_step_solves_the_trust_region_problem(radius, rng):
    axes, curvature = np.linalg.qr(rng.normal(size=(3, 3)))[0], np.array([0.5, 1, 9])
    model = QuadraticModel(np.array([3.0, -2, 1]), axes, curvature)
    bounds, trust = [(-0.1, 9), (-9, 9), (-9, 9)], TrustRegion(*np.zeros((3, 3)), radius, radius)
    region = parse_settings("spsa", np.zeros(3), {"bounds": bounds}).make_region(())
    found = trust.minimize(model, plain_view(3), region)
    assert np.linalg.norm(found) <= 1.1 * radius
    ball = {"type": "ineq", "fun": lambda z: max(radius**2, found @ found) - z @ z}
    best = optimize.minimize(
        lambda z: model.gradient @ z + curvature @ (z @ axes) ** 2 / 2,
        np.zeros(3), bounds=bounds, constraints=ball, tol=1e-12,
    )  # fmt: skip
    assert_allclose(found, best.x, atol=1e-4)
    assert model.fall(found) == pytest.approx(-best.fun, rel=1e-4)


def test_two_sweeps_measure_a_diagonal(rng):
    directions, rises = Paley(0, 150), rng.uniform(1, 9, 150)
    moves, diagonal = directions.take(0, 2 * directions.period), Diagonal(150, directions.period)
    diagonal.add(moves, moves**2 @ rises / 150)
    assert_allclose(diagonal.take(), rises / rises.mean(), atol=0.03)
    diagonal.add(moves, rng.normal(size=len(moves)))
    assert diagonal.take() is None


def test_rare_events_are_ignored_only_while_their_rate_is_level(rng):
    points = rng.normal(size=(2000, 3))
    for chance, ignored in (0.05, True), (0.1 * (points[:, 0] > 0), False):
        events = rng.random(2000) < chance
        values = rng.exponential(size=2000) + 1e6 * events
        assert_allclose(rare.rare_events(values), events)
        assert rare.ignorable(points, values).any() == ignored
