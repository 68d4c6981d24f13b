"""Fresh calls decide between points by their ranks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from stochopt import Optimizer, minimize_spsa
from stochopt._core import last_trial
from stochopt._core.incumbent import Incumbent
from stochopt._core.tails import has_wild_tail, tail_excess
from stochopt._core.trial import INCUMBENT, ITERATE, ORIGIN, Trial, rank_lead
from stochopt._rules.adaptive.rule import AdaptiveRule
from stochopt._rules.archive import Archive
from stochopt._rules.base import Assessment, Measured


def trial_of(*samples):
    trial = Trial(size=1, outputs=1)
    trial.open([np.array([k]) for k in range(len(samples))], sum(map(len, samples)))
    points = np.repeat(np.arange(len(samples)), list(map(len, samples)))
    trial.add(Measured(points[:, None], np.concatenate(samples)[:, None], 0, 1, False))
    return trial


def test_the_points_take_turns():
    points, _ = Trial(size=1, outputs=1).open([[0.0], [1.0], [2.0]], 8)
    assert_array_equal(points[:, 0], [0, 0, 1, 1, 2, 2, 0, 0])


@pytest.mark.parametrize("digits", [0, 9], ids=["ties", "no ties"])
def test_the_lead_is_mann_and_whitneys(digits):
    rng = np.random.default_rng(0)
    low, high = rng.normal(0, 1, 12).round(digits), rng.normal(1, 1, 17).round(digits)
    test = stats.mannwhitneyu(
        low, high, use_continuity=False, alternative="less", method="asymptotic"
    )
    assert_allclose(rank_lead(low, high), stats.norm.isf(test.pvalue))


def test_failed_calls_rank_last():
    ordinary = np.arange(6.0)
    assert trial_of(ordinary, ordinary * np.nan).beats(0, 1, 0, needed=2.8)  # 18 / sqrt(39)


def test_a_handicap_does_not_turn_ties_into_losses():
    low, high = np.r_[np.zeros(10), np.ones(20)], np.ones(30)
    assert rank_lead(low, high, handicap=1e-6) == rank_lead(low, high) > 3


@pytest.mark.parametrize("must_beat_origin", [False, True])
def test_ranks_do_not_decide_between_distributions_that_cross(must_beat_origin):
    # A price of 10 sells 27 times in 30, and one of 40 sells 8 times, which earns more.
    cheap, dear = -10.0 * (np.arange(30) < 27), -40.0 * (np.arange(30) < 8)
    assert stats.mannwhitneyu(cheap, dear, alternative="less").pvalue < 0.01
    assert trial_of(dear, cheap, cheap).winner(0, must_beat_origin) == ITERATE


@pytest.mark.parametrize(
    ("noise", "is_wild"),
    [
        (lambda rng, size: rng.normal(size=size), False),
        (lambda rng, size: rng.exponential(size=size), False),
        (lambda rng, size: rng.normal(size=size) + 500 * (rng.random(size) < 0.05), False),
        (lambda rng, size: rng.normal(size=size) + 500 * (rng.random(size) < 0.2), False),
        (lambda rng, size: 1.0 * (rng.random(size) < 0.5), False),
        (lambda rng, size: (rng.random(size) < 0.6) * rng.normal(1, 0.05, size), False),
        (lambda rng, size: np.exp(4 * rng.normal(size=size)), True),
    ],
    ids=["normal", "skewed", "rare costs", "costs", "yes or no", "reward or none", "over decades"],
)
def test_a_wild_tail_spreads_even_the_ordinary_repeats(noise, is_wild):
    repeats = noise(np.random.default_rng(0), (300, 2))
    assert has_wild_tail(np.zeros((300, 2, 1)), repeats) == is_wild


@pytest.mark.parametrize("drift", [0, 1])
def test_wild_values_on_both_sides_give_no_handicap(drift):
    rng, x = np.random.default_rng(0), np.zeros((300, 2, 1))
    usual = rng.normal(0, 0.01, (300, 2)) - drift * np.c_[:300] / 100
    strikes = 50 * (rng.random(usual.shape) < 0.1) * rng.standard_cauchy(usual.shape)
    assert tail_excess(x, usual + strikes, 1) == 0
    assert tail_excess(x, usual + np.abs(strikes), 1) > 1


@pytest.mark.parametrize(
    ("levels", "handicap", "must_beat_origin", "winner"),
    [
        ((0, 0, 0), 0, False, ITERATE),
        ((0, 0, 0), 0, True, ORIGIN),
        ((0, 9, 9), 0, True, ITERATE),
        ((9, 0, 9), 0, False, INCUMBENT),
        ((18, 9, 0), 0, False, ORIGIN),
        ((9, 0, 0), 20, False, ITERATE),
    ],
)
def test_the_winner(levels, handicap, must_beat_origin, winner):
    trial = trial_of(*(level + np.arange(6.0) for level in levels))
    assert trial.winner(handicap, must_beat_origin) == winner


@pytest.mark.parametrize("is_vouched", [True, False])
@pytest.mark.parametrize(("rate", "expected"), [(0, ORIGIN), (0.2, ITERATE), (0.4, ITERATE)])
def test_a_rival_must_lead_by_what_rare_costs_may_add_to_its_mean(rate, expected, is_vouched):
    rng, archive = np.random.default_rng(0), Archive(100, variables=1, outputs=1)
    costs = rng.normal(1, 0.01, (200, 1)) + 3 * (rng.random((200, 1)) < rate)
    archive.add_pairs(np.zeros((200, 1)), costs, 1, np.zeros(100, bool), None)
    # A breakdown costs 3. The start saves 0.1, and these few calls have seen no breakdown.
    trial = trial_of(np.ones(6), np.ones(6), np.full(6, 0.9))
    assert last_trial.winner(trial, archive, 1, is_vouched) == expected


@pytest.mark.parametrize(("is_vouched", "expected"), [(True, ITERATE), (False, ORIGIN)])
def test_a_negligible_lead_counts_only_against_an_x_that_no_fit_vouches_for(is_vouched, expected):
    trial = trial_of(np.full(6, 1e-6), np.full(6, 1e-6), np.zeros(6))
    assert last_trial.winner(trial, Archive(1, 1, 1), 1, is_vouched) == expected


def test_a_step_that_was_taken_back_does_not_cost_the_incumbent_its_lead():
    x = np.zeros(1)
    incumbent = Incumbent(x, x + 1)
    rounds = [(x, [0.0] * 6), (x + 1, [9, 9]), (x, [-1, -1]), (x, [-1, -1]), (x + 2, [5] * 6)]
    for point, values in rounds:
        incumbent.add(point, x + 1, np.array(values))
    assert incumbent.lead() == pytest.approx(5, abs=2 * incumbent.negligible)


@pytest.mark.parametrize(("wins", "has_fallen"), [(30, False), (57, True)])
def test_a_few_wins_in_a_row_are_no_clear_fall(wins, has_fallen):
    x, archive = np.zeros(1), Archive(30, 1, 1)
    archive.add_pairs(np.zeros((60, 1)), np.c_[np.arange(60) >= wins] * 1.0, 1, False)
    incumbent = Incumbent(x, x + 1)
    incumbent.add(x, x + 1, np.ones(6))
    incumbent.add(x, x + 1, np.zeros(6))
    assert incumbent.has_fallen(1.0, archive) == has_fallen


@pytest.mark.slow
def test_x_seldom_drifts_along_a_plateau_from_a_start_that_is_as_good():
    def fun(x, rng):
        return x[0] ** 2 + rng.normal()  # the other two have no effect

    ends = [minimize_spsa(fun, [0, 1, 2], maxfev=400, rng=seed).x for seed in range(20)]
    # A tie shows a lead of a standard error one time in six, and the fit errs about as often.
    drifted = sum(np.any(end != [0, 1, 2]) for end in ends)
    assert drifted <= stats.binom.isf(0.005, len(ends), 1 / 3)


@pytest.mark.parametrize(("errors", "is_proof"), [([0, np.nan], False), ([0, 0.01], True)])
def test_a_variable_on_its_bound_is_no_proof_of_a_gain(monkeypatch, errors, is_proof):
    rule = Optimizer([1.0, 1.0], bounds=[(0, 9)] * 2, maxfev=300)._run.rule
    rule.x = np.array([0.0, 2.0])
    monkeypatch.setattr(AdaptiveRule, "assess", lambda _: Assessment(np.array(errors)))
    assert rule._errors_prove_gain() == is_proof


@pytest.mark.parametrize(("origin", "expected"), [(9, INCUMBENT), (0, ORIGIN), (-9, ORIGIN)])
def test_a_new_leg_starts_at_the_incumbent_only_if_that_beats_the_origin(origin, expected):
    rule = Optimizer([float(ORIGIN)], maxfev=300)._run.rule
    rule.trial = trial_of(*(level + np.arange(6.0) for level in (20, 0, origin)))
    rule.incumbent.add(np.full(1, INCUMBENT), rule.widths, np.zeros(6))
    rule._begin_next_leg(spent=0.5)
    assert_array_equal(rule.x, [expected])


@pytest.mark.parametrize(("origin", "expected"), [(1, INCUMBENT), (0, ORIGIN)])
def test_one_old_win_leads_off_a_plateau_unless_the_origin_keeps_winning(origin, expected):
    rule = Optimizer([float(ORIGIN)], maxfev=300)._run.rule
    rule.state.archive.add_pairs(np.zeros((80, 1)), np.ones((80, 1)), 1, False)  # all lost
    rule.trial = trial_of(*(np.full(6, level) for level in (1.0, 1.0, origin)))
    rule.incumbent.add(np.full(1, INCUMBENT), rule.widths, np.r_[0.0, np.ones(5)])
    rule._begin_next_leg(spent=0.5)
    assert_array_equal(rule.x, [expected])


@pytest.mark.parametrize(("fresh", "legs"), [(0.0, 1), (60.0, 0)])
def test_a_leg_does_not_end_on_a_last_step_that_did_harm(fresh, legs):
    rule = Optimizer([0.0], maxfev=300)._run.rule
    rule.incumbent.add(np.ones(1), rule.widths, np.arange(6.0))
    rule.trial = trial_of(fresh + np.arange(6.0))
    rule._begin_next_leg(spent=0.5)
    assert rule.leg == legs
    assert len(rule._rivals(room=100)) == 2 * (1 - legs)


@pytest.mark.parametrize("leg", [0, 1])
@pytest.mark.parametrize(("gain", "is_vouched"), [(1.5, False), (3.0, True)])
def test_a_likely_gain_vouches_for_x_despite_idle_variables(monkeypatch, leg, gain, is_vouched):
    rule = Optimizer(np.zeros(24), maxfev=2000)._run.rule
    rule.leg = leg
    monkeypatch.setattr(rule, "_fitted_gain", lambda: gain)
    errors = np.tile([0.1, 0.1, np.nan], 8)
    assert rule._fit_vouches_for_x(errors) == is_vouched


@pytest.mark.parametrize(("leg", "gain"), [(0, np.inf), (1, 0)])
def test_a_fit_of_a_few_calls_is_not_asked_for_its_gain(leg, gain):
    rule = Optimizer([0.0], maxfev=300)._run.rule
    points = np.c_[[1.0, -1, 0, 0]]
    rule.state.archive.add_pairs(points, points, 1, False)
    rule.leg, rule.x = leg, -np.ones(1)
    assert rule._fitted_gain() == gain


@pytest.mark.parametrize(("latest", "rivals"), [(1.0, 0), (90.0, 2)])
def test_a_leg_in_logarithms_faces_its_origin_unless_its_gain_is_plain(latest, rivals):
    rule = Optimizer([0.0], maxfev=300)._run.rule
    rule.goal.in_logs, rule.first_level = True, 100.0
    rule.incumbent.add(rule.x, rule.widths, latest * np.geomspace(0.5, 2, 6))
    assert len(rule._rivals(room=100)) == rivals


@pytest.mark.parametrize(("leg", "level"), [(0, 1e9), (1, 100)])
def test_only_a_leg_from_a_start_sets_the_level_by_which_leads_are_negligible(leg, level):
    optimizer = Optimizer([0.0], maxfev=300, rng=0)
    rule = optimizer._run.rule
    rule.leg, rule.is_last_leg, rule.first_level = leg, bool(leg), 100.0
    optimizer.tell(np.full(len(optimizer.ask().points), 1e9))
    assert rule.first_level == level
