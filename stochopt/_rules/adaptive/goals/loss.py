"""The minimum of one output."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri, ndtr

from ...._common.arrays import TINY, Array, finite_median, logarithm
from ...archive import Archive
from ...base import Assessment
from ..control import ProbeReport, State, TrustRegion
from ..inference import errors, symptoms
from ..model import Fit, rare
from ..tuning import TUNING
from .axes import AxisSearch
from .base import Goal, Opening
from .fitted import FittedGoal, Merit, lifted


class Lowering(Goal):
    """Whatever the model, a lower first output is better."""

    opening: type[Opening] = AxisSearch

    def rank(self, values: Array) -> Array:
        """From the lowest."""
        return np.argsort(values[:, 0], kind="stable")

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """The rise of the loss."""
        return (after - before)[..., 0] / units[0]

    def usable_values(self, archive: Archive) -> Array:
        """Without the rare events that say nothing about x.

        Once they count they go on counting, as the wider probes that follow would hide the proof.
        """
        fun = logarithm(archive["fun"]) if self.in_logs else archive["fun"]
        events, they_count = rare.sort_events(archive["x"], fun[..., 0])
        if they_count or self.event_variance:
            # A round without one is no sign that they are gone, so their variance is a floor.
            self.event_variance = float(
                np.sum((fun[events, 0] - finite_median(fun[..., 0])) ** 2) / events.size
            )
        return fun if self.event_variance else np.where(events[..., None], np.nan, fun)

    def level_to_beat(self, measured: Array, fitted: Array) -> Array:
        """No lower than the model's."""
        return np.fmax(measured, fitted)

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

    order, fewest_rounds = 2, TUNING.loss_rounds

    def equations(self, fit: Fit) -> errors.Equations:
        """The gradient is 0."""
        view, first = fit.view, np.eye(len(fit.level))[0]
        curvature, axes = np.linalg.eigh(hessian := fit.hessian(first))
        error = 2 * fit.stderr(view.terms_at(axes) * (view.terms.degree_of_term == 2)[:, None])[0]
        return errors.Equations(
            value=fit.slopes[0],
            level_weights=np.zeros((len(axes), len(first))),
            slope_weights=first,
            jacobian=hessian,
            axes=axes,
            strength=curvature,
            strength_error=error,
        )

    def errors(self, fit: Fit, x: Array) -> Assessment:
        """They allow for a more lopsided shape, and for less curvature, than the fit shows."""
        # Steps on a yes or no assume no cubic terms until they show. Its errors must not.
        fit = fit.with_floor(3, TUNING.suspicion * fit.only(0).powers()[4:].sum())
        own, lacking, settings = self.equations(fit), fit.unfitted_curvature(), self.settings
        # Other probes never show some of the Hessian, and those with common random numbers stay
        # too narrow to. This doubt would outlast any budget there.
        if settings.rule == "adaptive" and not (settings.method == "fdsa" or settings.shares_seeds):
            wary = self.equations(_with_spread(fit))
            # The profile allows for the fit's own error, but along one axis of the many at a time.
            lacking += max(
                min(own.strength - own.strength_error / len(own.axes))
                - min(wary.strength - wary.strength_error),
                0,
            )
        return errors.standard_errors(
            fit, own._replace(lacking=lacking), self.region, x, self.held()
        )

    def assess(self, fit: Fit, x: Array, has_signal: bool) -> Assessment:
        """It also looks for rare costs."""
        return super().assess(fit, x, has_signal).adding(rare_events=symptoms.has_rare_costs(fit))

    def merit(self, fit: Fit) -> Merit:
        """The fit's own quadratic, with each curvature made positive and raised by its doubt."""
        local = self.equations(fit)
        secant = fit.coefficients[0] @ (second_difference := 2 * fit.view.rise_terms(local.axes))
        curvature = np.maximum(np.abs(local.strength), TUNING.secant_share * secant)
        unknown = fit.unfitted_curvature()  # a step that assumed less would overshoot along it
        for_probes = np.maximum(np.abs(secant), unknown) + fit.stderr(second_difference)[0]
        return Merit(
            gradient=local.value,
            axes=local.axes,
            curvature=np.maximum(lifted(curvature, TUNING.flattest), unknown)
            + TUNING.damping * local.strength_error
            + 1e-9 * fit.variation[0] ** 0.5,
            secant_curvature=lifted(for_probes, 2 * TUNING.flattest),
            signal_to_noise=np.abs(secant) / 2 / fit.noise[0] ** 0.5,
            t_value=fit.t_value(second_difference.mean(1, keepdims=True))[0, 0],
        )

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """As far as the gain over the start may be chance, the target is shrunk towards it."""
        share = share_of_chance(start := fit.view.locate(self.start), merit, fit)
        merit = replace(
            merit, gradient=(1 - share) * merit.gradient - share * merit.hessian @ start
        )
        # Where the Hessian is known only in part, momentum makes up for the rest.
        target = super().step(
            fit,
            merit
            if fit.view.terms.complete
            else _with_momentum(merit, fit.view.frame.coordinates(trust.move)),
            trust,
            probes,
        )
        # After a failed step, or with no calls left to check one, a promise counts for nothing.
        promise = max(merit.fall(fit.view.locate(target)), 0) * (len(probes) > 0)
        if (known := self._exact_call_below(trust.level[0] - promise, fit)) is not None:
            target, trust.length = known, 1.0
        trust.predicted = merit.fall(fit.view.locate(target)) / self.units(fit)[0]
        # On a grid, the curvature between whole values is doubtful, which keeps steps too short.
        points = np.array([target, *self.region.neighbours(target)])
        differences = (terms := fit.point_terms(points)) - terms[:, :1]
        return points[np.argmin(fit.coefficients[0] @ differences + fit.stderr(differences)[0])]

    def _exact_call_below(self, bar: float, fit: Fit) -> Array | None:
        """Without noise a call is the truth, and the model a guess that any jump may mislead.

        Only recent calls count, or one that a rare noise has lowered would draw x back for ever.
        """
        points, values = fit.pairs[-TUNING.enough_pairs :].unpaired()
        is_lower = (
            len(repeats := fit.pairs.repeats) >= TUNING.few_repeats
            and not repeats.any()
            and values.min(initial=np.inf) < bar - TUNING.clear * self.units(fit)[0]
        )
        return best if is_lower and self.region.allows(best := points[values.argmin()]) else None

    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """Probes that a round cannot tell from noise would widen. Others would teach the most."""
        signal = merit.signal_to_noise.mean()
        self.length_contrast = max(fit.roughness(), float(signal < 1))
        # Until some shape has shown, one round's luck must not stop the probes from widening.
        is_faint = signal < 2 and fit.variation[0] < fit.noise[0] * (
            TUNING.blind_variation
            if state.has_signal or merit.t_value > TUNING.clear
            else TUNING.strong
        )
        ideal = TUNING.wider if is_faint else self._most_informative(fit, merit, state)
        evidence, radius = symptoms.well(fit) if signal < 2 else (0, np.inf)
        return ProbeReport(
            ideal=min(ideal, max(radius, 1 / TUNING.wider)) if evidence > TUNING.clear else ideal,
            signal=signal,
            t_value=merit.t_value,
            saturation=self.saturation(state),
            keeps_up=True,
        )

    def _most_informative(self, fit: Fit, merit: Merit, state: State) -> float:
        """Of five factors on the width, that with which more pairs would most lower the loss.

        An error e in the slope along an axis of curvature h costs e^2 / 2h.
        """
        factors, is_shared = TUNING.wider ** np.arange(-2, 2.5), self.settings.shares_seeds
        offsets = self.next_offsets(state, min(len(merit.axes), TUNING.trial_pairs))
        points, _ = self.region.pairs(fit.view.x, np.concatenate([f * offsets for f in factors]))
        gains = 1 / merit.curvature @ fit.variance_removed(points, merit.axes, is_shared)
        # At a kink, h is in inverse proportion to the width, which no polynomial foresees. On the
        # way down, or in the noise, smooth functions look like that too.
        is_clear = state.pace.settled > 0 and merit.signal_to_noise.mean() > 2
        power = (0 if is_shared else TUNING.boldness) - (is_clear and symptoms.is_kinked(fit))
        return min(
            factors[np.argmax(factors**power * gains.reshape(len(factors), -1).sum(1))],
            TUNING.wider,
        )


