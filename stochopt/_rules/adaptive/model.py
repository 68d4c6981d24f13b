"""A local polynomial model of one output, which learns from the data how complex to be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Array
from ..._common.state import Stateful
from . import noise
from .outliers import reweigh, understatement
from .pairs import Pairs
from .regression import Posterior, evidence_ratio, regress
from .rows import Rows, View
from .terms import COSTLY, Terms

REACH = 8.0  # probe lengths; pairs further away are left out
PASSES = 2  # of fitting and relearning the variances; the next round takes up where they end
RESOLUTION = 1e-10  # of a squared change: the least variance, which keeps the fit well posed
ROUNDING = 1e-15  # of a value

# Priors are variances of a group's coefficients, here as multiples of the swing or the rise.
LEVEL_PRIOR, SLOPE_PRIOR, BEND_PRIOR = 1e4, 1.0, 1.0  # these terms are never in doubt
FIRST_DECAY = 0.04  # the first guess falls by this factor with each degree
HIGHEST_PRIOR = 100.0
LOWEST_PRIOR, LOWEST_DECAY = 1e-3, 0.3  # of a row's variance, so that a group can come back
INERTIA = 0.1  # in terms: a group that the data determine less than this hardly moves
SUSPICION = 0.03  # in terms: keeps a group that cannot be seen near the limit of detection
CUBIC_SHARE = 0.03  # where higher terms show, cubic ones are likely, and they bias the slope


@dataclass(frozen=True)
class Fit:
    posterior: Posterior
    base: float  # subtracted from the values before the fit
    strengths: Array  # of the sources of noise
    swing: float  # the mean squared change over the latest probes
    residuals: Array  # of each row, weighted and in standard deviations
    repeatability: float  # the variance between calls at one point, which owes nothing to the model
    understatement: float  # the factor by which the posterior's errors are too small

    @property
    def pairs(self) -> int:
        return len(self.residuals) // 2

    @property
    def level(self) -> float:
        return self.base + self.posterior.coefficients[0]

    @property
    def floor(self) -> float:
        return RESOLUTION * self.swing + (ROUNDING * self.base) ** 2

    @property
    def noise(self) -> float:
        """The variance of one measurement at x."""
        return noise.at_centre(self.strengths, self.level) + self.floor

    def parts(self, rows: Rows) -> Array:
        return self.posterior.coefficients @ rows.terms + np.repeat([0, self.base], rows.pairs)


class Model(Stateful):
    """The learnt variances, one row an output. Zeros stand for nothing learnt yet."""

    saved = ("priors", "strengths", "fitted", "weights")
    growing = ("fitted", "weights")

    def __init__(self, terms: Terms, outputs: int) -> None:
        self._terms = terms
        self.priors = np.zeros((outputs, len(terms.groups)))
        self.strengths = np.zeros((outputs, len(noise.DEGREES)))
        # For each of the latest pairs: its parts as the last fit saw them, and their weights.
        self.fitted, self.weights = np.zeros((2, 2, 0, outputs))

    def _catch_up(self, pairs: Pairs, fresh: int) -> None:
        held = pairs.parts.shape[1]
        known = min(self.fitted.shape[1], max(held - fresh, 0))
        fitted, weights = pairs.parts.copy(), np.ones_like(pairs.parts)
        if known:
            rows = np.s_[:, held - fresh - known : held - fresh]
            fitted[rows], weights[rows] = self.fitted[:, -known:], self.weights[:, -known:]
        self.fitted, self.weights = fitted, weights

    def resize(self, factor: float) -> None:
        """Follow the frame when it grows by `factor`."""
        self.priors = self.priors * factor ** (2 * self._terms.degrees)
        self.strengths = self.strengths * factor ** (2 * noise.DEGREES)

    def forget(self) -> None:
        self.priors = np.zeros_like(self.priors)
        self.fitted, self.weights = self.fitted[:, :0], self.weights[:, :0]

    def fit(self, archive: Pairs, view: View, fresh: int, passes: int = 0) -> list[Fit]:
        """Fit each output to the pairs near x, of which the last `fresh` set the scales."""
        self._catch_up(archive, fresh)
        z = view.locate(archive.points)
        near = np.linalg.norm(z, axis=-1).min(0) < REACH
        near[-fresh:] = True
        self._terms.follow(z[:, near].mean(0))
        rows = view.rows(archive.points[:, near], archive.calls[:, near], archive.shared[:, near])
        passes = passes or (PASSES if view.frame.dimension <= COSTLY else 1)
        fits = []
        for k in range(len(self.priors)):
            parts, fitted, weights = (
                array[:, near, k] for array in (archive.parts, self.fitted, self.weights)
            )
            sample = _Sample(rows, parts, fitted.ravel(), weights.ravel(), fresh)
            self._prepare(k, sample)
            fits.append([self._improve(k, sample) for _ in range(passes)][-1])
            self.fitted[:, near, k] = sample.fitted.reshape(2, -1)
            self.weights[:, near, k] = sample.weights.reshape(2, -1)
        return fits

    def _prepare(self, k: int, sample: _Sample) -> None:
        priors, swing, rise = self.priors[k], sample.swing, sample.rise
        if not priors.any():
            priors[:] = rise * FIRST_DECAY ** (self._terms.degrees - 1.0)
            self.strengths[k] = noise.first_strengths(
                sample.repeatability + RESOLUTION * swing, sample.base, rise, swing
            )
        priors[2:] = np.minimum(priors[2:], HIGHEST_PRIOR * swing)
        priors[:3] = LEVEL_PRIOR * swing, SLOPE_PRIOR * swing, max(priors[2], BEND_PRIOR * rise)

    def _improve(self, k: int, sample: _Sample) -> Fit:
        """Fit with the variances as they stand, then relearn them from the fit."""
        rows, priors = sample.rows, self.priors[k].repeat(self._terms.sizes)
        exposure = noise.exposures(rows, sample.fitted, sample.level)
        variance = noise.variances(self.strengths[k], exposure, rows, sample.floor)
        bias = noise.lasting_misfit(self.strengths[k], rows, rows.pairs)
        posterior = regress(rows.terms, sample.values, (variance + bias) / sample.weights, priors)
        residual = (sample.values - posterior.fitted) / np.sqrt(variance)
        sample.weights, lenient = reweigh(residual, posterior.leverage, sample.weights)
        squares = np.where(sample.pure_noise, 1, lenient) * residual**2
        strengths = noise.learn(
            self.strengths[k], exposure, variance, squares, 1 - posterior.leverage
        )
        typical = float(np.median(variance[sample.sharpest]))
        self.strengths[k] = noise.keep_plausible(
            strengths, exposure[:, sample.latest], typical, sample.swing
        )
        self._learn_priors(k, posterior, typical / (1 + rows.pairs / 30))
        fit = Fit(
            posterior,
            sample.base,
            self.strengths[k].copy(),
            sample.swing,
            sample.weights * residual,
            sample.repeatability,
            understatement(residual[rows.calls > 0], sample.weights[rows.calls > 0]),
        )
        sample.fitted, sample.level = fit.parts(rows), fit.level
        return fit

    def _learn_priors(self, k: int, posterior: Posterior, resolution: float) -> None:
        terms, priors = self._terms, self.priors[k]
        seen = terms.sum_by_group(posterior.coefficients**2) / priors + SUSPICION
        learnt = priors * evidence_ratio(seen, terms.sum_by_group(posterior.determined), INERTIA)
        lowest = LOWEST_PRIOR * resolution * LOWEST_DECAY ** (terms.degrees - 2.0)
        lowest[terms.degrees == 3] += CUBIC_SHARE * learnt[terms.degrees > 3].sum()
        priors[2:] = np.maximum(learnt, lowest)[2:]


class _Sample:
    """One output's values on the rows, with the scales that the latest pairs set."""

    def __init__(self, rows: Rows, parts: Array, fitted: Array, weights: Array, fresh: int) -> None:
        self.rows, self.fitted, self.weights = rows, fitted, weights
        present, row = rows.calls > 0, np.arange(2 * rows.pairs)
        self.latest = present & (row % rows.pairs >= rows.pairs - fresh)
        shared = self.latest & rows.shared  # these may be far less noisy than the other rows
        self.sharpest = shared if shared.any() else self.latest
        self.pure_noise = present & (rows.width == 0) & (row < rows.pairs)
        newest_at_centre = -1 - np.argmin(rows.misfit[0, rows.pairs :][::-1])
        self.base = self.level = float(parts[1, newest_at_centre])
        changes = parts - [[0], [self.base]]
        odd, even = np.mean(changes[:, -fresh:] ** 2, axis=1)
        rounding = (ROUNDING * self.base) ** 2 + TINY
        self.swing, self.values = float(odd + even + rounding), changes.ravel()
        self.rise = even + 1e-4 * self.swing  # a plane has none, but its priors may not be zero
        own_swing = np.tile((changes**2).sum(0), 2)
        self.floor = RESOLUTION * np.maximum(own_swing, self.swing) + rounding
        repeated = (self.values * np.sqrt(rows.calls))[self.pure_noise]
        self.repeatability = float(np.mean(repeated**2)) if repeated.size else self.swing
