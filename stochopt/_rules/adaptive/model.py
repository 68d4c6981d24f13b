"""A local polynomial model, which learns from the data how complex to be."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array
from ..._common.state import Stateful
from . import noise
from .fit import Block, Fit
from .outliers import reweigh
from .pairs import Pairs
from .regression import Posterior, evidence_ratio, regress
from .rows import Rows, View
from .sample import FEW_REPEATS, RESOLUTION, Sample
from .terms import Terms

REPEAT_WEIGHT = 5.0  # of repeated calls in learning the noise: only they owe the model nothing
REACH = 8.0  # probe lengths; pairs further away are left out
SEPARATE_OUTPUTS = 8  # more of them share their variances, and so one factorization
CHEAP_TERMS = 250  # up to so many, a round fits twice; the next takes up where it ends

# Priors are variances of a group's coefficients, here as multiples of the swing or the rise.
VAGUE = 100.0  # the highest
FIRST_DECAY = 0.04  # the first guess falls by this factor with each degree
LOWEST_PRIOR, LOWEST_DECAY = 1e-3, 0.3  # of a row's variance, so that a group can come back
INERTIA = 0.1  # in terms: a group that the data determine less than this hardly moves
SUSPICION = 0.03  # in terms: keeps a group that cannot be seen near the limit of detection
CUBIC_SHARE = 0.03  # where higher terms show, cubic ones are likely, and they bias the slope


class Model(Stateful):
    """The learnt variances, a row for each block of outputs. Zeros stand for nothing learnt yet."""

    saved = ("priors", "strengths", "units", "fitted", "weights")
    growing = ("fitted", "weights")

    def __init__(self, terms: Terms, outputs: int) -> None:
        self._terms = terms
        self._blocks = np.split(
            np.arange(outputs), 1 if outputs > SEPARATE_OUTPUTS and terms.root else outputs
        )
        self.priors = np.zeros((len(self._blocks), len(terms.groups)))
        self.strengths = np.zeros((len(self._blocks), len(noise.DEGREES)))
        self.units = np.ones(outputs)
        # For each of the latest pairs: its parts as the last fit saw them, and their weights.
        self.fitted: Array = np.zeros((2, 0, outputs))
        self.weights: Array = np.zeros((2, 0, len(self._blocks)))

    def resize(self, factor: float) -> None:
        """Follow the frame when it grows by `factor`."""
        self.priors = self.priors * factor ** (2 * self._terms.degrees)
        self.strengths = self.strengths * factor ** (2 * noise.DEGREES)

    def forget(self, blocks: int | slice = slice(None)) -> None:
        self.priors[blocks] = 0
        self.fitted, self.weights = self.fitted[:, :0], self.weights[:, :0]

    def fit(
        self, pairs: Pairs, view: View, fresh: int, passes: int = 0, least: Array | None = None
    ) -> Fit:
        """Fit the pairs near x. The last `fresh` are new, and set the scales.

        `least` is each output's least variance, where a yes or no is known to have one.
        """
        self._catch_up(pairs, fresh)
        z, present = view.locate(pairs.points), pairs.calls.max(0) > 0
        latest = np.arange(len(present)) >= len(present) - (fresh or 4 * FEW_REPEATS)
        probes = np.flatnonzero(present & (z[0] != z[1]).any(1))
        latest[probes[-min(view.frame.dimension, 3) :]] = True  # a lone one may miss the slope
        if not (latest & present).any():
            raise np.linalg.LinAlgError("all the new pairs were left out")
        near = present & (latest | (np.linalg.norm(z, axis=-1).min(0) < REACH))
        self._terms.follow(z[:, near].mean(0))
        rows = view.rows((chosen := pairs[near]).points, chosen.calls, chosen.shared)
        passes = passes or 1 + (len(rows.terms) <= CHEAP_TERMS)
        blocks = []
        for k, outputs in enumerate(self._blocks):
            fitted, weights = self.fitted[:, near], self.weights[:, near, k].ravel()
            parts, fitted = (_by_output(array[..., outputs]) for array in (chosen.parts, fitted))
            if len(outputs) > 1:
                self.units = _relative_units(rows, parts, fitted, bool(self.priors.any()))
            sample = Sample(rows, parts, fitted, weights, self.units[outputs], latest[near])
            sample.set_scales(0.0 if least is None else least[k])
            if outputs[0] < chosen.reported.shape[-1]:
                sample.take_reports(_by_output(chosen.reported[..., outputs]), self._terms)
            self._prepare(k, sample)
            blocks.append([self._improve(k, sample) for _ in range(passes)][-1])
            own = np.ix_(np.arange(2), np.flatnonzero(near), outputs)
            self.fitted[own] = (sample.fitted.T * sample.units).reshape(2, -1, len(outputs))
            self.weights[:, near, k] = sample.weights.reshape(2, -1)
        return Fit(blocks, view, rows, pairs)

    def _catch_up(self, pairs: Pairs, fresh: int) -> None:
        old = pairs.parts.shape[1] - fresh
        fitted, weights = pairs.parts.copy(), np.ones((*pairs.calls.shape, len(self._blocks)))
        if (known := min(self.fitted.shape[1], old)) > 0:
            rows = np.s_[:, old - known : old]
            fitted[rows], weights[rows] = self.fitted[:, -known:], self.weights[:, -known:]
        self.fitted, self.weights = np.where(np.isnan(fitted), pairs.parts, fitted), weights

    def _prepare(self, k: int, sample: Sample) -> None:
        priors, swing, rise = self.priors[k], sample.swing, sample.rise
        if priors[1] < RESOLUTION * swing:  # nothing is learnt yet, or only of a constant
            priors[:] = rise * FIRST_DECAY ** (self._terms.degrees - 1.0)
            first = sample.repeatability + RESOLUTION * swing
            self.strengths[k] = noise.first_strengths(first, sample.base, rise, swing)
            self.strengths[k, noise.CONSTANT] *= (
                noise.FIRST_SHARE**2 if sample.reported.any() else 1
            )
        priors[2:] = np.minimum(priors[2:], VAGUE * swing)
        priors[:3] = VAGUE**2 * swing, swing, max(priors[2], rise)  # these are never in doubt

    def _improve(self, k: int, sample: Sample) -> Block:
        """Fit with the variances as they stand, then relearn them from the fit."""
        rows, priors = sample.rows, self.priors[k].repeat(self._terms.sizes)
        exposure = noise.exposures(rows, sample.fitted, sample.level, sample.reported)
        variance = noise.variances(self.strengths[k], exposure, rows, sample.floor)
        used = variance + noise.lasting_misfit(self.strengths[k], rows, rows.pairs)
        used /= sample.weights
        posterior = regress(rows.terms, sample.values, used, priors)
        strengths = self._learn_noise(k, sample, posterior, exposure, variance)
        typical = float(np.median(variance[sample.sharpest]))
        self.strengths[k] = noise.keep_plausible(
            strengths, exposure[:, sample.latest], typical, sample.swing
        )
        self._learn_priors(k, posterior, typical / (1 + rows.pairs / 30))
        block = Block(
            posterior=posterior,
            units=sample.units,
            base=sample.base,
            strengths=self.strengths[k].copy(),
            floor=sample.least_noise,
            swing=sample.swings,
            repeatability=sample.repeatability,
            reported=sample.typical_report,
            values=sample.values,
            variance=variance,
            weights=sample.weights,
            used_variance=used,
            prior=priors,
        )
        sample.fitted, sample.level = block.parts(rows), block.level
        return block

    def _learn_noise(
        self, k: int, sample: Sample, posterior: Posterior, exposure: Array, variance: Array
    ) -> Array:
        """The sources' new strengths. It also reweighs the sample's outliers."""
        rows = sample.rows
        residuals = (sample.values - posterior.coefficients @ rows.terms) / np.sqrt(variance)
        residual = residuals[0] if len(residuals) == 1 else np.sqrt(np.mean(residuals**2, axis=0))
        sample.weights, lenient = reweigh(
            residual, posterior.leverage, sample.weights, rows.calls > 0
        )
        # What a discrete outcome rarely does, and what shared numbers leave, is the signal itself.
        is_signal = rows.shared | sample.is_discrete | sample.is_skewed
        sample.weights, lenient = (np.where(is_signal, 1, own) for own in (sample.weights, lenient))
        trust = np.where(sample.pure_noise, REPEAT_WEIGHT, 1)
        squares = np.where(sample.pure_noise, REPEAT_WEIGHT, lenient) * residual**2
        strengths = noise.learn(
            self.strengths[k], exposure, variance, squares, trust * (1 - posterior.leverage)
        )
        if sample.is_discrete:  # n differences of 0 leave room for a jump in every n/3
            strengths[noise.SHARED] = max(
                strengths[noise.SHARED], 3 * sample.repeatability / rows.pairs
            )
        if 0 < (repeats := sample.pure_noise.sum()) < FEW_REPEATS and not sample.typical_report:
            likely = sample.repeatability * (1 + 2 / repeats)  # so few mostly show too little
            if noise.at_centre(strengths, sample.level, 0) < likely:
                strengths[noise.CONSTANT] = likely
        return strengths

    def _learn_priors(self, k: int, posterior: Posterior, resolution: float) -> None:
        terms, priors = self._terms, self.priors[k]
        seen = terms.sum_by_group(np.mean(posterior.coefficients**2, axis=0)) / priors + SUSPICION
        learnt = priors * evidence_ratio(seen, terms.sum_by_group(posterior.determined), INERTIA)
        lowest = LOWEST_PRIOR * resolution * LOWEST_DECAY ** (terms.degrees - 2.0)
        lowest[terms.degrees == 3] += CUBIC_SHARE * learnt[terms.degrees > 3].sum()
        priors[2:] = np.maximum(learnt, lowest)[2:]


def _by_output(parts: Array) -> Array:
    return np.ascontiguousarray(parts.reshape(-1, parts.shape[-1]).T)


def _relative_units(rows: Rows, parts: Array, fitted: Array, has_fit: bool) -> Array:
    """Each output's scatter, over their geometric mean. One with none gets a share of its swing."""
    odd = (np.arange(2 * rows.pairs) < rows.pairs) & (rows.calls > 0)
    scatter = np.where(rows.width > 0, parts - fitted if has_fit else 0, parts)[:, odd]
    nearness = rows.calls[odd] / (1 + rows.reach[odd]) ** 4  # further away, misfit takes over
    squares = (scatter**2 + 1e-6 * parts[:, odd] ** 2) @ nearness if odd.any() else parts.var(1)
    logs = np.log(np.where(squares > 0, squares, squares.max() + TINY)) / 2
    return np.exp(logs - logs.mean())