def _with_momentum(merit: Merit, last: Array) -> Merit:
    """Its minimum moves on by the `last` step, times the cosine between that and the descent."""
    cosine = -merit.gradient @ last / (np.linalg.norm(merit.gradient) * np.linalg.norm(last) + TINY)
    return replace(merit, gradient=merit.gradient - max(cosine, 0) * merit.hessian @ last)


def _with_spread(fit: Fit) -> Fit:
    """With a prior that lets the curvatures spread widely, in any direction.

    Few data always favour equal curvatures, so a prior that is learnt from them hides a valley.
    """
    mean = fit.coefficients[0, fit.view.terms.slopes.stop]  # of |z|^2
    return fit.with_floor(2, (TUNING.curvature_spread[1] * mean) ** 2 / fit.view.terms.slopes.stop)


def excess_share(is_lost: Array, share_at_x: float) -> float:
    """Of lost probes. A worst value that only one or two of them gave is no ceiling."""
    return is_lost.mean() - share_at_x if is_lost.sum() > 2 else -np.inf


def share_of_chance(start: Array, merit: Merit, fit: Fit) -> float:
    """James and Stein's: how much of the fall from `start` to the minimum noise alone would show.

    It is 0 once the evidence is plain, in that fall or in the probes' own differences. `start` is
    in the frame's coordinates.
    """
    odd = fit.blocks[0].sample.values[0, ~fit.rows.is_even & (fit.rows.squared_width > 0)]
    if odd @ odd > fit.noise[0] * (len(odd) + len(odd) ** 0.5):
        return 0.0
    way = -merit.gradient @ merit.axes / merit.curvature - start @ merit.axes
    share = (fit.scatter(fit.slope_terms(merit.axes))[0] ** 2 / merit.curvature).sum() / (
        merit.curvature @ way**2
    )
    if merit.t_value < TUNING.clear:  # then the curvature is noise too, and only a slope counts
        return float(share if share * chdtri(len(way), ndtr(-TUNING.likely)) < len(way) else 1)
    return float(np.fmin(share, 1)) if share > TUNING.clear**-2 else 0.0
