"""Designs and fits for the tests of the adaptive rule's parts, made without a run."""

import numpy as np

from stochopt._options.parse import parse_settings
from stochopt._rules.adaptive.model import Fit, Frame, Pairs, PolynomialModel, Terms
from stochopt._rules.adaptive.model.design import View
from stochopt._rules.adaptive.model.fit import Block
from stochopt._rules.adaptive.model.regression import Posterior


def plain_view(size):
    frame, terms = Frame(np.eye(size), np.ones(size)), Terms(size, size, False, 2)
    return View(np.zeros(size), frame, terms, np.eye(size))


def settings_of(x0, method="spsa", measure=None, **options):
    return parse_settings(method, x0, options, measure)


def region_of(size, **options):
    return settings_of(np.zeros(size), **options).make_region(())


def design(rng, reach, pairs=200):
    """Shape (pairs, 2, variables): mirrored probes around 0, and every fourth pair at 0 itself."""
    z = rng.normal(size=(pairs, len(reach)))
    z *= rng.uniform(0.5, 1, (pairs, 1)) / np.linalg.norm(z, axis=1, keepdims=True)
    z[3::4] = 0
    return np.stack([z, -z], axis=1) * reach


def fit_of(points, values, reach, order=2, rounds=1):
    """The model's own fit around 0. `values` has shape (pairs, 2), or (pairs, 2, outputs)."""
    count, _, size = points.shape
    values = values.reshape(count, 2, -1)
    pairs = Pairs.of(points, values, np.ones(count), np.zeros(count, bool), values[..., :0])
    frame = Frame(np.eye(size), np.asarray(reach, float))
    model = PolynomialModel(Terms(size, size, False, order), values.shape[-1])
    for _ in range(rounds - 1):
        model.fit_at_once(pairs, np.zeros(size), frame)
    return model.fit_at_once(pairs, np.zeros(size), frame)


def ordinary_fit(points, values, reach, deviation, order=2):
    """Ordinary least squares up to the degree `order`, with each output's known `deviation`."""
    fit, blocks = fit_of(points, values, reach, order), []
    prior = np.where(fit.view.terms.degree_of_term <= order, 1e6, 1e-30)
    for block, own in zip(fit.blocks, np.atleast_1d(deviation), strict=True):
        variance = own**2 / fit.rows.calls
        block.sample.weights = np.ones(len(variance))
        posterior = Posterior(fit.rows.terms, block.sample.values, variance, prior)
        blocks.append(Block(block.sample, posterior, block.strengths, variance))
    return Fit(blocks, fit.view, fit.pairs)


def quadratic(points, hessian, minimum):
    return np.einsum("...i,ij,...j", points - minimum, hessian, points - minimum) / 2
