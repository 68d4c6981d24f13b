"""The adaptive rule's control: the step, the width of the probes and the size of a round."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from stochopt._core.failures import ChanceFailures
from stochopt._rules.adaptive.control import (
    SMALLEST_ROUND,
    Chart,
    Pace,
    ProbeReport,
    QuadraticModel,
    TrustRegion,
    whitening,
    width,
)
from stochopt._rules.adaptive.model import Frame
from stochopt._rules.adaptive.rule import AdaptiveRule
from stochopt._rules.adaptive.tuning import TUNING
from stochopt._rules.base import Measured

from .fits import plain_view, region_of, settings_of

RADIUS, WIDER = 100 * TUNING.least_radius, TUNING.wider
BEFORE, AFTER = np.zeros(2), np.ones(2)


@pytest.mark.parametrize("radius", [0.3, 100])
def test_the_step_solves_the_trust_region_problem(radius):
    rng = np.random.default_rng(0)
    axes, curvature = np.linalg.qr(rng.normal(size=(3, 3)))[0], np.array([0.5, 1, 9])
    model = QuadraticModel(np.array([3.0, -2, 1]), axes, curvature)
    bounds, trust = [(-0.1, 9), (-9, 9), (-9, 9)], TrustRegion(np.zeros(3), 1, radius, radius)
    region = region_of(3, bounds=bounds)
    found = trust.minimize(model, plain_view(3).x, plain_view(3).frame, region)
    assert np.linalg.norm(found) <= 1.1 * radius
    ball = {"type": "ineq", "fun": lambda z: max(radius**2, found @ found) - z @ z}
    best = optimize.minimize(
        lambda z: model.gradient @ z + curvature @ (z @ axes) ** 2 / 2,
        np.zeros(3), bounds=bounds, constraints=ball, tol=1e-12,
    )  # fmt: skip
    assert_allclose(found, best.x, atol=1e-4)
    assert model.fall(found) == pytest.approx(-best.fun, rel=1e-4)


def after_a_step(**fields):
    trust = TrustRegion(BEFORE, 1, RADIUS, 100 * RADIUS)
    vars(trust).update({"level": np.array([5.0]), "length": RADIUS, "unchecked": True} | fields)
    return trust


@pytest.mark.parametrize(("level", "harm"), [(50.0, 1.1 * TUNING.clear), (np.nan, np.nan)])
def test_a_step_that_does_harm_or_fails_is_taken_back(level, harm):
    trust = after_a_step()
    assert trust.review(AFTER, np.array([level]), harm, caution=1)
    assert_array_equal(np.r_[trust.origin, trust.level], [0, 0, 5])
    assert (trust.radius, trust.steps_fail) == (RADIUS / 2, np.isnan(level))
    assert not trust.review(BEFORE, np.array([level]), harm, caution=1)  # it is judged once


@pytest.mark.parametrize(("harm", "caution"), [(-50, 1), (0.9, 1), (1.1, 2)])
def test_a_step_stands_unless_its_harm_is_clear(harm, caution):
    trust = after_a_step()
    assert not trust.review(AFTER, np.array([6.0]), harm * TUNING.clear, caution)
    assert_array_equal(np.r_[trust.origin, trust.level, trust.radius], [1, 1, 6, RADIUS])


@pytest.mark.parametrize(("length", "radius"), [(RADIUS / 5, RADIUS / 5), (0, TUNING.least_radius)])
def test_the_radius_falls_to_a_short_step_that_was_taken_back(length, radius):
    trust = after_a_step(length=length)
    trust.review(AFTER, np.array([50.0]), np.inf, caution=1)
    assert trust.radius == radius


@pytest.mark.parametrize(
    ("ratio", "fields", "factor"),
    [
        (TUNING.poor_ratio / 2, {}, 0.5),
        ((TUNING.poor_ratio + TUNING.good_ratio) / 2, {"cut_short": True}, 1),
        (1, {}, 1),
        (1, {"cut_short": True}, 2),
        (1, {"cut_short": True, "largest": RADIUS}, 1),
        (0, {"predicted": TUNING.likely / 2}, 1),  # the noise hides so small a fall
    ],
)
def test_the_radius_follows_the_ratio_of_the_real_to_the_predicted_fall(ratio, fields, factor):
    trust = after_a_step(**{"predicted": 1e6} | fields)
    assert not trust.review(AFTER, np.zeros(1), -ratio * 1e6, caution=1)
    assert trust.radius == pytest.approx(factor * RADIUS)


@pytest.mark.parametrize(("factor", "radius"), [(0.8, 2.5), (1.4, 2), (1e-3, 7)])
def test_narrower_probes_leave_the_steps_as_long_as_they_were(factor, radius):
    trust = after_a_step(radius=2, largest=7)
    trust.resize(factor, signal=2 * TUNING.strong)
    assert trust.radius == pytest.approx(radius)


@pytest.mark.parametrize(("signal", "factor"), [(2 * TUNING.strong, 1), (TUNING.strong / 2, 0.8)])
def test_only_a_strong_signal_keeps_the_radius_when_the_frame_narrows(signal, factor):
    rule = AdaptiveRule(settings_of(np.zeros(2)), region_of(2))
    widths, radius = rule.state.widths, rule.state.trust.radius
    rule._resize(ProbeReport(ideal=0.8, signal=signal), step=0, pairs=2, failed=0)
    assert_allclose(rule.state.widths, 0.8 * widths)
    assert_allclose(rule.state.widths * rule.state.trust.radius, factor * widths * radius)


@pytest.mark.parametrize(("rounds", "has_signal"), [(1, False), (100, True)])
def test_a_signal_is_not_taken_for_proven_while_the_noise_is_hardly_known(rounds, has_signal):
    """By one repeat, chance gives a t of 8 once in 25 times."""
    rule = AdaptiveRule(settings_of(np.zeros(2)), region_of(2))
    rule.state.pace.rounds = rounds
    rule._resize(ProbeReport(t_value=8), step=0, pairs=2, failed=0)
    assert rule.state.has_signal == has_signal


@pytest.mark.parametrize(("radius", "length"), [(2, 2), (9, 5)])
def test_a_step_is_shortened_along_its_direction(radius, length):
    trust = after_a_step(radius=radius)
    assert_allclose(trust.shorten(np.array([3.0, -4])), np.array([0.6, -0.8]) * length)
    assert (trust.length, trust.cut_short) == (length, radius < 5)


LONG_STEP = {"step": 10 * WIDER, "keeps_up": True}
WIDTHS = {
    "no bound": ({"ideal": 1.23}, 1.23),
    "a sharp signal narrows halfway": (
        {"signal": TUNING.sharpest / TUNING.narrowest**2},
        TUNING.narrowest**0.5,
    ),
    "and no faster than the sharpest change": ({"signal": 1e99}, TUNING.narrowest),
    "which takes a whole sweep": ({"signal": 1e99, "sweeps": 0.5}, TUNING.narrowest**0.5),
    "a long step overrules that": ({"signal": 1e99, **LONG_STEP}, WIDER),
    "a shorter one only as far as it goes": ({"signal": 1e99, **LONG_STEP, "step": 0.9}, 0.9),
    "the scale overrules a step": ({**LONG_STEP, "headroom": 1}, 1),
    "a plateau overrules the scale": ({"is_lost": True, "headroom": 1}, WIDER),
    "saturation overrules a plateau": (
        {"is_lost": True, "saturation": 3 * TUNING.saturated},
        1 / WIDER,
    ),
    "some failures hold": ({"is_lost": True, "failed": 1.5 * TUNING.failing}, 1),
    "many overrule all": (
        {"is_lost": True, "failed": 2.1 * TUNING.failing},
        TUNING.narrowest,
    ),
}


@pytest.mark.parametrize("case", WIDTHS)
def test_a_later_bound_on_the_width_overrules_an_earlier_one(case):
    given, expected = WIDTHS[case]
    fields = {"step": 0, "sweeps": 3, "failed": 0, "headroom": np.inf} | given
    others = [fields.pop(name) for name in ("step", "sweeps", "failed", "headroom")]
    assert width.width_factor(ProbeReport(**fields), *others) == pytest.approx(expected)


def test_only_blind_and_patient_probes_may_widen_without_end():
    x, widths = np.zeros(2), np.array([1e-3, 4e-3])  # with a geometric mean of 2e-3
    free, boxed = settings_of(x, x_scale=1), settings_of(x, x_scale=1, bounds=[(-50, 50)] * 2)
    for is_blind, calls in (False, TUNING.patience), (True, TUNING.patience - 1):
        assert width.headroom(free, x, widths, is_blind, calls) == pytest.approx(
            TUNING.widest / 2e-3
        )
    assert width.headroom(free, x, widths, True, TUNING.patience) == np.inf
    assert width.headroom(boxed, x, widths, True, 0) == pytest.approx(100 / 5 / 2e-3)
    assert width.headroom(free, x, 1e9 * widths, False, 0) == 1


@pytest.mark.parametrize(
    ("options", "usual"),
    [({}, 20), ({"x_scale": 30}, 30), ({"granularity": 25}, 25)],
    ids=["a fifth of the range", "the user's scale", "a grid's step"],
)
def test_blind_probes_within_bounds_come_back(options, usual):
    x, widths = np.zeros(2), np.full(2, 50.0)
    settings = settings_of(x, bounds=[(-50, 50)] * 2, **options)
    assert width.headroom(settings, x, widths, True, 0) == pytest.approx(usual / 50)


def test_a_round_without_a_fit_is_no_sign_that_probes_are_blind():
    assert ProbeReport(signal=0.5, t_value=2).is_blind(has_signal=False)
    assert not ProbeReport(signal=0.5, t_value=2).is_blind(has_signal=True)
    assert not ProbeReport().is_blind(has_signal=False)


def test_whitening_levels_the_rises_and_keeps_the_volume():
    curvature = np.array([1.0, 10, 100])
    factors = whitening(curvature, sweeps=5)
    assert factors.prod() == pytest.approx(1)
    assert_allclose(curvature * factors**2, 10 * (curvature / 10) ** (1 - 2 * TUNING.whitening))
    assert_allclose(whitening(curvature, sweeps=0.5) ** 2, factors)


def test_a_probe_of_one_variable_stays_within_half_its_range():
    settings = settings_of(np.zeros(2), "fdsa", bounds=[(-2, 2), (-100, 100)])
    frame = Frame(np.eye(2), np.ones(2))
    assert width.resize(frame, 8, settings, np.zeros(2)) == pytest.approx((2 * 8) ** 0.5)
    assert_allclose(frame.reach, [2, 8])


def test_only_bounds_that_span_decades_around_the_start_give_a_log_scale():
    far, x = 10 * TUNING.decade, np.array([3.0, 1.5])
    settings = settings_of(np.ones(2), bounds=[(1 / far, far), (1 / far, 2)])
    chart = Chart(settings, settings.make_region(()), may_warp=True)
    assert_allclose(chart.forward(x), [np.log(3), 1.5])
    assert_allclose(chart.back(chart.forward(x)), x)
    assert_allclose(chart.stretch(x), [3, 1])  # the derivative of exp
    assert_array_equal(chart.back(chart.settings.box.high), [far, 2])


def pace_of(**options):
    return Pace(settings_of(np.zeros(2), **options), 2, 1, TUNING.fewest_rounds)


@pytest.mark.parametrize("room", [4, 5, 11, 24, 27, 100, 333])
def test_the_rounds_use_the_budget_to_the_last_pair(room):
    pace = pace_of()
    pace.budget = room
    while room > 1:
        pairs, centres = pace.afford(*pace.wanted(4, 1), room)
        assert pairs >= (pace.rounds == 0)
        assert 1 <= centres <= pairs + centres <= room // 2
        pace.count(2 * (pairs + centres), pairs + centres)
        room -= 2 * (pairs + centres)


def test_a_small_budget_holds_several_rounds_and_a_last_round_takes_the_scrap():
    pace = pace_of()
    pace.budget = 2 * 5 * TUNING.fewest_rounds
    assert sum(pace.afford(40, 1, pace.budget)) == 5
    pace.budget = 1000
    assert sum(pace.afford(4, 1, 2 * (5 + SMALLEST_ROUND))) == 5
    assert sum(pace.afford(4, 1, 2 * (4 + SMALLEST_ROUND))) == 4 + SMALLEST_ROUND


def test_a_small_budget_no_longer_cuts_the_rounds_once_the_steps_have_settled():
    pace, sizes = pace_of(), []
    pace.note_room(24)  # three rounds of four pairs
    for is_settled in (True, True, False):
        pace.note_step(is_settled)
        sizes.append(sum(pace.afford(5, 1, 24)))
    assert sizes == [4, 6, 4]


def test_rounds_grow_with_the_data_unless_the_user_counts_on_their_size():
    grows, by_rounds, by_size = paces = pace_of(), pace_of(maxiter=9), pace_of(batch_size=14)
    for pace in paces:
        pace.count(int(50.5 / TUNING.round_shares[0]), 1)
    assert [pace.wanted(4, 1)[0] for pace in paces] == [50, 4, 4]
    assert sum(by_size.afford(*by_size.wanted(4, 1), 1000)) == 7
    for _ in range(80):
        grows.note_step(is_settled=True)
    assert grows.wanted(4, 1)[0] > 50
    grows.note_step(is_settled=False)
    assert grows.wanted(4, 1)[0] == 50
    grows.measured = by_rounds.measured = 4 * TUNING.capacity
    assert grows.repeats(10**6) > by_rounds.repeats(10**6) == 1


def test_settled_rounds_leave_the_widths_many_chances_to_adapt():
    pace = pace_of()
    pace.count(2 * TUNING.capacity, 1)  # a full archive
    for _ in range(200):
        pace.note_step(is_settled=True)
    assert pace.wanted(4, 1)[0] == 2 * TUNING.enough_pairs < TUNING.round_shares[1] * pace.measured


def test_settled_rounds_grow_as_the_time_of_a_fit_does():
    sizes = []
    for terms in (TUNING.cheap_terms, 2 * TUNING.cheap_terms):
        pace = Pace(settings_of(np.zeros(20)), 20, terms, TUNING.fewest_rounds)
        pace.count(1000, 1)
        for _ in range(50):
            pace.note_step(is_settled=True)
        sizes.append(pace.wanted(4, 1)[0])
    assert sizes[1] == 2**2 * sizes[0]


def test_short_steps_in_many_variables_keep_their_rounds_small():
    """Such steps may be a crawl, however long their fit takes."""
    pace = Pace(settings_of(np.zeros(128)), 128, 2 * TUNING.cheap_terms, TUNING.fewest_rounds)
    pace.count(4000, 1)
    for _ in range(50):
        pace.note_step(is_settled=True)
    assert pace.wanted(4, 1)[0] == 2 * TUNING.enough_pairs * (128 / TUNING.whole_hessian) ** 0.5


def test_a_goal_can_move_calls_from_the_probes_to_x():
    pace = pace_of()
    pace.probe_share = 0.25
    assert pace.wanted(19, 1) == (5, 15)


def test_a_noise_that_the_calls_report_needs_no_further_repeats():
    pairs = 3 * TUNING.pairs_per_centre
    assert pace_of().wanted(pairs, 1) == (pairs, 4)
    assert pace_of().wanted(pairs, 1, knows_noise=True) == (pairs + 3, 1)


def test_small_rounds_share_a_fit():
    pace = pace_of(batch_size=4)
    pace.count(int(10 / TUNING.round_shares[0]), 1)
    pace.fresh = 0  # as after a fit
    for is_due in False, False, True:  # once there are about 10 new measurements
        pace.count(4, 2)
        assert pace.fit_is_due() == is_due


@pytest.mark.parametrize(
    ("is_last", "rounds", "before", "length"),
    [(False, 20, 0.1, 5), (True, 20, 0.1, 1), (True, 20, 3, 3), (True, 1, 0.1, 5)],
)
def test_after_many_rounds_the_last_step_is_cut_to_the_one_before(is_last, rounds, before, length):
    rule = AdaptiveRule(settings_of(np.zeros(2)), region_of(2))
    rule.begin(np.zeros(2), widths=np.ones(2))
    rule.state.trust.radius, rule.state.trust.length = 5, before
    rule.state.pace.rounds = rule.state.pace.fits = rounds
    points, paired = rule.ask(1000)
    slope = points @ [[1.0], [2]] + np.random.default_rng(0).normal(0, 1e-3, (len(points), 1))
    rule.tell(Measured(points, slope, paired, 1, is_last, None))
    assert rule.state.trust.length == pytest.approx(length, rel=TUNING.least_radius)


def test_the_chance_of_failure_is_learnt_only_where_some_call_succeeds():
    crashes, rng = ChanceFailures(), np.random.default_rng(0)
    for _ in range(1000):
        crashes.note(rng.random(2) > 0.4)
        crashes.note(np.zeros(2, bool))  # after a step into a region of failure
    # About 840 pairs have a call that succeeds, which leaves an error of 0.017.
    assert crashes.rate == pytest.approx(0.4, abs=3 * 0.017)
    # Four failures in a row have a chance of 2.6%, and twelve of 0.002%.
    assert [crashes.excuse(np.zeros(4, bool)) >= 1 for _ in range(3)][::2] == [True, False]
