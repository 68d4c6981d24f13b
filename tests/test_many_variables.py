"""The rule for more variables than a fit pays for."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds

from stochopt import Optimizer, minimize_spsa
from stochopt._rules.adaptive.control import width
from stochopt._rules.adaptive.model import DiagonalFrame
from stochopt._rules.adaptive.tuning import TUNING

from .helpers import answer

SIZE = 150


def test_probes_narrow_on_a_lopsided_function():
    """Probes of width w put the optimum of exp(2z) - 2z about w^2 / 3 too low."""

    def loss(x):
        return np.sum(np.expm1(2 * (x - 1)) - 2 * (x - 1))

    x0 = np.zeros(SIZE)
    ends = [
        minimize_spsa(lambda x, rng: loss(x) + 0.3 * rng.normal(), x0, maxfev=4000, rng=seed).x
        for seed in range(3)
    ]
    assert np.median([loss(end) for end in ends]) < 0.01 * loss(x0)


def test_bounds_do_not_erode_the_shape_of_the_probes():
    settings = Optimizer(np.zeros(SIZE), bounds=Bounds(-1, 1), maxfev=900)._run.rule.settings
    reach = np.where(np.arange(SIZE) % 2, 0.5, 0.05) * SIZE**0.5
    frame = DiagonalFrame(np.arange(SIZE), reach)
    for _ in range(10):
        width.resize(frame, 2, settings, np.zeros(SIZE))
    assert_allclose(frame.reach, 2 * reach)  # at which the wide ones touch the bounds


def test_a_step_up_a_wall_spoils_neither_the_noise_nor_the_first_level():
    def loss(x, rng, wall):
        return (np.sum((x - 1) ** 2) + wall) * rng.normal(1, 0.01)

    optimizer = Optimizer(np.zeros(SIZE), maxiter=50, rng=0)
    for wall in 0, 1e50, 0, 0:
        optimizer.tell(answer(optimizer.ask(), partial(loss, wall=wall)))
    rule = optimizer._run.rule
    assert rule.goal.model.noise**0.5 < 0.1 * SIZE  # ten times the true deviation
    assert rule.first_level < 1.1 * SIZE


@pytest.mark.slow
def test_legs_that_go_astray_do_not_creep_uphill():
    """The noise hides each slope and grows with the loss, so that steps soon lead far up."""
    x0 = np.zeros(3 * TUNING.largest_loss_fit)

    def loss(x):
        return np.abs(x - 1).sum()

    ends = [
        minimize_spsa(lambda x, rng: loss(x) * rng.lognormal(0, 0.5), x0, maxfev=12_000, rng=seed).x
        for seed in range(5)
    ]
    assert np.median([loss(end) for end in ends]) <= loss(x0)
