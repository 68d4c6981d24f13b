"""`SPSASearchCV`, mostly on a model whose score is a known function of its parameters."""

import re
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from scipy.optimize import OptimizeResult, approx_fprime
from scipy.stats import expon, loguniform, randint, uniform
from sklearn.datasets import load_iris, make_friedman1
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, RandomizedSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

from stochopt import SPSASearchCV, plot
from stochopt._search.budget import FEWEST_FOR_SPSA, Budget
from stochopt._search.distributions import parse_spaces
from stochopt._search.log import Log
from stochopt._search.race import Race
from stochopt._search.result import _of_spsa
from stochopt._search.space import Coordinates
from stochopt._search.surface import Surface

from .helpers import cases
from .searches import FITS, RATE, ROWS, Known, search

IRIS = load_iris(return_X_y=True)
MANUAL = (Path(__file__).parents[1] / "docs" / "models.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("max_fits", [100, 130])
@cases("depth", [randint(1, 12), randint(1, 30), [11, 1, 7, 3, 9, 5]], quick=[2], ids=None)
def test_scales_and_choices(depth, max_fits):
    found = search(RATE | {"depth": depth, "kind": ["a", "b", None]}, max_fits=max_fits)
    assert found.best_params_ == {"kind": "b", "depth": 7, "rate": pytest.approx(0.01, rel=0.5)}
    assert all(type(params["depth"]) is int for params, _ in FITS)
    assert found.result_.x.items() <= found.best_params_.items()


@cases("max_fits", [20, 30, 47, 111], quick=[0, 2])
@pytest.mark.parametrize("space", [RATE, {"rate": expon(scale=0.1)}, {"kind": ["a", "b"]}, {}])
def test_the_budget_is_hard_and_the_score_is_of_fresh_fits(space, max_fits):
    found = search(space, max_fits=max_fits)
    assert len(FITS) <= max_fits + 1
    table, (*fits, refit) = found.cv_results_, FITS
    final = fits[-len(table["splits"][-1]) :]
    assert all(params == refit[0] for params, _ in final)
    assert not {rows for _, rows in final} & {rows for _, rows in fits[: -len(final)]}
    scores = [found.best_estimator_.score(np.setdiff1d(ROWS, [*rows])) for _, rows in final]
    assert found.best_score_ == pytest.approx(np.mean(scores)) == found.result_.fun
    assert pd.DataFrame(table).rank_test_score.idxmin() == found.best_index_


def test_heats_and_pairs_each_share_a_fresh_split():
    found = search(RATE, max_fits=120)
    table = pd.DataFrame(found.cv_results_).explode("splits")
    assert set(table.groupby("splits").stage.nunique()) == {1}
    assert set(table.query("stage == 'search'").groupby("splits").size()) == {2}
    assert table.query("stage == 'race'").groupby("splits").size().min() > 1
    assert {len(rows) for _, rows in FITS[:-1]} == {40}
    assert len({rows for _, rows in FITS[:-1]}) == found.n_splits_
    assert abs(found.result_.x["rate"] - 0.01) < 4 * found.result_.x_stderr["rate"] < 0.01


def test_a_missing_error_bar_has_its_reason():
    short = search(RATE, max_fits=20).result_
    assert np.isnan(short.x_stderr["rate"]) and short.diagnosis == ("not_judged",)
    tied = search(RATE, Known(floor=1), max_fits=20).result_
    assert (tied.diagnosis, tied.success, short.success) == (("no_signal",), False, True)


def test_the_advice_names_no_option_that_a_search_lacks():
    spsa = OptimizeResult(x_stderr={}, status=0, diagnosis=("no_signal", "flat", "rare_events"))
    advice = " ".join(_of_spsa(spsa, flat=[])[1])
    assert "more fits" in advice and not re.search(r"crn|x_scale|\bfun\b|calls", advice)


def test_the_race_is_blind_to_the_luck_of_a_split_and_to_the_unit():
    def shifted(model, X):
        return 64 * (model.score(X) + X.sum())

    plain, other = (search(RATE, max_fits=30, scoring=own).best_params_ for own in (None, shifted))
    assert plain == pytest.approx(other)


def test_the_gradient_of_the_surfaces_evidence():
    rng = np.random.default_rng(0)
    spaces = parse_spaces([RATE | {"kind": ["a", "b"]}, {"depth": randint(1, 9)}], rng)
    tried = [own.candidate(rng.random(own.size)) for own in spaces * 6]
    surprise = Surface(Coordinates(spaces), tried, np.arange(12) // 4, rng.random(12))._surprise
    logs = rng.normal(-1, 0.3, 7)
    numeric = approx_fprime(logs, lambda own: surprise(own)[0])
    assert surprise(logs)[1] == pytest.approx(numeric, abs=1e-4)


@pytest.mark.slow
def test_a_race_may_be_longer_than_its_memory():
    kinds = [*map(str, range(150)), "b"]
    assert search({"kind": kinds}, max_fits=600).best_params_ == {"kind": "b"}


def test_a_list_of_dicts():
    found = search([{"kind": ["a"], "depth": [6, 7]}, RATE | {"kind": ["b"]}])
    assert found.best_params_ == {"kind": "b", "rate": pytest.approx(0.01, rel=0.5)}
    assert found.cv_results_["param_depth"].mask[-1]


@cases("seed", range(10), quick=[0])
def test_a_plateau_is_not_the_end(seed):
    found = search({"rate": loguniform(1e-24, 1)}, Known(floor=-0.5), random_state=seed)
    assert np.log10(found.best_params_["rate"] / 0.01) ** 2 < 0.5


def test_a_splitter_makes_all_splits_and_the_score_is_their_mean():
    found, cv = search(RATE, cv=TimeSeriesSplit(4)), TimeSeriesSplit(4)
    assert {rows for _, rows in FITS[:-1]} == {frozenset(train) for train, _ in cv.split(ROWS)}
    assert found.best_score_ == pytest.approx(
        cross_val_score(found.best_estimator_, ROWS, cv=cv).mean()
    )


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_weights_reach_their_places(routing):
    x, weights = np.arange(60.0)[:, None], np.arange(60) % 2
    y, metadata = (
        np.where(weights, x[:, 0], 0),
        {"groups": np.arange(60) // 20, "sample_weight": weights},
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        model = Ridge()
        if routing:
            model.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        found = search(
            {"alpha": uniform(0, 1)}, model, (x, y), metadata, cv=GroupKFold(3), max_fits=20
        )
    assert found.n_splits_ == 3
    assert found.best_estimator_.coef_ == pytest.approx(1, rel=0.01)


def test_failed_fits():
    with pytest.warns(FitFailedWarning, match="ArithmeticError: no such kind"):
        found = search(RATE | {"kind": ["broken", "b"]}, error_score=99)
    assert found.best_params_["kind"] == "b"
    assert 99 in found.cv_results_["mean_test_score"]
    with pytest.raises(ArithmeticError):
        search({"kind": ["broken", "b"]}, error_score="raise")
    with pytest.raises(ValueError, match=r"All the \d+ fits failed"):
        search(RATE | {"kind": ["broken"]})


@pytest.mark.parametrize(
    ("space", "options", "words"),
    [
        ([RATE, {"speed": [1, 2]}], {}, "Invalid parameter 'speed'"),
        (RATE, {"max_fits": 5}, "at least 20"),
        ({"rate": 0.1}, {}, "a distribution, or a list"),
        (RATE, {"scoring": ["r2", "max_error"]}, "refit must name"),
    ],
)
def test_bad_input_is_refused_before_the_first_fit(space, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        search(space, **options)
    assert not FITS


@pytest.mark.parametrize("form", [pd.DataFrame, sparse.csr_matrix])
def test_pipelines_and_several_metrics(form, capsys):
    space = [
        {"model": [SVC()], "model__C": loguniform(1e-3, 1e3)},
        {"model": [DecisionTreeClassifier(random_state=0)], "model__max_depth": [1, 2]},
    ]
    options = {"scoring": ["accuracy", "f1_macro"], "refit": "f1_macro", "return_train_score": True}
    data, model = (form(IRIS[0]), IRIS[1]), Pipeline([("model", SVC())])
    found = search(space, model, data, max_fits=30, verbose=1, **options)
    assert np.mean(found.predict(data[0]) == IRIS[1]) > 0.9 < found.score(*data)
    assert {"mean_train_accuracy", "rank_test_f1_macro"} <= found.cv_results_.keys()
    assert "100%" in capsys.readouterr().err


def test_jobs_change_nothing_and_it_nests():
    with joblib.parallel_config("threading"):
        assert search(RATE, n_jobs=2).best_params_ == search(RATE).best_params_
    inner = SPSASearchCV(SVC(), {"C": loguniform(1e-4, 1e3)}, max_fits=30, random_state=0)
    assert cross_val_score(inner, *IRIS, cv=2).mean() > 0.9


@pytest.mark.parametrize("max_fits", [60, 120])
def test_slices_in_the_parameters_own_scales(max_fits):
    pytest.importorskip("matplotlib").use("agg")
    space = RATE | {"depth": randint(1, 12)}
    rate, depth = plot.slices(search(space, max_fits=max_fits).result_).axes
    assert [(ax.get_xlabel(), ax.get_xscale()) for ax in (rate, depth)] == [
        ("rate", "log"),
        ("depth", "linear"),
    ]
    grid, curve = rate.lines[1].get_data()
    assert grid[curve.argmax()] == pytest.approx(0.01, rel=0.7)


@cases("values", [[1e-9], [1e-9, 1e-3]], quick=[0])
def test_it_passes_the_checks_that_scikit_learns_own_search_does(values):
    model, name = GaussianNB(), "var_smoothing"

    def failed(estimator):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = check_estimator(estimator, on_fail=None)
        return {own["check_name"] for own in found if own["status"] == "failed"}

    shared = {
        "estimator": model,
        "param_distributions": {name: values},
        "cv": 2,
        "random_state": 0,
    }
    assert failed(SPSASearchCV(**shared, max_fits=20)) <= failed(
        RandomizedSearchCV(**shared, n_iter=2)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_parameter_without_effect_has_no_error_bar(seed):
    """Boosting reads `tol` only if it may stop early."""
    model = GradientBoostingRegressor(n_estimators=5, subsample=0.7, random_state=seed)
    space = {"learning_rate": loguniform(0.01, 1), "tol": loguniform(1e-8, 1e-2)}
    data = make_friedman1(150, 5, noise=1, random_state=seed)
    result = search(space, model, data, max_fits=120, random_state=seed).result_
    assert np.isnan(result.x_stderr["tol"]) and "flat" in result.diagnosis


def test_the_race_tells_which_scales_have_no_effect():
    rng = np.random.default_rng(0)
    spaces = parse_spaces(RATE | {"unused": uniform(0, 1), "depth": randint(1, 12)}, rng)
    race = Race(spaces, rng)
    for split in range(5):
        field = [spaces[0].candidate(row) for row in rng.random((10, 3))]
        scores = [Known(**own.params).score(ROWS) for own in field]
        race.note(field, split, rng.normal(scores, 0.1))
    assert race.without_effect(spaces[0]) == ["unused"]


def test_the_advice_on_error_bars_is_exact_and_the_manuals():
    advised = int(re.search(r"of (\d+) or more", search(RATE, max_fits=20).result_.message)[1])
    shares = [Budget(fits, None, 0, Log(None)).for_spsa for fits in (advised - 1, advised)]
    assert shares == [0, FEWEST_FOR_SPSA]
    assert f"from {advised} fits on" in MANUAL


def test_the_examples_show_the_score_with_its_error():
    for text in (MANUAL, SPSASearchCV.__doc__):
        lines = [line for line in text.splitlines() if "search.best_score_" in line]
        assert lines and all("fun_stderr" in line for line in lines)
