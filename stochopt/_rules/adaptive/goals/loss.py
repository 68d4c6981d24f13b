"""The minimum of one output."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtr

from ...._common.arrays import Array, finite_median
from ...archive import Archive
from ...base import Assessment
from ..control import ProbeReport, TrustRegion
from ..inference import symptoms
from ..inference.equations import Equations
from ..inference.errors import standard_errors
from ..model import Fit, adequacy, sort_events
from ..state import State
from ..tuning import TUNING
from .axes import AxisSearch
from .base import Goal, Opening
from .fitted import FittedGoal, Merit, lifted


class Lowering(Goal):
    """Whatever the model, a lower first output is better."""

    def make_opening(self, state: State) -> Opening:
        """Duels and limits have no level that a single call shows."""
        return (Opening if self.settings.needs_model else AxisSearch)(self, state)

    def rank(self, values: Array) -> Array:
        """From the lowest."""
        return np.argsort(values[:, 0], kind="stable")

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """The rise of the loss."""
        return (after - before)[..., 0] / units[0]

    def usable_values(self, archive: Archive) -> Array:
        """Without the rare events that say nothing about x."""
        fun = archive["fun"]
        events, count = sort_events(*archive.losses)
        if not count:
            self.least_noise = ()
            return np.where(events[..., None], np.nan, fun)
        # A round without one is no sign that they are gone, so their variance is a floor.
        excess = fun[events, 0] - finite_median(fun[..., 0])
        self.least_noise = (float(excess @ excess) / events.size,)
        return fun

    def level_to_beat(self, measured: Array, fit: Any) -> Array:
        """No lower than the model's."""
        return np.fmax(measured, fit.level)

    def saturation(self, state: State) -> float:
        """How much more often the probes give the worst value, as lost games do, than x does."""
        x, fun = state.archive.losses
        is_worst, is_probe = fun == np.nanmax(fun), (x[:, 0] != x[:, 1]).any(1)
        centres = is_worst[~is_probe][-2 * TUNING.enough_pairs :]
        return excess_share(
            is_worst[is_probe][-TUNING.enough_pairs :], centres.mean() if centres.size else 1
        )


