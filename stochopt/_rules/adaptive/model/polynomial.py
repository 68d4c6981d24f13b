"""A local polynomial model, which learns from the data how complex to be."""

import numpy as np

from ...._common.arrays import TINY, Array, finite_median
from ...._common.state import Cached
from ..tuning import TUNING
from . import noise
from .design import Rows, Terms, View
from .fit import Block, Fit
from .frame import Frame
from .pairs import Pairs
from .regression import Posterior, evidence_ratio
from .sample import RESOLUTION, Sample


class PolynomialModel(Cached):
    """Each fit starts from the variances that the last one learnt. Zeros stand for none yet.

    The outputs are fitted in *blocks*, and those of a block share their variances. Unless the
    design `shows_diagonal`, no data could dispel a doubt about the Hessian's, so none is assumed.
    """

    growing = ("fitted", "weights")

    def __init__(self, terms: Terms, outputs: int, shows_diagonal: bool = True) -> None:
        self._terms, self.size, self._shows_diagonal = terms, int(terms.sizes.sum()), shows_diagonal
        is_pooled = outputs > TUNING.separate_outputs and terms.order == 1
        self._blocks = np.split(np.arange(outputs), 1 if is_pooled else outputs)
        self.priors = np.zeros((len(self._blocks), len(terms.groups)))
        self.strengths = np.zeros((len(self._blocks), len(noise.DEGREES)))
        # For each part of the latest pairs: as the last fit saw it, and its weight in each block.
        self.fitted: Array = np.zeros((2, 0, outputs))
        self.weights: Array = np.zeros((2, 0, len(self._blocks)))

    def resize(self, factor: float) -> None:
        """Follow the frame when it grows by `factor`."""
        self.priors = self.priors * factor ** (2 * self._terms.degrees)
        self.strengths = self.strengths * factor ** (2 * noise.DEGREES)

    def forget(self) -> None:
        """Have the next fit guess the variances anew."""
        self.priors[:] = 0
        self.fitted, self.weights = self.fitted[:, :0], self.weights[:, :0]

    def fit(self, pairs: Pairs, x: Array, frame: Frame, fresh: int, passes: int = 0) -> Fit:
        """Fit the pairs near `x`. The last `fresh` are new, and set the scales."""
        self._catch_up(pairs, fresh)
        near, latest = _select(pairs, z := frame.coordinates(pairs.points - x), fresh)
        view, chosen = View(x, frame, self._terms, z[:, near].mean(0)), pairs[near]
        rows, blocks = Rows(view, chosen.points, chosen.calls, chosen.shared), []
        for k, outputs in enumerate(self._blocks):
            own, weights = np.ix_(np.arange(2), near, outputs), self.weights[:, near, k].ravel()
            sample = Sample(rows, chosen, outputs, latest[near], self.fitted[own], weights)
            blocks.append(self._fit_block(k, sample, passes))
            self.fitted[own] = (sample.fitted.T * sample.units).reshape(2, -1, len(outputs))
            self.weights[:, near, k] = sample.weights.reshape(2, -1)
        return Fit(blocks, view, pairs)

    def fit_at_once(self, pairs: Pairs, x: Array, frame: Frame) -> Fit:
        """For measurements that some other run has taken, with no later fits to converge in."""
        return self.fit(pairs, x, frame, pairs.calls.shape[1] // 2, TUNING.passes_at_once)

    def _catch_up(self, pairs: Pairs, fresh: int) -> None:
        """Line up `fitted` and `weights` with the pairs, of which the oldest may have gone."""
        old = pairs.parts.shape[1] - fresh
        fitted, weights = pairs.parts.copy(), np.ones((*pairs.calls.shape, len(self._blocks)))
        if (known := min(self.fitted.shape[1], old)) > 0:
            rows = np.s_[:, old - known : old]
            fitted[rows], weights[rows] = self.fitted[:, -known:], self.weights[:, -known:]
        self.fitted, self.weights = np.where(np.isnan(fitted), pairs.parts, fitted), weights

    def _fit_block(self, k: int, sample: Sample, passes: int) -> Block:
        """First bring the priors into line with the scales of the values.

        The variances are learnt in so many `passes`; for 0, in one or two.
        """
        priors, variation = self.priors[k], sample.variation
        if priors[1] < RESOLUTION * variation:  # nothing is learnt yet, or only of a constant
            priors[:] = sample.rise * TUNING.prior_decay ** (self._terms.degrees - 1.0)
            self.strengths[k] = noise.first_strengths(
                sample.repeatability + RESOLUTION * variation, sample.rise
            )
        priors[:2] = TUNING.vague**2 * variation, variation  # the level and the slopes are sure
        # So is the mean curvature, unless many pairs can show that a line will do for a root.
        if self._terms.order > 1 or sample.rows.pairs < TUNING.enough_pairs:
            priors[2] = max(priors[2], sample.rise)
        # The first pass weighs new pairs by their own values, which mutes a discrete rare outcome.
        is_twice = sample.is_discrete or max(self.size, sample.rows.pairs) <= TUNING.cheap_terms
        return self._improve(k, sample, passes or 1 + is_twice, spare=TUNING.passes_at_once)

    def _improve(self, k: int, sample: Sample, passes: int, spare: int) -> Block:
        """Fit with the variances as they stand, and relearn them from the fit, `passes` times.

        A fit that finds a new outlier was itself bent by it, so another follows while there is one
        to `spare`.
        """
        rows, weights = sample.rows, sample.weights
        loading = noise.loadings(rows, sample.fitted, sample.level, sample.reported)
        variance, used = noise.variances(self.strengths[k], loading, rows, sample.floor, rows.pairs)
        posterior = Posterior(
            rows.terms, sample.values, used / weights, self.priors[k].repeat(self._terms.sizes)
        )
        strengths = _learn_noise(self.strengths[k], sample, posterior, loading, variance)
        # A sporadic outlier may be millions of deviations off, so the first fits only mute.
        if learns := not sample.is_sporadic or spare <= TUNING.passes_at_once // 2:
            typical = sample.typical(variance)
            self.strengths[k] = noise.keep_plausible(
                strengths, loading[:, sample.latest], typical, sample.variation
            )
            self._learn_priors(self.priors[k], posterior, typical / rows.pairs, sample.is_discrete)
        block = Block(sample, posterior, self.strengths[k].copy(), variance)
        sample.fitted, sample.level = block.parts(rows), block.level
        goes_on = passes > learns or (
            spare > 1 and np.max(weights / sample.weights) > TUNING.fastest_change
        )
        return self._improve(k, sample, passes - learns, spare - 1) if goes_on else block

    def _learn_priors(
        self, priors: Array, posterior: Posterior, resolution: float, is_discrete: bool
    ) -> None:
        """In place, from group 2, the mean curvature. The floors stand for what few data hide.

        `resolution` is about the variance of a coefficient that the data decide.
        """
        squares = self._terms.sum_by_group(np.mean(posterior.coefficients**2, axis=0))
        expected, degrees = self._terms.sum_by_group(posterior.determined), self._terms.degrees
        learnt = priors * evidence_ratio(
            squares / priors + TUNING.suspicion, expected, 2 * TUNING.inertia
        )
        lowest = TUNING.lowest_prior * resolution * TUNING.prior_decay ** (degrees / 2 - 1)
        # Cubic terms bias the slope. They are likely where higher ones show. A residual's series
        # may also go on as it began, or a flat root would pass for a parabola's steep one. Neither
        # holds for a yes or no, which levels off whatever its shape.
        lowest[degrees == 3] += (not is_discrete) * (
            TUNING.suspicion * learnt[degrees > 3].sum()
            + (self._terms.order == 1) * squares[2] ** 2 / (squares[1] + squares[2] + TINY)
        )
        # The next group of degree 2 is the Hessian's diagonal. If that passed for level, the probes
        # would never take the shape in which a flat variable shows.
        lowest[np.flatnonzero(degrees == 2)[1:2]] += self._shows_diagonal * (
            TUNING.curvature_spread[0] ** 2 * squares[2] / self._terms.sizes[1]
        )
        priors[2:] = np.maximum(learnt, lowest)[2:]


def _select(pairs: Pairs, z: Array, fresh: int) -> tuple[Array, Array]:
    """Which pairs are fitted, and which of them set the scales. `z` locates their points."""
    present = pairs.calls.max(0) > 0
    latest = np.arange(len(present)) >= len(present) - (fresh or TUNING.enough_pairs)
    # A lone probe may miss the slope.
    latest[np.flatnonzero(present & pairs.is_probe)[-min(z.shape[-1], TUNING.early_pairs) :]] = True
    if not (latest & present).any():
        raise np.linalg.LinAlgError("all the new pairs were left out")
    return present & (latest | (np.linalg.norm(z, axis=-1).min(0) < TUNING.fitted_distance)), latest


def _learn_noise(
    strengths: Array, sample: Sample, posterior: Posterior, loading: Array, variance: Array
) -> Array:
    """The components' new strengths. It also reweighs the sample's outliers."""
    residuals = (sample.values - posterior.coefficients @ sample.rows.terms) / np.sqrt(variance)
    residual = residuals[0] if len(residuals) == 1 else np.sqrt(np.mean(residuals**2, axis=0))
    sample.reweigh(residual, posterior.leverage, variance)
    # Repeats count in full, as rare costs are part of the noise. Wild values on both sides are not.
    even = residual[sample.rows.is_even & (sample.rows.calls > 0)]
    is_struck = sample.is_sporadic or (
        sample.has_jumps
        and min(even.max(initial=0), -even.min(initial=0))
        > TUNING.strong * finite_median(abs(even))
    )
    squares = np.where(sample.is_repeat & (not is_struck), 1, sample.weights) * residual**2
    # The misfit of a jump looks just like discrete noise. Only repeats can tell them apart.
    say = np.where(sample.is_repeat & sample.is_discrete, TUNING.repeat_weight, 1)
    strengths = noise.learn(
        strengths, loading, variance, say * squares, say * (1 - posterior.leverage)
    )
    # Few repeats mostly show too little, so they are a floor. Many are a ceiling, or the misfit of
    # a kink would pass for noise, and the probes would never narrow.
    if sample.repeats and not sample.typical_report:
        shown = sample.repeatability * (1 + 2 / sample.repeats)
        strengths[noise.CONSTANT] = (
            min(strengths[noise.CONSTANT], shown)
            if sample.repeats >= TUNING.few_repeats
            else max(strengths[noise.CONSTANT], 0 if sample.is_sporadic else shown)
        )
    # If the values jump, n shared differences without a jump leave room for one in every n/3.
    unseen = sample.has_jumps * TUNING.clear * sample.repeatability / sample.rows.pairs
    strengths[noise.SHARED] = max(strengths[noise.SHARED], unseen)
    return strengths
