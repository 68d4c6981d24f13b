"""Fresh calls decide between points by their ranks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from stochopt._core.trial import INCUMBENT, ITERATE, ORIGIN, Trial
from stochopt._rules.base import Measured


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
    assert_allclose(trial_of(low, high).lead(0, 1), stats.norm.isf(test.pvalue))


def test_failed_calls_rank_last():
    ordinary = np.arange(6.0)
    assert trial_of(ordinary, ordinary * np.nan).lead(0, 1) > 2.8  # 18 / sqrt(39) at the least


def test_a_handicap_does_not_turn_ties_into_losses():
    trial = trial_of(np.r_[np.zeros(10), np.ones(20)], np.ones(30))
    assert trial.lead(0, 1, handicap=1e-6) == trial.lead(0, 1) > 3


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
