"""The numbers of the adaptive rule that were chosen and not derived, with what each trades.

Plain halvings and doublings, and guards against rounding, stand where they are used.
Lengths are in probe lengths, and evidence is in standard errors.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The comment on each field is also its row in docs/adaptive.md."""

    # Evidence
    likely: float = 2.2  # evidence enough to lean on; less acts sooner, and more often on noise
    clear: float = 3.0  # evidence enough to act on, in a test that every round makes
    false_alarm: float = 1e-3  # of a diagnosis; more finds more faults, and invents some
    bulk_share: float = 0.7  # of a sample, its ordinary part; more tolerates fewer wild values
    best_share: float = 0.1  # of a sample, its best part; less is nearer the best, and more luck
    enough_pairs: int = 30  # to judge a noise or a share by: sure against quick
    strong: float = 10.0  # a signal to noise at which single calls can be trusted

    # The opening
    opening_rounds: int = 8  # the budget must hold so many rounds, and sweeps, for an opening
    centre_calls: int = 6  # that measure a point well: sure ranks and noise against their cost
    curved_share: float = 0.5  # of a probe's change must defy a quadratic for mixing to fail
    scale_factor: float = 5.0  # between a variable's trial widths: few calls against a near miss
    scale_steps: int = 13  # the most such factors downward, and a third as many upward
    unchecked_moves: int = 10  # between calls at x: their cost against a level that strays
    momentum: float = 0.45  # of a sweep's move is repeated: speed along valleys against overshoot
    first_secant: float = 0.1  # of a variable's size, for a first difference: noise against bends
    secant_misses: int = 3  # poor steps in a row before all columns are measured anew
    largest_secant: int = 64  # variables; with more, a step's algebra costs too much for one call

    # Restarts and the wider look
    culling: int = 4  # one start in so many goes on: a fair chance against the best one's budget
    stalled_rounds: int = 16  # without a fall, before x faces the incumbent: patience
    still_rounds: int = 5  # without a fall or a move, before a look: false starts against time
    negligible: float = 1e-4  # of the fall so far is no progress: last digits against looks
    look_share: float = 0.2  # of the calls left, to descend after a survey: depth against polish
    same_end: float = 0.02  # scales; points so near each other lie in one basin
    last_leg: float = 0.15  # of the budget is kept for the best point, and for its errors

    # The polynomial
    whole_hessian: int = 32  # variables; beyond, ever fewer of its rows are fitted, to save time
    # For a Jacobian and a Hessian, the most terms in a group of degree 2, 3...: bias against time
    largest_groups: tuple[tuple[float, ...], ...] = ((64, 20), (float("inf"), 128, 70, 10, 10))
    misfit_degrees: tuple[int, ...] = (2, 3, 4, 6)  # of the unfitted terms that count as noise
    fitted_distance: float = 8.0  # pairs further away add time, and next to no information
    separate_outputs: int = 8  # more share their variances: one factorization, but a cruder noise
    cheap_terms: int = 250  # and pairs; a fit of no more runs twice, to learn the variances sooner
    passes_at_once: int = 8  # of an iteration with no later rounds to converge in: time
    vague: float = 100.0  # a ratio at which one variance, or value, swamps another
    prior_decay: float = 0.04  # of the first prior with each degree: caution against noise
    inertia: float = 0.04  # in degrees of freedom; a variance that rests on fewer hardly changes
    suspicion: float = 0.03  # keeps unseen terms near the limit of detection: bias against noise
    lowest_prior: float = 0.01  # of what the data resolve, so that a dropped group can come back
    # The least, in mean curvatures, for steps and for errors: valleys against noise and wide bars
    curvature_spread: tuple[float, float] = (0.7, 2.0)
    fastest_change: float = 7.0  # of a variance in one pass: quick learning against oscillation

    # The noise
    first_share: float = 0.1  # the first guess of a minor component, over the main one
    dormant: float = 1e-4  # the least share of a component, so that it can come back
    systematic_share: float = 0.3  # of the misfit counts as bias; the rest may be mistaken noise
    few_repeats: int = 8  # fewer are a floor under the noise, and so many are a ceiling
    tail_freedom: float = 4.0  # of Student's t; fewer mutes outliers more, and wastes normal data
    discrete_ties: float = 0.2  # of the repeats must tie for the outcomes to count as discrete
    repeat_weight: float = 5.0  # of repeats in learning such noise: unbiased against few
    discrete_floor: float = 0.25  # of their variance is assumed even while all calls agree
    dwarfs: float = 500.0  # times the bulk's range makes an event; averaging tames smaller ones

    # The step
    first_radius: float = 2.0  # more gets away sooner, on a model that has seen little
    least_radius: float = 0.1  # less follows a failing model longer, and recovers later
    largest_radius: float = 6.0  # more travels faster, beyond what the probes have seen
    poor_ratio: float = 0.1  # of the real to the predicted fall, below which the radius halves
    good_ratio: float = 0.5  # and above which it may grow
    damping: float = 0.5  # errors added to each curvature: short steps against wild ones
    secant_share: float = 0.5  # of the curvature over a probe is the least at x, as for a kink
    flattest: float = 0.01  # of the mean curvature; less follows valleys, and noise along them
    variation_share: float = 0.01  # in a residual's unit: no exact one may silence the others
    settled_step: float = 0.2  # shorter steps only follow the noise

    # The width
    first_width: float = 0.14  # in scales for each of many variables: signal against safety
    wider: float = 1.4  # the usual change in a round: quick to adapt against steady
    narrowest: float = 0.3  # the sharpest change, as when most probes fail
    widest: float = 6.0  # scales; more gains signal, where a simulation may be meaningless
    patience: int = 200  # measurements, after which blind probes may pass `widest`
    blind_variation: float = 2.0  # times the noise; with less, a round cannot tell probes apart
    sharpest: float = 1e3  # signal to noise; more gains little, and misses detail near x
    lookahead: float = 0.5  # a width is judged as if it added this share to the data
    boldness: float = 0.1  # the power by which wide probes are favoured, as they teach curvature
    trial_pairs: int = 8  # stand for all directions when the model judges probes: time
    failing: float = 0.3  # of the probes; with more they hold, and with twice that they narrow
    saturated: float = 0.27  # the excess share of worst values at which a lost game tells most
    whitening: float = 0.2  # of the shape for each sweep; 0.5 would level a known curvature
    root_signal: float = 4.0  # enough to know a Jacobian; wider probes only add bias
    slopes_matter: float = 0.5  # their weight in a fitted answer, from which more bend is allowed
    bent_share: float = 0.02  # of the slopes' power in higher terms, at which they stop
    rough_share: float = 5e-3  # of the power in higher terms, from which they bias a slope
    shortest_sweep: float = 0.5  # shorter tells a cubic better, and a slope worse
    shortest_shared_sweep: float = 0.15  # the same with common random numbers
    contrast_from: int = 800  # measurements; until about then noise matters more than bias
    decade: float = 9.0  # the ratio of x0 to both bounds that gives a variable a log scale

    # The rounds
    early_pairs: int = 4  # fewer give more steps, for more time and more calls at x
    pairs_per_variable: float = 0.1  # the same for many variables
    pairs_per_centre: int = 16  # fewer know the noise and the level better, and the slopes worse
    # Pairs in a round over all measurements, on the way and once settled: steps against time
    round_shares: tuple[float, float] = (0.005, 0.04)
    fewest_rounds: int = 3  # even in the smallest budget
    loss_rounds: int = 16  # the same for a loss, where one call can check a step: steps or noise
    dear_period: int = 4  # one tiny round in so many has x twice: its cost against a known noise
    check_growth: float = 1.07  # of the calls between checks of `tol`: time against a late stop
    capacity: int = 2048  # pairs in the archive: information against memory and time
    most_numbers: int = 2**22  # in the archive's values or in a round: the same
    root_probes: float = 0.3  # of the calls in the end: the Jacobian against the level
    slope_pairs: int = 500  # after which a fit of residuals needs ever fewer: jac against x
    limit_probes: float = 0.6  # of the calls on a noisy limit: its slopes against its level
    against_centre: int = 3  # one duel in so many is with x: curvature against slope

    # Limits on outcomes
    penalty: float = 30.0  # over the curvature; more converges sooner, and is worse conditioned
    normal_share: float = 0.8  # of a step may go to a broken limit; the rest is the cost's
    largest_multiplier: float = 1e6  # over the cost's own slope, where no point meets the limits

    # Many variables
    largest_loss_fit: int = 128  # variables; a fit of more would cost too much time
    small_root: int = 50  # variables, up to which a root always gets a fit
    root_fit_calls: int = 8  # for each variable of a larger one, or its Jacobian stays unknown
    swept_pairs: int = 40  # in a round: fewer calls at x against a step that overshoots
    running_weight: float = 0.1  # of a round in the noise, or in a root's gains: quick against sure
    gain_decay: float = 0.7  # the power by which the gain falls; 1 needs an exact curvature
    swept_misfit: float = 0.1  # of a slope may differ from a parabola's: signal against bias

    # The errors
    relaxed_odds: float = 11.5  # by which the data decide the higher terms in a second opinion
    kinked: float = 1.45  # the power of the rise below which the function is not smooth
    bias_left: tuple[float, float] = (2.0, 0.3)  # of the correction, on a cone and on a parabola
    outer_distance: float = 30.0  # up to which that power is judged: evidence against locality
    flat_share: float = 0.3  # of a variable in a flat direction always costs it its error
    least_drift: float = 0.025  # deviations; a smaller one may be the model's own error


TUNING = Tuning()