class Loss(Lowering, FittedGoal):
    """The solution is where the slopes of the first output vanish."""

    order = 2
    cached: tuple[str, ...] = (*FittedGoal.cached, "beats_start")
    beats_start = False  # whether a better point than the start is certain

    def equations(self, fit: Fit) -> Equations:
        """The gradient is 0."""
        view, first = fit.view, np.eye(len(fit.level))[0]
        curvature, axes = np.linalg.eigh(hessian := fit.hessian(first))
        error = 2 * fit.stderr(view.terms_at(axes) * (view.terms.degree_of_term == 2)[:, None])[0]
        no_levels = np.zeros((len(axes), len(first)))
        return Equations(fit.slopes[0], no_levels, first, hessian, axes, curvature, error)

    def errors(self, fit: Fit, x: Array) -> Assessment:
        """They allow for less curvature than the fit shows."""
        own = self.equations(fit)
        lacking = adequacy.unfitted_curvature(fit)
        # Other probes never show some of the Hessian, and those with common random numbers stay
        # too narrow to. This doubt would outlast any budget there.
        settings = self.settings
        if settings.rule == "adaptive" and not (settings.method == "fdsa" or settings.shares_seeds):
            wary = self.equations(adequacy.with_spread(fit, TUNING.wary_spread))
            lacking += max(own.strength.min() - (wary.strength - wary.strength_error).min(), 0)
        return standard_errors(fit, replace(own, lacking=lacking), self.region, x, self.held())

    def held(self) -> Array | None:
        """For each further output, the limit on it that holds x, or NaN."""
        return None

    def assess(self, fit: Fit, x: Array, has_signal: bool) -> Assessment:
        """It also looks for rare costs."""
        found = super().assess(fit, x, has_signal)
        is_rare = symptoms.has_rare_costs(fit)
        return replace(found, words=found.words | {"rare_events"}) if is_rare else found

    def merit(self, fit: Fit) -> Merit:
        """The fit's own quadratic, with each curvature made positive and raised by its doubt."""
        local = self.equations(fit)
        second_difference = 2 * fit.view.rise_terms(local.axes)
        secant = fit.coefficients[0] @ second_difference
        curvature = np.maximum(np.abs(local.strength), TUNING.secant_share * secant)
        unknown = min(curvature.mean(), adequacy.unfitted_curvature(fit))  # no flatter is credible
        curvature = np.maximum(lifted(curvature, TUNING.flattest), unknown)
        for_probes = np.maximum(np.abs(secant), unknown) + fit.stderr(second_difference)[0]
        return Merit(
            gradient=local.value,
            axes=local.axes,
            curvature=curvature
            + TUNING.damping * local.strength_error
            + 1e-9 * fit.variation[0] ** 0.5,
            secant_curvature=lifted(for_probes, 2 * TUNING.flattest),
            signal_to_noise=np.abs(secant) / 2 / fit.noise[0] ** 0.5,
            t_value=fit.t_value(second_difference.mean(1, keepdims=True))[0, 0],
        )

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """Until a better point than the start is certain, the target is shrunk towards it."""
        if not self.beats_start:
            start = fit.view.locate(self.start)
            share = share_of_chance(start, merit, fit)
            self.beats_start = not share and fit.rows.pairs > TUNING.enough_pairs
            merit = replace(
                merit, gradient=(1 - share) * merit.gradient - share * merit.hessian @ start
            )
        target = super().step(fit, merit, trust, probes)
        trust.predicted = merit.fall(fit.view.locate(target)) / self.units(fit)[0]
        if not self.region.lattice:
            return target
        # A doubtful curvature, as between two whole values it must be, keeps steps too short.
        points = np.array([target, *self.region.neighbours(target)])
        differences = (terms := fit.point_terms(points)) - terms[:, :1]
        return points[np.argmin(fit.coefficients[0] @ differences + fit.stderr(differences)[0])]

    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """Blind probes would widen. Others would take the width that teaches most."""
        signal = merit.signal
        self.length_contrast = max(adequacy.roughness(fit), float(signal < 1))
        is_blind = signal < 2 and fit.variation[0] < TUNING.blind_variation * fit.noise[0]
        ideal = TUNING.wider if is_blind else self._most_informative(fit, merit, state)
        # A survey's narrower probes would find the nearest ripple again. And where whole variables
        # cannot narrow any more, the others must not narrow to nothing.
        is_held = (state.widths < 2 * self.settings.least_width).any()
        if state.is_survey or (
            is_held and merit.signal_to_noise.min() < 2 * TUNING.flattest * signal
        ):
            return ProbeReport(max(ideal, 1), t_value=merit.t_value)
        return ProbeReport(ideal, signal, merit.t_value, self.saturation(state), keeps_up=True)

    def _most_informative(self, fit: Fit, merit: Merit, state: State) -> float:
        """Of five factors on the width, that with which more pairs would most lower the loss.

        An error e in the slope along an axis of curvature h costs e^2 / 2h.
        """
        narrower, wider, is_shared = 1 / TUNING.wider, TUNING.wider, self.settings.shares_seeds
        factors = np.array([narrower**2, narrower, 1, wider, wider**2])
        offsets = self.next_offsets(state, min(len(merit.axes), TUNING.trial_pairs))
        points, _ = self.region.pairs(fit.view.x, np.concatenate([f * offsets for f in factors]))
        removed = adequacy.variance_removed(fit, points, merit.axes, is_shared)
        gain = (1 / merit.curvature @ removed).reshape(len(factors), -1).sum(1)
        return min(
            float(factors[np.argmax(gain * factors ** (0 if is_shared else TUNING.boldness))]),
            wider,
        )


def excess_share(is_lost: Array, share_at_x: float) -> float:
    """Of lost probes. A worst value that only one or two of them gave is no ceiling."""
    return is_lost.mean() - share_at_x if is_lost.sum() > 2 else -np.inf


def share_of_chance(start: Array, merit: Merit, fit: Fit) -> float:
    """James and Stein's: how much of the fall from `start` to the minimum noise alone would show.

    It is 0 once the evidence is plain, in that fall or in the probes' own differences. `start` is
    in the frame's coordinates.
    """
    way = -merit.gradient @ merit.axes / merit.curvature - start @ merit.axes
    variance = fit.stderr(fit.slope_terms(merit.axes))[0] ** 2
    variance *= np.abs(
        1 - variance / fit.variation[0]
    )  # the rest is the prior's, and moves nothing
    share = (variance / merit.curvature).sum() / (merit.curvature @ way**2)
    odd = fit.blocks[0].sample.values[0, : fit.rows.pairs][
        fit.rows.squared_width[: fit.rows.pairs] > 0
    ]
    if odd @ odd > fit.noise[0] * (len(odd) + len(odd) ** 0.5):
        return 0.0
    if merit.t_value < TUNING.clear:  # then the curvature is noise too, and only a slope counts
        return float(share if share * chdtri(len(way), ndtr(-TUNING.likely)) < len(way) else 1)
    return float(np.fmin(share, 1)) if share > TUNING.clear**-2 else 0.0
