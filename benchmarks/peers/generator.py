"""Problems drawn from a seed, which nobody has tuned to one by one.

Develop on `DEVELOPMENT`, and accept a change only if it also holds on `HELD_OUT`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator, default_rng
from scipy.special import expit

from .problems import Array, Loss, Problem, Sampler

DEVELOPMENT, HELD_OUT = range(120), range(1000, 1120)
SHAPES = ("bowl", "valley", "ripples", "kink", "well", "wall")
NOISES = ("none", "normal", "heavy", "relative", "lognormal", "sporadic")


def draw(seed: int) -> tuple[Problem, int]:
    """A problem whose least loss is 0, and its budget."""
    rng = default_rng([seed, 2026])
    size = round(log_uniform(rng, 2, 30))
    shape, noise = rng.choice(SHAPES), rng.choice(NOISES)
    # In each variable's own unit, the start is about 1 from the solution.
    units = 10 ** (rng.uniform(-3, 3, size) * rng.choice([0, 0.3, 1]))
    solution = units * rng.normal(size=size) * log_uniform(rng, 0.3, 10)
    x0 = solution + units * rng.normal(size=size)
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0] if rng.random() < 0.5 else np.eye(size)
    axes = axes * rng.permutation(np.geomspace(1, log_uniform(rng, 1, 1e3), size)) ** -0.5
    standard = standard_loss(shape, size, rng)

    def loss(x: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return standard((x - solution) / units @ axes)

    bounds = None
    if rng.random() < 0.5:
        room = units * log_uniform(rng, 1, 100) * rng.uniform(0.5, 1.5, (2, size))
        bounds = np.c_[np.minimum(x0, solution) - room[0], np.maximum(x0, solution) + room[1]]
    sample = sampler(noise, loss, float(loss(x0)), rng)
    budget = int(np.clip(size * log_uniform(rng, 20, 200), 60, 2000))
    return Problem(f"{shape}{size}/{noise}", loss, sample, x0, 0.0, bounds, solution), budget


def draw_faint(seed: int, struck: bool = False) -> tuple[Problem, int]:
    """The same loss, under a noise that hides the whole gain from any few calls, as in a game.

    If it is `struck`, the noise is normal, and one call in ten adds Cauchy's at 20 times its size.
    """
    problem, rng = draw(seed)[0], default_rng([seed, 2027])
    budget, gap = round(log_uniform(rng, 400, 3000)), float(problem.loss(problem.x0))
    # One variable's share of the calls would show the gap by 3 to 30 standard errors.
    deviation = gap * (budget / problem.x0.size) ** 0.5 / log_uniform(rng, 3, 30)
    kinds = {
        "normal": lambda f, rng: f + deviation * rng.normal(),
        "skewed": lambda f, rng: f + deviation * rng.exponential(),
        "yes-no": lambda f, rng: rng.random() < expit(2 * (f - gap) / deviation),
    }
    noise = "struck" if struck else rng.choice(list(kinds))
    kinds["struck"] = lambda f, rng: (
        kinds["normal"](f, rng) + 20 * deviation * (rng.random() < 0.1) * rng.standard_cauchy()
    )

    def sample(x: Array, rng: Generator) -> Array:
        return np.float64(kinds[noise](problem.loss(x), rng))

    return replace(problem, name=f"{problem.name.partition('/')[0]}/{noise}", sample=sample), budget


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def standard_loss(shape: str, size: int, rng: Generator) -> Loss:
    """With its minimum of 0 at 0."""
    bend, waves, depth = rng.uniform(0.3, 2), log_uniform(rng, 5, 30), rng.uniform(2, 10)
    losses = {
        "bowl": lambda z: z @ z,
        "valley": lambda z: 0.1 * z @ z + depth * np.sum((z[1:] - bend * z[:-1] ** 2) ** 2),
        "ripples": lambda z: z @ z + 4 * depth / waves**2 * np.sum(1 - np.cos(waves * z)),
        "kink": lambda z: np.maximum(z, -depth * z).sum(),
        "well": lambda z: -np.expm1(-bend * (z @ z) / size),
        "wall": lambda z: np.sum(np.expm1(depth * z / 2) - depth * z / 2),
    }
    return losses[shape]


def sampler(noise: str, loss: Loss, gap: float, rng: Generator) -> Sampler:
    """Each kind leaves the minimum of the mean where it is."""
    size, share = gap * log_uniform(rng, 1e-4, 0.1), log_uniform(rng, 0.03, 1)
    offset = gap * rng.choice([0, 1]) * rng.normal(0, 10)
    kinds = {
        "none": lambda f, rng: f,
        "normal": lambda f, rng: f + size * rng.normal(),
        "heavy": lambda f, rng: f + size * rng.standard_t(2.5),
        "relative": lambda f, rng: f + (f + size) * share / 3 * rng.normal(),
        "lognormal": lambda f, rng: f * np.exp(share * rng.normal()),
        "sporadic": lambda f, rng: f + (rng.random() < share / 4) * 10 * size * rng.laplace(),
    }
    return lambda x, rng: offset + kinds[noise](loss(x), rng)
