"""The least squared length of the mean residuals."""

from dataclasses import replace

import numpy as np

from ...._common.arrays import TINY, Array, perpendiculars
from ...archive import Archive
from ...base import Assessment
from ..control import ProbeReport, TrustRegion
from ..inference.equations import Equations
from ..model import Fit, Pairs, Whitening, adequacy, fill_gaps, latest_repeats
from ..state import State
from ..tuning import TUNING
from .base import Advice
from .fitted import Merit
from .roots import Root, secant_terms


class LeastSquares(Root):
    """The fit is to whitened residuals, so that its outputs are independent, as it assumes.

    The cost is of the *weighted* residuals: the user's own, or with optimal weighting the whitened
    ones. Where some residual remains at the solution, errors in the slopes move the answer too.
    """

    whitening: Whitening  # by the archive as `usable_values` last saw it

    def _weighted(self, white: Array) -> Array:
        """From whitened residuals, along the first axis."""
        return white if self.settings.weighting == "optimal" else self.whitening.colour(white.T).T

    def _on_white(self, weights: Array) -> Array:
        """The transpose of that map, along the last axis."""
        return (
            weights if self.settings.weighting == "optimal" else self.whitening.pull_back(weights)
        )

    def usable_values(self, archive: Archive) -> Array:
        """With any gaps filled. It also learns the noise's covariance from them."""
        x, fun = archive["x"], archive["fun"]
        fun = fill_gaps(x, fun) if self.settings.nan_policy and len(x) else fun.copy()
        self.whitening = Whitening.of(
            latest_repeats(x, fun, archive["calls"] / self.settings.replications)
        )
        return fun

    def pairs(self, archive: Archive, values: Array, last: int = 0) -> Pairs:
        """Whitened. Reported variances keep only their changes from call to call."""
        pairs = super().pairs(archive, self.whitening.whiten(values), last)
        variances = self.whitening.deviations[: pairs.reported.shape[-1]] ** 2
        return replace(pairs, reported=pairs.reported / variances)

    def advise(self, fit: Fit, state: State, probes: Array, fresh: int) -> Advice:
        """For the user's residuals."""
        advice = super().advise(fit, state, probes, fresh)
        return replace(advice, units=np.sqrt(self.whitening.variances(fit.noise)))

    def forecast(self, fit: Fit, x: Array) -> Array:
        """Of the user's residuals."""
        return self.whitening.colour(fit.predict(x[None], self.order)[0])

    def level_to_beat(self, measured: Array, fit: Fit) -> Array:
        """The model's, if there is none."""
        return np.where(np.isnan(measured), self.whitening.colour(fit.level), measured)

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """The rise of the cost."""
        before, after = (self._weighted(self.whitening.whiten(own)) for own in (before, after))
        excess = np.sqrt(np.mean((units / self.whitening.deviations) ** 2))  # over the noise alone
        squares = (
            np.sum(self.whitening.deviations**2)
            if self.settings.weighting == "none"
            else len(units)
        )
        deviation = excess * np.linalg.norm(self._on_white(after + before)) + excess**2 * squares
        return (after @ after - before @ before) / deviation

    @property
    def _importance(self) -> Array:
        """About how much each whitened residual counts in the cost."""
        return self.whitening.deviations ** (self.settings.weighting == "none")

    def weights(self, fit: Fit) -> Array:
        """The probes must show the slopes of the noisy residuals too, if those count in full."""
        return super().weights(fit) * self._importance

    def merit(self, fit: Fit) -> Merit:
        """A precise residual does not make up for the doubt in a noisy one's slope."""
        merit = super().merit(fit)
        shares = _noise_share(fit, merit.axes, self._importance[:, None])
        return replace(merit, t_value=float(np.mean(1 / shares)) ** 0.5)

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """Newton's, with at least half of Gauss's curvature, raised by the doubt in the slopes."""
        jacobian = self._weighted(fit.coefficients @ secant_terms(fit))
        remaining = self._remaining(fit, jacobian)
        newton, axes = np.linalg.eigh(jacobian.T @ jacobian + fit.hessian(remaining))
        gauss = ((jacobian @ axes) ** 2).sum(0)
        # Where the slopes are all noise, or absent, the steepest axis must lend its scale.
        share = _noise_share(fit, axes)
        damping = np.where(share < 1, gauss * share, np.fmax.reduce(gauss * np.minimum(share, 1)))
        curvature = np.maximum(newton, gauss / 2) + damping + TINY
        gradient = self._weighted(fit.level) @ jacobian
        gradient += remaining @ (fit.slopes - fit.coefficients @ secant_terms(fit))
        model = replace(merit, gradient=gradient, axes=axes, curvature=curvature)
        return super().step(fit, model, trust, probes[:0])

    def equations(self, fit: Fit) -> Equations:
        """The gradient of the cost is 0. An axis whose slopes are half noise counts as flat."""
        jacobian = self._weighted(fit.slopes)
        remaining = self._remaining(fit, jacobian)
        strength, axes = np.linalg.eigh(hessian := jacobian.T @ jacobian + fit.hessian(remaining))
        on_white = self._on_white((jacobian @ axes).T).T
        error = 2 * np.linalg.norm(on_white * fit.stderr(fit.slope_terms(axes)), axis=0)
        strength = np.where((_noise_share(fit, axes) < 0.5) & (strength > 0), strength, 0) + TINY
        value = self._weighted(fit.level) @ jacobian
        return Equations(
            value, self._on_white(jacobian.T), remaining, hessian, axes, strength, error
        )

    def probe_share(self, fit: Fit, merit: Merit, has_settled: bool) -> float:
        """Neyman's allocation between the probes and x. Each keeps some calls.

        Where no residual remains, probes only add bias once the slopes are known, or once they
        have had a fixed number of pairs.
        """
        need = min(1, TUNING.strong / (merit.t_value + TINY), TUNING.slope_pairs / fit.rows.pairs)
        least = TUNING.root_probes * need**2
        share = np.clip(1 - 1 / (1 + self._slopes_weight(fit)), least, 1 - TUNING.root_probes)
        return float(share) if has_settled else 1.0

    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """As wide as a line holds, and wider where residuals that remain call for exact slopes."""
        report = super().report(fit, merit, state)
        self.length_contrast = float(self._slopes_weight(fit) > TUNING.slopes_matter)
        share = TUNING.bent_share if self.length_contrast else TUNING.rough_share
        allowed = min(share, TUNING.sharpest / (report.signal**2 + TINY))
        linear = np.sqrt(allowed / (adequacy.bend(fit) + TINY)) ** 0.5
        ideal = max(report.ideal, float(np.clip(linear, 1 / TUNING.wider, TUNING.wider)))
        return replace(report, ideal=ideal, signal=min(report.signal, 2))

    def assess(self, fit: Fit, x: Array, has_signal: bool) -> Assessment:
        """With the Jacobian, which is 0 in the directions in which x cannot move."""
        found, view, whitening = super().assess(fit, x, has_signal), fit.view, self.whitening
        terms = view.slopes_at(view.locate(x)[:, None], np.eye(view.frame.dimension))
        jacobian = whitening.colour((fit.coefficients @ terms @ view.frame.inverse).T).T
        mean, *deviations = np.asarray(found.forecast)
        forecast = [
            whitening.colour(mean),
            *(whitening.variances(own**2) ** 0.5 for own in deviations),
        ]
        return replace(found, jacobian=jacobian, forecast=np.array(forecast))

    def _slopes_weight(self, fit: Fit) -> float:
        """How much more the noise of a probe moves the answer than that of a call at x."""
        jacobian = self._weighted(fit.slopes)
        along = self._on_white((jacobian @ np.linalg.eigh(jacobian.T @ jacobian)[1]).T)
        by_slopes = fit.noise @ self._remaining(fit, jacobian) ** 2
        return float(np.nan_to_num(np.sqrt(np.sum(by_slopes / (along**2 @ fit.noise + TINY)))))

    def _remaining(self, fit: Fit, jacobian: Array) -> Array:
        """The weighted residuals that a Gauss-Newton step would leave, along the limits at x.

        They are given as weights on the whitened ones.
        """
        level, normals = self._weighted(fit.level), self.region.active_normals(fit.view.x)
        if normals is not None:
            jacobian = jacobian @ perpendiculars(normals @ fit.view.frame.shape)
            # Where a residual remains the Jacobian may be singular, and no step could remove it.
            left, strength, _ = np.linalg.svd(jacobian, full_matrices=False)
            most = TUNING.largest_radius * strength
            level = level - left @ np.clip(level @ left, -most, most)
        return self._on_white(level)


def _noise_share(fit: Fit, axes: Array, weights: Array | float = 1.0) -> Array:
    """Along each axis, the share of the squared slopes that their errors alone would give."""
    terms = secant_terms(fit) @ axes
    errors, slopes = weights * fit.stderr(terms), weights * (fit.coefficients @ terms)
    return (errors**2).sum(0) / ((slopes**2).sum(0) + TINY)
