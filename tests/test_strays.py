"""Knobs that do not land where they were sent: `Optimizer.tell(x=)`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning

from stochopt import Measurement, Optimizer, OutcomeConstraint

from .helpers import (
    assert_calibrated,
    assert_mean_near,
    assert_same_run,
    bowl,
    cases,
    finish,
    slope,
)

METHODS = {"spsa": bowl, "fdsa": bowl, "robbins_monro": slope, "least_squares": slope}


def measure(optimizer, fun, batch, miss=0.3):
    """With a knob that overshoots, and is shaky too."""
    rngs = [np.random.default_rng(own) for own in zip(batch.seeds, batch.ids, strict=True)]
    x = [
        p + miss + 0.05 * rng.normal(size=p.shape)
        for p, rng in zip(batch.points, rngs, strict=True)
    ]
    optimizer.tell(list(map(fun, x, rngs)), batch.ids, x=x)
    return x


def run(method="spsa", fun=None, count=None, x0=(0, 0), **options):
    optimizer, landed = Optimizer(x0, method, **{"maxfev": 120, "rng": 0} | options), []
    while not optimizer.done:
        landed += measure(optimizer, fun or METHODS[method], optimizer.ask(count))
    return optimizer.result(), np.array(landed)


@cases("method", METHODS, quick=(0, 2), ids=str)
def test_the_record_and_the_model_use_the_points_that_were_measured(method):
    result, landed = run(method, history=True)
    assert_array_equal(result.measurements["x"], landed)
    assert_allclose(result.x, 1, atol=0.05)  # untold, it would be 0.7
    assert result.success
    assert np.isfinite(result.x_stderr).all()
    assert_allclose(result.fun, 0, atol=0.05)  # that at x; the calls gave 0.18 or 0.6


OPTIONS = [
    {"count": 3},
    {"replications": 2, "maxfev": 240},
    {"bounds": [(0.01, 100)] * 2, "x0": (2, 2), "maxfev": 200},
    {"granularity": 0.25, "max_step": 0.5},
    {"restarts": 2, "maxfev": 300},
    {"maximize": True, "fun": lambda x, rng: -bowl(x, rng)},
    {"pairwise": True, "fun": lambda x, rng: bowl(x[0], rng) - bowl(x[1], rng)},
    {
        "constraints": OutcomeConstraint(ub=5),
        "fun": lambda x, rng: Measurement(bowl(x, rng), outcomes=[x[0] + 0.01 * rng.normal()]),
    },
]


@cases("options", OPTIONS, quick=(0, 3), ids=lambda options: next(iter(options)))
def test_with_other_options(options):
    result = run(**options)[0]
    assert_allclose(result.x, 1, atol=0.1)
    assert result.success


def test_with_no_model_a_miss_is_noise_and_the_user_is_told():
    with pytest.warns(OptimizeWarning, match="only into the record"):
        result, landed = run(x0=np.zeros(140), maxfev=1000, history=True)
    assert_array_equal(result.measurements["x"], landed)
    assert_allclose(result.x.mean(), 0.7, atol=0.1)


def test_points_that_were_hit_change_nothing():
    optimizer = Optimizer([0, 0], maxfev=60, rng=0)
    while not optimizer.done:
        batch = optimizer.ask()
        rngs = map(np.random.default_rng, batch.seeds)
        optimizer.tell(list(map(bowl, batch.points, rngs)), x=batch.points)
    assert_same_run(optimizer.result(), finish(Optimizer([0, 0], maxfev=60, rng=0), bowl))


def test_by_name_and_one_at_a_time():
    optimizer = Optimizer({"a": 0, "b": [0, 0]}, history=True)
    optimizer.tell(5.0, optimizer.ask().ids[0], x={"b": [2, 3], "a": 1})
    assert_array_equal(optimizer.result().measurements["x"], [[1, 2, 3]])


@pytest.mark.parametrize(
    "spoil", [lambda x: x[1:], lambda x: x[:, :1], np.ravel, lambda x: x * np.nan, lambda x: "here"]
)
def test_bad_points_lose_no_measurement(spoil):
    optimizer = Optimizer([0, 0], rng=0)
    batch = optimizer.ask()
    with pytest.raises((TypeError, ValueError), match=r"^x must be"):
        optimizer.tell(values := np.arange(len(batch)), x=spoil(batch.points))
    optimizer.tell(values, x=batch.points)
    assert optimizer.result().nfev == len(batch)


def test_the_textbook_rule_refuses_them_and_still_takes_the_values():
    optimizer = Optimizer([0, 0], a=0.1, c=0.1)
    with pytest.raises(ValueError, match="only under the adaptive rule"):
        optimizer.tell([1, 2], x=optimizer.ask().points)
    optimizer.tell([1, 2])
    assert optimizer.result().nit == 1


@pytest.mark.parametrize("replications", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_checkpoint_keeps_them_within_a_round(replications, tmp_path):
    options = {"maxfev": 40, "rng": 0, "history": True, "replications": replications}
    while not (optimizer := Optimizer([0, 0], checkpoint=tmp_path / "run", **options)).done:
        measure(optimizer, bowl, optimizer.ask(3))
    assert_same_run(optimizer.result(), run(count=3, **options)[0])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spsa", "least_squares"])
def test_the_errors_are_honest(method):
    def fun(x, rng):
        return METHODS[method](x, rng, noise=0.1)

    runs = [run(method, fun, maxfev=200, rng=seed)[0] for seed in range(60)]
    assert_calibrated(runs, 1, widths=(1.0, 1.5))
    assert_mean_near([own.x for own in runs], 1)
