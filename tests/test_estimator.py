"""`GainEstimator` with scikit-learn."""

import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    RandomizedSearchCV,
    cross_val_score,
)
from sklearn.utils.estimator_checks import check_estimator

from stochopt import GainEstimator, minimize_spsa, problems, replicate

from .helpers import assert_same_numbers, bowl, slope

SEEDS = np.arange(12).reshape(-1, 1)


def estimator(**options):
    return GainEstimator(bowl, [0, 3], **{"a": 0.2, "c": 0.1, "maxfev": 40, "n_runs": 2, **options})


def test_scikit_learns_own_checks():
    check_estimator(estimator(maxfev=8), on_skip=None)


def test_a_fit_depends_on_the_rows_and_the_random_state_alone():
    fitted = pickle.loads(pickle.dumps(estimator(n_runs=4).fit(SEEDS)))
    assert_same_numbers(clone(fitted).fit(SEEDS.astype("f4")).x_, fitted.x_)
    assert not np.array_equal(clone(fitted).fit(SEEDS + 1).x_, fitted.x_)
    assert not np.array_equal(clone(fitted).set_params(random_state=1).fit(SEEDS).x_, fitted.x_)
    assert fitted.result_.fun == min(result.fun for result in fitted.results_)
    assert len({result.fun for result in fitted.results_}) == 4


def test_scores_without_noise_are_minus_the_mean_loss():
    loss = GainEstimator(lambda x: x @ x, [1, 2], a=0.1, c=0.1, maxiter=3).fit(SEEDS)
    assert loss.score(SEEDS) == pytest.approx(-np.mean([r.x @ r.x for r in loss.results_]))
    root = GainEstimator(lambda x: x, [1, 2], "robbins_monro", a=0.5, A=0, maxiter=1).fit(SEEDS)
    assert root.score(SEEDS) == pytest.approx(-1.25)


def test_candidates_meet_the_same_noise():
    def noise(x, rng):
        return rng.normal()

    one, other = (GainEstimator(noise, [0], a=a, c=1, maxiter=3) for a in (0.1, 0.2))
    assert_same_numbers(cross_val_score(one, SEEDS), cross_val_score(other, SEEDS))


def test_a_diverging_candidate_gets_the_worst_score():
    search = GridSearchCV(estimator(), {"a": [0.2, 1e6]}, cv=2).fit(SEEDS)
    assert search.cv_results_["mean_test_score"][1] == -1e100
    assert search.best_params_ == {"a": 0.2}


@pytest.mark.slow
def test_other_searches():
    roots = GainEstimator(slope, [0], "robbins_monro", maxfev=30)
    drawn = RandomizedSearchCV(
        roots, {"a": stats.loguniform(1e-3, 1)}, n_jobs=2, cv=2, random_state=0
    )
    assert drawn.fit(SEEDS).best_params_["a"] > 0.1
    halving = HalvingGridSearchCV(
        estimator(), {"a": [1e-4, 1e-3, 0.2]}, resource="maxfev", min_resources=20, max_resources=60
    )
    assert halving.fit(SEEDS).best_params_ == {"a": 0.2, "maxfev": 60}


def test_a_wrong_parameter_is_refused_in_fit_as_by_the_functions():
    with pytest.raises(ValueError, match="a must be") as direct:
        minimize_spsa(bowl, [0, 3], a=-1)
    wrong = estimator(a=-1)
    with pytest.raises(ValueError, match="a must be") as fitted:
        wrong.fit(SEEDS)
    assert str(fitted.value) == str(direct.value)


@pytest.mark.slow
def test_chosen_gains_beat_the_median_candidate_on_new_seeds():
    queue = problems.queue()
    options = {"bounds": queue.bounds, "maxfev": 100, "vectorized": True}
    grid = {"a": [1e-4, 1e-3, 1e-2, 1e-1], "c": [1e-3, 1e-2, 1e-1]}
    search = GridSearchCV(GainEstimator(queue.fun, queue.x0, **options), grid, cv=3).fit(SEEDS)
    losses = [
        replicate(queue.fun, queue.x0, 20, loss=queue.loss, rng=1, **options, **gains).fun.mean()
        for gains in search.cv_results_["params"]
    ]
    assert losses[search.best_index_] < np.median(losses)
