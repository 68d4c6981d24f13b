"""Noisy test problems whose true loss is known. Functions act on the last axis."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from scipy import optimize, special, stats

Array = NDArray[np.float64]
Loss = Callable[[Array], Array]
Sampler = Callable[[Array, Generator], Array]


@dataclass(frozen=True)
class Problem:
    """A solver sees `sample`, `x0` and `bounds`; `loss` and `best` only score it."""

    name: str
    loss: Loss
    sample: Sampler
    x0: Array
    best: float
    bounds: Array | None = None  # one (low, high) row per variable
    solution: Array | None = None

    def gap(self, x: Array) -> Array:
        """Share of the starting loss gap that is left at x."""
        return (self.loss(x) - self.best) / (self.loss(self.x0) - self.best)


def box(low: float | Array, high: float | Array, p: int) -> Array:
    return np.column_stack([np.broadcast_to(low, p), np.broadcast_to(high, p)]).astype(float)


def quadratic(p: int, condition: float, rotated: bool) -> Loss:
    rng = default_rng(p)
    centre = rng.uniform(-1, 1, p)
    axes = np.linalg.qr(rng.normal(size=(p, p)))[0] if rotated else np.eye(p)
    root = axes * np.geomspace(1, condition, p) ** 0.5
    return lambda x: (((x - centre) @ root) ** 2).sum(-1)


def rosenbrock(x: Array) -> Array:
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(-1)


def skewed_quartic(x: Array) -> Array:
    z = np.cumsum(x[..., ::-1], -1) / x.shape[-1]
    return (z * z * (1 + z * (0.1 + 0.01 * z))).sum(-1)


def beale(x: Array) -> Array:
    terms = np.array([1.5, 2.25, 2.625]) - x[..., :1] * (1 - x[..., 1:] ** np.arange(1, 4))
    return (terms**2).sum(-1)


def powell_singular(x: Array) -> Array:
    a, b, c, d = np.moveaxis(x, -1, 0)
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def exponential_wall(x: Array) -> Array:
    return (np.exp(2 * x) - 2 * x - 1).sum(-1)


def analytic() -> Iterator[tuple[str, Loss, Array, float, Array | None]]:
    yield "sphere10", quadratic(10, 1, False), np.ones(10), 0, None
    yield "sphere100", quadratic(100, 1, False), np.ones(100), 0, None
    yield "far5", lambda x: ((x - 40) ** 2).sum(-1), np.zeros(5), 0, None
    yield "tilted10", quadratic(10, 100, True), np.ones(10), 0, None
    yield "tilted30", quadratic(30, 100, True), np.ones(30), 0, None
    yield "stretched10", quadratic(10, 1e4, False), np.ones(10), 0, None
    yield "rosenbrock2", rosenbrock, np.array([-1.2, 1.0]), 0, None
    yield "rosenbrock10", rosenbrock, np.tile([-1.2, 1.0], 5), 0, None
    yield "quartic10", skewed_quartic, np.ones(10), 0, None
    yield "quartic50", skewed_quartic, np.ones(50), 0, None
    yield "beale2", beale, np.ones(2), 0, None
    yield "powell4", powell_singular, np.array([3.0, -1, 0, 1]), 0, None
    yield "wall6", exponential_wall, np.linspace(-3, 1.5, 6), 0, None
    yield "kink10", lambda x: np.abs(x - np.linspace(-1, 1, 10)).sum(-1), np.full(10, 2.0), 0, None
    target = np.linspace(-0.6, 1.6, 20)
    outside = ((target.clip(0, 1) - target) ** 2).sum()
    yield (
        "corner20",
        lambda x: ((x - target) ** 2).sum(-1),
        np.full(20, 0.5),
        outside,
        box(0, 1, 20),
    )


def noises(loss: Loss, x0: Array, best: float) -> dict[str, Sampler]:
    gap = float(loss(x0)) - best

    def low(x: Array, rng: Generator) -> Array:
        return loss(x) + 1e-3 * gap * rng.standard_normal(x.shape[:-1])

    def heavy(x: Array, rng: Generator) -> Array:
        return loss(x) + 3e-2 * gap * rng.standard_t(3, x.shape[:-1])

    def relative(x: Array, rng: Generator) -> Array:
        return loss(x) * (1 + 0.1 * rng.standard_normal(x.shape[:-1]))

    return {"low": low, "heavy": heavy, "relative": relative}


def solved(name: str, loss: Loss, sample: Sampler, x0: Array, bounds: Array | None) -> Problem:
    best = optimize.minimize(loss, x0, bounds=bounds, method="L-BFGS-B", jac="3-point", tol=1e-15)
    return Problem(name, loss, sample, x0, float(best.fun), bounds)


def kleinman() -> Problem:
    """Kleinman, Spall and Naiman (1999), section 3."""
    rate = np.array(
        [
            1.10254,
            1.69449,
            1.47894,
            1.92617,
            0.750471,
            1.32673,
            0.842822,
            0.724652,
            0.769311,
            1.3986,
        ]
    )
    return solved(
        "kleinman10",
        lambda x: (x * x + rate / (rate + x)).sum(-1),
        lambda x, rng: (x * x + np.exp(-rng.standard_exponential(x.shape) / rate * x)).sum(-1),
        np.ones(10),
        box(0, np.inf, 10),
    )


def queue() -> Problem:
    """Service cost plus the mean number in an M/M/1 queue, over 1,000 customers."""

    def sample(x: Array, rng: Generator) -> Array:
        shape = (*x.shape[:-1], 1000)
        arrive = rng.standard_exponential(shape).cumsum(-1)
        service = x * rng.standard_exponential(shape)
        work = service.cumsum(-1)
        leave = work + np.maximum.accumulate(arrive - work + service, -1)
        return 10 / x[..., 0] + (leave - arrive).sum(-1) / leave[..., -1]

    def loss(x: Array) -> Array:
        return (10 / x + x / (1 - x)).sum(-1)

    return solved("queue1", loss, sample, np.array([0.5]), box(0.01, 0.95, 1))


def newsvendor() -> Problem:
    """Order quantities of very different sizes against normal demand, over 10 days."""
    mean = np.geomspace(20, 5000, 8)
    spread, short, spare = 0.3 * mean, 400 / mean, 100 / mean

    def loss(x: Array) -> Array:
        z = (x - mean) / spread
        unmet = spread * (stats.norm.pdf(z) - z * special.ndtr(-z))
        return ((short + spare) * unmet + spare * (x - mean)).sum(-1)

    def sample(x: Array, rng: Generator) -> Array:
        excess = x - mean - spread * rng.standard_normal((10, *x.shape))
        return np.maximum(spare * excess, -short * excess).sum(-1).mean(0)

    return solved("newsvendor8", loss, sample, 0.4 * mean, box(0, 3 * mean, 8))


def logistic() -> Problem:
    """Ridge logistic regression, seen through minibatches of 32 rows."""
    data = default_rng(0)
    features = data.normal(size=(500, 20)) + 0.5 * data.normal(size=(500, 1))
    signed = features * np.sign(features @ data.normal(size=20) + data.logistic(size=500))[:, None]

    def loss(x: Array) -> Array:
        return np.logaddexp(0, -x @ signed.T).mean(-1) + 0.005 * (x * x).sum(-1)

    def sample(x: Array, rng: Generator) -> Array:
        rows = signed[rng.integers(500, size=(*x.shape[:-1], 32))]
        margin = (rows @ x[..., None])[..., 0]
        return np.logaddexp(0, -margin).mean(-1) + 0.005 * (x * x).sum(-1)

    return solved("logistic20", loss, sample, np.zeros(20), None)


def spins() -> Problem:
    """Energy of a product state on an Ising ring, from 256 shots a term; periodic in x."""

    def terms(x: Array) -> Array:
        return np.concatenate([np.cos(x) * np.cos(np.roll(x, 1, -1)), np.sin(x)], -1)

    def sample(x: Array, rng: Generator) -> Array:
        return -(rng.binomial(256, np.nan_to_num((1 + terms(x)) / 2)) / 128 - 1).sum(-1)

    return solved("spins16", lambda x: -terms(x).sum(-1), sample, np.linspace(-0.8, 0.3, 16), None)


def match() -> Problem:
    """Share of 16 games lost by an engine whose strength peaks inside its parameter ranges."""
    high = np.array([1.0, 10, 50, 200, 1000, 5000])
    peak = high * np.linspace(0.35, 0.7, 6)

    def loss(x: Array) -> Array:
        return special.expit(3 * (((x - peak) / high) ** 2).sum(-1))

    def sample(x: Array, rng: Generator) -> Array:
        return np.asarray(rng.binomial(16, np.nan_to_num(loss(x)))) / 16

    return Problem("match6", loss, sample, 0.25 * high, 0.5, box(0, high, 6))


def crashing() -> Problem:
    """Five stages of two parallel tasks; speed costs 1/x, so the lower bound is a cliff."""
    price = np.linspace(0.5, 3, 10)

    def loss(x: Array) -> Array:
        a, b = x[..., ::2], x[..., 1::2]
        return (a + b - a * b / (a + b)).sum(-1) + (price / x).sum(-1)

    def sample(x: Array, rng: Generator) -> Array:
        time = x * rng.standard_exponential(x.shape)
        return np.maximum(time[..., ::2], time[..., 1::2]).sum(-1) + (price / x).sum(-1)

    return solved("crashing10", loss, sample, np.full(10, 10.0), box(0.01, np.inf, 10))


def shelves() -> Problem:
    """Whole units of stock against Poisson demand: a staircase, with no noise at the start."""
    demand, levels = np.linspace(20, 40, 5), np.arange(201)
    sold = np.cumsum(stats.poisson.sf(levels[:, None] - 1, demand), 0) - 1
    table = 2 * levels[:, None] - 5 * sold

    def units(x: Array) -> NDArray[np.int64]:
        return np.nan_to_num(x).clip(0, 200).astype(int)

    def sample(x: Array, rng: Generator) -> Array:
        return (2.0 * units(x) - 5 * np.minimum(units(x), rng.poisson(demand, x.shape))).sum(-1)

    def loss(x: Array) -> Array:
        return table[units(x), np.arange(5)].sum(-1)

    return Problem("shelves5", loss, sample, np.full(5, 3.0), table.min(0).sum(), box(0, np.inf, 5))


def suite() -> list[Problem]:
    synthetic = [
        Problem(f"{name}/{kind}", loss, sample, x0, best, bounds)
        for name, loss, x0, best, bounds in analytic()
        for kind, sample in noises(loss, x0, best).items()
    ]
    simulations = kleinman, queue, newsvendor, logistic, spins, match, crashing, shelves
    return synthetic + [build() for build in simulations]
