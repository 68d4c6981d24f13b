"""`SPSASearchCV` beside `RandomizedSearchCV`, on the same input."""

from functools import partial
from inspect import signature

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.stats import rankdata, uniform
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import LeaveOneOut, RandomizedSearchCV

from stochopt import SPSASearchCV

from . import searches
from .searches import FITS, RATE, ROWS, Known, search


def randomized(space, model=None, **options):
    options = {"n_iter": 1, "random_state": 0} | options
    return RandomizedSearchCV(model or Known(), space, **options).fit(ROWS)


class Drawn:
    def __init__(self, draw):
        self.draw = draw

    def rvs(self, random_state):
        return self.draw(random_state)


@pytest.mark.parametrize(
    ("name", "given", "best"),
    [
        ("depth", Drawn(lambda state: state.randint(5, 9)), 7),
        ("rate", Drawn(lambda state: 10 ** state.uniform(-3, -1)), pytest.approx(0.01, rel=0.5)),
        ("kind", Drawn(lambda state: "abc"[state.randint(3)]), "b"),
        ("kind", Drawn(lambda state: [[1], "b"][state.randint(2)]), "b"),
        ("rate", uniform(1, 0), 1),
    ],
)
def test_whatever_has_rvs_is_a_distribution(name, given, best):
    theirs, ours = randomized({name: given}, n_iter=9, cv=2), search({name: given}, max_fits=30)
    assert ours.best_params_ == {name: best}
    kinds = [{type(own[name]) for own in found.cv_results_["params"]} for found in (ours, theirs)]
    assert kinds[0] == kinds[1]


def test_a_distribution_that_cannot_be_drawn_from_is_refused():
    with pytest.raises(ValueError, match="Domain error"):
        randomized({"rate": uniform(1, -1)})
    with pytest.raises(ValueError, match=r"param_distributions\['rate'\].*Domain error"):
        search({"rate": uniform(1, -1)})
    assert not FITS


@pytest.mark.parametrize(
    "values", [np.arange(1, 30), [6, 7.5], [np.float32(6), np.float32(7)], [True, False]]
)
def test_a_column_of_parameters_has_the_same_type(values):
    space = {"depth": values, "kind": ["b"], "unused": [None, (1, 2)]}
    theirs, ours = randomized(space, n_iter=4, cv=2), search(space, max_fits=20)
    for name in space:
        assert ours.cv_results_[f"param_{name}"].dtype == theirs.cv_results_[f"param_{name}"].dtype
    assert ours.cv_results_["param_depth"].dtype != object


class NeedsFirstRow(Known):
    def fit(self, X, y=None):
        if 0 not in X:
            raise ArithmeticError("the first row is missing")
        return super().fit(X)


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
@pytest.mark.parametrize("error_score", [np.nan, 0, -5])
def test_a_failed_fold_counts_in_the_best_score(error_score):
    options = {"model": NeedsFirstRow(), "cv": 5, "error_score": error_score}
    with pytest.warns(FitFailedWarning, match="best_score_, as 1 of the 5 final fits failed"):
        ours = search({"depth": [1, 7]}, max_fits=30, **options)
    with pytest.warns(FitFailedWarning):
        theirs = randomized({"depth": [7]}, **options)
    assert ours.best_params_ == theirs.best_params_
    assert_allclose([ours.best_score_, ours.result_.fun], theirs.best_score_)
    for name in ("mean_test_score", "std_test_score"):
        assert_allclose(ours.cv_results_[name][-1], theirs.cv_results_[name][0])
    assert ours.result_.success == np.isfinite(error_score)


def plain(model, X, y=None):
    return model.score(X)


def opposite(model, X, y=None):
    return -model.score(X)


def raises_at_the_best(model, X):
    return 1 / int(model.depth - 7)


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
@pytest.mark.parametrize("error_score", [np.nan, 3])
def test_a_second_metric_that_raises_fails_alone(error_score):
    scoring = {"first": plain, "second": raises_at_the_best}
    options = {"scoring": scoring, "refit": "first", "error_score": error_score, "cv": 2}
    found = []
    for run in (partial(search, max_fits=20), partial(randomized, n_iter=2)):
        with pytest.warns(UserWarning, match=f"Scoring failed.* set to {error_score}. Details"):
            found.append(run({"depth": [7, 8]}, **options))
    for own in found:
        assert (own.best_params_, own.scorer_) == ({"depth": 7}, scoring)
        table = own.cv_results_
        assert_allclose(
            table["mean_test_second"], np.where(table["param_depth"] == 7, error_score, 1)
        )
    assert found[0].best_score_ == pytest.approx(found[1].best_score_)


@pytest.mark.filterwarnings("ignore:Scoring failed")
@pytest.mark.parametrize("is_named", [False, True])
def test_the_error_score_of_a_metric_does_not_steer(is_named):
    def scoring(model, X):
        score = raises_at_the_best(model, X)
        return {"inverse": score} if is_named else score

    found = search({"depth": [7, 8, 9]}, scoring=scoring, refit="inverse", error_score=99)
    assert (found.best_params_, found.best_score_) == ({"depth": 8}, 1)
    assert 99 in found.cv_results_["mean_test_inverse" if is_named else "mean_test_score"]


@pytest.mark.parametrize("other", ["score", "other"])
@pytest.mark.parametrize("is_callable", [False, True])
def test_each_metric_has_its_own_ranks_and_refit_decides(other, is_callable):
    def both(model, X, y=None):
        return {other: opposite(model, X), "wanted": plain(model, X)}

    scoring = both if is_callable else {other: opposite, "wanted": plain}
    space, options = {"depth": [1, 4, 7]}, {"scoring": scoring, "refit": "wanted", "cv": 2}
    ours, theirs = search(space, max_fits=20, **options), randomized(space, n_iter=3, **options)
    assert ours.multimetric_ and ours.best_params_ == theirs.best_params_ == {"depth": 7}
    assert_allclose([ours.best_score_, ours.score(ROWS)], [theirs.best_score_, theirs.score(ROWS)])
    for table, best in ((own.cv_results_, own.best_index_) for own in (ours, theirs)):
        assert table["rank_test_wanted"][best] == 1
        assert_equal(table[f"rank_test_{other}"], rankdata(-table[f"mean_test_{other}"], "min"))


def test_splits_that_go_unused_are_reported():
    with pytest.warns(UserWarning, match="of the 150 splits") as caught:
        found = search(RATE, data=(np.arange(150.0)[:, None],), cv=LeaveOneOut(), max_fits=30)
    used = len({rows for _, rows in FITS[:-1]})
    assert f"only {used} of" in str(caught[0].message)
    assert (found.n_splits_, caught[0].filename) == (used, searches.__file__)


@pytest.mark.slow
def test_the_budget_is_used_when_a_space_without_numbers_wins():
    found = search([RATE | {"kind": ["a"]}, {"kind": ["b", "c"]}], max_fits=120)
    assert found.best_params_ == {"kind": "b"}
    assert len(FITS[:-1]) in (119, 120)
    assert "max_fits" not in found.result_.message


def test_callbacks_are_not_ignored_in_silence():
    monitor = pytest.importorskip("sklearn.callback").ScoringMonitor
    callback = monitor(**dict.fromkeys(signature(monitor).parameters, "r2"))  # 1.10 renames them
    with pytest.warns(UserWarning, match="set_callbacks is not used"):
        SPSASearchCV(Known(), RATE, max_fits=20).set_callbacks(callback).fit(ROWS)
