"""The least squared length of the mean residuals."""

from dataclasses import replace

import numpy as np

from ...._common.arrays import TINY, Array, perpendiculars
from ...archive import Archive
from ...base import Assessment
from ..control import ProbeReport, State, TrustRegion
from ..inference.errors import Equations
from ..model import Fit, Pairs, covariance
from ..tuning import TUNING
from .base import Advice
from .fitted import Merit
from .roots import Root, slope_error


class LeastSquares(Root):
    """The fit is to whitened residuals, so that its outputs are independent, as it assumes.

    The cost is of the *weighted* residuals: the user's own, or with optimal weighting the whitened
    ones. Where some residual remains at the solution, errors in the slopes move the answer too.
    """

    def usable_values(self, archive: Archive) -> Array:
        """With any gaps filled. It also learns the `_noise`, and the cost's `_weighting`."""
        x, fun, times = archive["x"], archive["fun"], self.settings.replications
        fun = covariance.fill_gaps(x, fun) if self.settings.nan_policy and len(x) else fun
        draws = covariance.latest_repeats(x, fun, archive["calls"] / times)
        self._noise = covariance.Whitening(draws)
        self._weighting = (  # a whitening from no draws is the identity
            covariance.Whitening(draws[:0]) if self.settings.weighting == "optimal" else self._noise
        )
        return fun

    def pairs(self, archive: Archive, values: Array, last: int = 0) -> Pairs:
        """Whitened. Reported variances keep only their changes from call to call."""
        pairs = super().pairs(archive, self._noise.whiten(values), last)
        return replace(
            pairs, reported=pairs.reported / self._noise.deviations[: pairs.reported.shape[-1]] ** 2
        )

    def advise(self, fit: Fit, state: State, probes: Array, fresh: int) -> Advice:
        """For the user's residuals, with Neyman's allocation of the calls between probes and x.

        Each keeps some. But where no residual remains, probes only add bias once the slopes are
        known, or once they have had a fixed number of pairs.
        """
        advice, most = super().advise(fit, state, probes, fresh), 1 - TUNING.root_probes
        need = min(  # for more probes, from 1 down to 0
            1,
            (TUNING.strong / (advice.report.t_value + TINY)) ** 2,
            TUNING.slope_pairs / fit.rows.pairs,
        )
        share = np.clip(1 - 1 / (1 + self._slopes_weight(fit)), TUNING.root_probes * need**2, most)
        return advice._replace(
            units=np.sqrt(self._noise.variances(fit.noise)),
            forecast=self._noise.colour(np.asarray(advice.forecast)),
            probe_share=float(share) if state.pace.settled > 1 else 1.0,
        )

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """The rise of the cost, over its standard deviation."""
        before, after = (self._weighting.colour(self._noise.whiten(own)) for own in (before, after))
        excess = np.sqrt(np.mean((units / self._noise.deviations) ** 2))  # over the noise alone
        linear = excess * np.linalg.norm(self._weighting.pull_back(after + before))
        squares = excess**2 * np.sum(self._weighting.deviations**2)
        return (after @ after - before @ before) / (linear + squares)

    def fall(self, fit: Fit, after: Array, move: Array) -> float:
        """The fit's outputs are whitened, and the cost is of the user's."""
        before, after = self._noise.colour(np.array([fit.level, after]))
        return -float(self.worsening(before, after, move, self._noise.variances(fit.noise) ** 0.5))

    def merit(self, fit: Fit, importance: Array | float = 1.0) -> Merit:
        """The probes must show the slopes of the noisy residuals too, if those count in full.

        A precise residual does not make up for the doubt in a noisy one's slope.
        """
        merit = super().merit(fit, weights := importance * self._weighting.deviations)
        shares = _noise_share(fit, merit.axes, weights[:, None])
        return replace(merit, t_value=float(np.mean(1 / shares)) ** 0.5)

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """Newton's, with at least half of Gauss's curvature, raised by the doubt in the slopes."""
        jacobian, remaining = self._linearized(
            fit, secants := fit.coefficients @ fit.view.secant_terms()
        )
        newton, axes = np.linalg.eigh(jacobian.T @ jacobian + fit.hessian(remaining))
        gauss, share = ((jacobian @ axes) ** 2).sum(0), _noise_share(fit, axes)
        # Where the slopes are all noise, or absent, the steepest axis must lend its scale.
        damping = np.where(share < 1, gauss * share, np.fmax.reduce(gauss * np.minimum(share, 1)))
        gradient = self._weighting.colour(fit.level) @ jacobian + remaining @ (fit.slopes - secants)
        model = replace(
            merit,
            gradient=gradient,
            axes=axes,
            curvature=np.maximum(newton, gauss / 2) + damping + TINY,
        )
        return super().step(fit, model, trust, probes[:0])

    def equations(self, fit: Fit) -> Equations:
        """The gradient of the cost is 0. An axis whose slopes are half noise counts as flat."""
        jacobian, remaining = self._linearized(fit, fit.slopes)
        strength, axes = np.linalg.eigh(hessian := jacobian.T @ jacobian + fit.hessian(remaining))
        strength = np.where((_noise_share(fit, axes) < 0.5) & (strength > 0), strength, 0) + TINY
        weights = self._weighting.pull_back(jacobian.T)
        return Equations(
            value=weights @ fit.level,
            level_weights=weights,
            slope_weights=remaining,
            jacobian=hessian,
            axes=axes,
            strength=strength,
            strength_error=2 * slope_error(fit, weights.T @ axes, axes),
        )

    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """As wide as a line holds, and wider where residuals that remain call for exact slopes."""
        report = super().report(fit, merit, state)
        self.length_contrast = float(self._slopes_weight(fit) > TUNING.slopes_matter)
        share = TUNING.bent_share if self.length_contrast else TUNING.rough_share
        allowed = min(share, TUNING.sharpest / (report.signal**2 + TINY))
        linear = np.clip(
            np.sqrt(allowed / (fit.bend() + TINY)) ** 0.5, 1 / TUNING.wider, TUNING.wider
        )
        return replace(report, ideal=max(report.ideal, linear), signal=min(report.signal, 2))

    def assess(self, fit: Fit, x: Array, has_signal: bool) -> Assessment:
        """With the Jacobian, which is 0 in the directions in which x cannot move."""
        found, view, noise = super().assess(fit, x, has_signal), fit.view, self._noise
        terms = view.slopes_at(view.locate(x)[:, None], np.eye(view.frame.dimension))
        jacobian = noise.colour((fit.coefficients @ terms @ view.frame.inverse).T).T
        mean, *deviations = np.asarray(found.forecast)
        forecast = [noise.colour(mean), *(noise.variances(own**2) ** 0.5 for own in deviations)]
        return replace(found, jacobian=jacobian, forecast=np.array(forecast))

    def _slopes_weight(self, fit: Fit) -> float:
        """How much more the noise of a probe moves the answer than that of a call at x."""
        jacobian, remaining = self._linearized(fit, fit.slopes)
        along = self._weighting.pull_back((jacobian @ np.linalg.eigh(jacobian.T @ jacobian)[1]).T)
        ratios = fit.noise @ remaining**2 / (along**2 @ fit.noise + TINY)
        return float(np.nan_to_num(np.sqrt(ratios.sum())))

    def _linearized(self, fit: Fit, slopes: Array) -> tuple[Array, Array]:
        """The weighted Jacobian, and what a Gauss-Newton step along the limits at x would leave.

        Those remaining residuals are given as weights on the whitened ones.
        """
        level, jacobian = self._weighting.colour(fit.level), self._weighting.colour(slopes.T).T
        if (normals := self.region.active_normals(fit.view.x)) is not None:
            free = jacobian @ perpendiculars(normals @ fit.view.frame.shape)
            # Where a residual remains the Jacobian may be singular, and no step could remove it.
            left, strength, _ = np.linalg.svd(free, full_matrices=False)
            most = TUNING.largest_radius * strength
            level = level - left @ np.clip(level @ left, -most, most)
        return jacobian, self._weighting.pull_back(level)


def _noise_share(fit: Fit, axes: Array, weights: Array | float = 1.0) -> Array:
    """Along each axis, the share of the squared slopes that their errors alone would give."""
    terms = fit.view.secant_terms() @ axes
    errors, slopes = weights * fit.stderr(terms), weights * (fit.coefficients @ terms)
    return (errors**2).sum(0) / ((slopes**2).sum(0) + TINY)
