"""A local polynomial model, which learns from the data how complex to be."""

from dataclasses import replace

import numpy as np

from ...._common.arrays import TINY, Array
from ...._common.state import Stateful
from ..tuning import TUNING
from . import noise
from .fit import Block, Fit
from .frame import Frame
from .outliers import reweigh
from .pairs import Pairs
from .regression import Posterior, evidence_ratio, regress
from .rows import Rows, View
from .sample import RESOLUTION, ROUNDING, Sample, by_output
from .terms import Terms


class PolynomialModel(Stateful):
    """Each fit starts from the variances that the last one learnt. Zeros stand for none yet."""

    saved = ("priors", "strengths", "units", "fitted", "weights")
    growing = ("fitted", "weights")

    def __init__(self, terms: Terms, outputs: int) -> None:
        self.terms, self.size = terms, int(terms.sizes.sum())
        is_pooled = outputs > TUNING.separate_outputs and terms.order == 1
        self._blocks = np.split(np.arange(outputs), 1 if is_pooled else outputs)
        self.priors = np.zeros((len(self._blocks), len(terms.groups)))
        self.strengths = np.zeros((len(self._blocks), len(noise.degrees())))
        self.units = np.ones(outputs)  # within a block, in proportion to each output's scatter
        # For each part of the latest pairs: as the last fit saw it, and its weight in each block.
        self.fitted: Array = np.zeros((2, 0, outputs))
        self.weights: Array = np.zeros((2, 0, len(self._blocks)))

    def resize(self, factor: float) -> None:
        """Follow the frame when it grows by `factor`."""
        self.priors = self.priors * factor ** (2 * self.terms.degrees)
        self.strengths = self.strengths * factor ** (2 * noise.degrees())

    def forget(self, blocks: int | slice = slice(None)) -> None:
        """Have the next fit guess the variances anew."""
        self.priors[blocks] = 0
        self.fitted, self.weights = self.fitted[:, :0], self.weights[:, :0]

    def fit(self, pairs: Pairs, x: Array, frame: Frame, fresh: int, passes: int = 0) -> Fit:
        """Fit the pairs near `x`. The last `fresh` are new, and set the scales."""
        self._catch_up(pairs, fresh)
        view = View(x, frame, self.terms)
        near, latest = self._select(pairs, view, fresh)
        rows = view.rows((chosen := pairs[near]).points, chosen.calls, chosen.shared)
        passes, blocks = passes or 1 + (self.size <= TUNING.cheap_terms), []
        for k, outputs in enumerate(self._blocks):
            own = np.ix_(np.arange(2), np.flatnonzero(near), outputs)
            sample = self._sample(rows, chosen, outputs, by_output(self.fitted[own]), latest[near])
            sample.weights = self.weights[:, near, k].ravel()
            self._prepare(k, sample)
            # A new outlier may be millions of deviations off, and must not teach the variances.
            for _ in range(TUNING.passes_at_once // 2 * sample.is_sporadic):
                self._improve(k, sample, learns=False)
            blocks.append([self._improve(k, sample) for _ in range(passes)][-1])
            self.fitted[own] = (sample.fitted.T * sample.units).reshape(2, -1, len(outputs))
            self.weights[:, near, k] = sample.weights.reshape(2, -1)
        return Fit(blocks, view, rows, pairs)

    def _catch_up(self, pairs: Pairs, fresh: int) -> None:
        """Line up `fitted` and `weights` with the pairs, of which the oldest may have gone."""
        old = pairs.parts.shape[1] - fresh
        fitted, weights = pairs.parts.copy(), np.ones((*pairs.calls.shape, len(self._blocks)))
        if (known := min(self.fitted.shape[1], old)) > 0:
            rows = np.s_[:, old - known : old]
            fitted[rows], weights[rows] = self.fitted[:, -known:], self.weights[:, -known:]
        self.fitted, self.weights = np.where(np.isnan(fitted), pairs.parts, fitted), weights

    def _select(self, pairs: Pairs, view: View, fresh: int) -> tuple[Array, Array]:
        """Which pairs are fitted, and which of them set the scales."""
        z, present = view.locate(pairs.points), pairs.calls.max(0) > 0
        latest = np.arange(len(present)) >= len(present) - (fresh or TUNING.enough_pairs)
        probes = np.flatnonzero(present & pairs.is_probe)
        latest[probes[-min(view.frame.dimension, TUNING.early_pairs) :]] = (
            True  # a lone one may miss the slope
        )
        if not (latest & present).any():
            raise np.linalg.LinAlgError("all the new pairs were left out")
        near = present & (latest | (np.linalg.norm(z, axis=-1).min(0) < TUNING.fitted_distance))
        self.terms.follow(z[:, near].mean(0))
        return near, latest

    def _sample(
        self, rows: Rows, pairs: Pairs, outputs: Array, fitted: Array, latest: Array
    ) -> Sample:
        own = replace(pairs, parts=pairs.parts[..., outputs])
        if len(outputs) > 1:
            self.units = _relative_units(rows, by_output(own.parts), fitted, self.priors.any())
        least = pairs.least_noise[outputs[0]] if pairs.least_noise else 0.0
        sample = Sample(rows, own, self.units[outputs], latest, least)
        sample.fitted = fitted / sample.units[:, None]
        if outputs[0] < pairs.reported.shape[-1]:
            reported = by_output(pairs.reported[..., outputs])
            sample.take_reports(reported, self.terms.degree_of_term < 2)
        return sample

    def _prepare(self, k: int, sample: Sample) -> None:
        """Bring the priors into line with the scales of the values."""
        priors, variation = self.priors[k], sample.variation
        if priors[1] < RESOLUTION * variation:  # nothing is learnt yet, or only of a constant
            priors[:] = sample.rise * TUNING.prior_decay ** (self.terms.degrees - 1.0)
            first = sample.repeatability + RESOLUTION * variation
            self.strengths[k] = noise.first_strengths(first, sample.rise)
            if sample.reported.any():
                self.strengths[k, noise.Source.CONSTANT] *= TUNING.first_share**2
        priors[2:] = np.minimum(priors[2:], TUNING.vague * variation)
        priors[:2] = TUNING.vague**2 * variation, variation  # the level and the slopes are sure
        # So is the mean curvature, unless many pairs can show that a line will do for a root.
        if self.terms.order > 1 or sample.rows.pairs < TUNING.enough_pairs:
            priors[2] = max(priors[2], sample.rise)

    def _improve(self, k: int, sample: Sample, learns: bool = True) -> Block:
        """Fit with the variances as they stand, then relearn them from the fit."""
        rows, priors = sample.rows, self.priors[k].repeat(self.terms.sizes)
        loading = noise.loadings(rows, sample.fitted, sample.level, sample.reported)
        variance = noise.variances(self.strengths[k], loading, rows, sample.floor)
        used = variance + noise.systematic_misfit(self.strengths[k], rows, rows.pairs)
        used /= sample.weights
        posterior = regress(rows.terms, sample.values, used, priors)
        strengths = _learn_noise(self.strengths[k], sample, posterior, loading, variance)
        if learns:
            typical = float(np.median(variance[sample.sharpest]))
            self.strengths[k] = noise.keep_plausible(
                strengths, loading[:, sample.latest], typical, sample.variation
            )
            self._learn_priors(self.priors[k], posterior, typical / rows.pairs)
        block = Block(sample, posterior, self.strengths[k].copy(), variance, used, priors)
        sample.fitted, sample.level = block.parts(rows), block.level
        return block

    def _learn_priors(self, priors: Array, posterior: Posterior, resolution: float) -> None:
        """In place. `resolution` is about the variance of a coefficient that the data decide."""
        terms = self.terms
        seen = terms.sum_by_group(np.mean(posterior.coefficients**2, axis=0)) / priors
        expected = terms.sum_by_group(posterior.determined)
        learnt = priors * evidence_ratio(seen + TUNING.suspicion, expected, 2 * TUNING.inertia)
        lowest = TUNING.lowest_prior * resolution * TUNING.prior_decay ** (terms.degrees / 2 - 1)
        # Where terms of a higher degree show, cubic ones are likely, and they bias the slope.
        above_cubic = terms.degrees - 3
        lowest[above_cubic == 0] += TUNING.suspicion * learnt[above_cubic > 0].sum()
        priors[2:] = np.maximum(learnt, lowest)[2:]


def fit_at_once(pairs: Pairs, x: Array, frame: Frame, terms: Terms) -> Fit:
    """Fit measurements that some other run has taken, with no variances learnt beforehand."""
    model = PolynomialModel(terms, pairs.parts.shape[-1])
    return model.fit(pairs, x, frame, pairs.calls.shape[1] // 2, TUNING.passes_at_once)


def _learn_noise(
    strengths: Array, sample: Sample, posterior: Posterior, loading: Array, variance: Array
) -> Array:
    """The components' new strengths. It also reweighs the sample's outliers."""
    rows = sample.rows
    residuals = (sample.values - posterior.coefficients @ rows.terms) / np.sqrt(variance)
    residual = residuals[0] if len(residuals) == 1 else np.sqrt(np.mean(residuals**2, axis=0))
    # What a discrete outcome rarely does, and what shared numbers leave, is the signal itself.
    is_signal = rows.shared | sample.is_discrete | sample.is_skewed
    # Noise that is absent from most calls gets Cauchy's tails, with which its scale can sink to 0.
    freedom = 1 if sample.is_sporadic else TUNING.tail_freedom
    weights = reweigh(
        residual,
        posterior.leverage,
        sample.weights,
        freedom,
        (rows.squared_width == 0) | ~sample.is_sporadic,
    )
    sample.weights = np.where(is_signal, 1, weights)
    squares = np.where(sample.is_repeat & ~sample.is_sporadic, 1, sample.weights) * residual**2
    # The misfit of a jump looks just like discrete noise. Only repeats can tell them apart.
    say = np.where(sample.is_repeat & sample.is_discrete, TUNING.repeat_weight, 1)
    free = 1 - posterior.leverage
    strengths = noise.learn(strengths, loading, variance, say * squares, say * free)
    if sample.is_discrete:  # n differences of 0 leave room for a jump in every n/3
        unseen = TUNING.clear * sample.repeatability / rows.pairs
        strengths[noise.Source.SHARED] = max(strengths[noise.Source.SHARED], unseen)
    has_few_repeats = 0 < sample.repeats < TUNING.few_repeats
    if has_few_repeats and not (sample.typical_report or sample.is_sporadic):
        likely = sample.repeatability * (1 + 2 / sample.repeats)  # so few mostly show too little
        strengths[noise.Source.CONSTANT] = max(strengths[noise.Source.CONSTANT], likely)
    return strengths


def _relative_units(rows: Rows, parts: Array, fitted: Array, has_fit: np.bool_) -> Array:
    """Each output's scatter, over their geometric mean. Arrays have shape (outputs, rows)."""
    odd = (np.arange(2 * rows.pairs) < rows.pairs) & (rows.calls > 0)
    scatter = np.where(rows.squared_width > 0, parts - fitted if has_fit else 0, parts)[:, odd]
    # Further away, misfit takes over. An output without scatter gets a share of its variation.
    nearness = rows.calls[odd] / (1 + rows.squared_distance[odd] ** 2) ** 2
    rounding = (ROUNDING * np.abs(parts).max(1, keepdims=True)) ** 2
    least = TUNING.dormant**2 * parts[:, odd] ** 2 + rounding
    squares = (scatter**2 + least) @ nearness if odd.any() else parts.var(1)
    logs = np.log(np.where(squares > 0, squares, squares.max() + TINY)) / 2
    return np.exp(logs - logs.mean())
