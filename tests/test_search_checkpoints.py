"""`SPSASearchCV`, interrupted and resumed."""

import errno
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.stats import loguniform
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.metrics import fbeta_score, make_scorer
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from stochopt import minimize_spsa
from stochopt._core import clock
from stochopt._search.fingerprint import _plain
from stochopt._storage import file
from stochopt._storage.lock import locked

from .helpers import cases
from .searches import FITS, RATE, ROWS, Known, assert_same_search, search

SPACE = RATE | {"depth": [5, 7, 9], "kind": ["a", "b"]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "search.npz"


@pytest.fixture
def interrupted(monkeypatch):
    """A search that meets Ctrl-C after so many fits. It returns those."""
    fit = Known.fit

    def run(after, *args, **options):
        def fit_or_stop(self, X, y=None):
            if len(FITS) >= after:
                raise KeyboardInterrupt
            return fit(self, X)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Known, "fit", fit_or_stop)
            search(*args, **options)
        return FITS.copy()

    return run


@cases(
    "plan",
    [
        (20, [3, 9, 6], {}),  # in the first heat, a later one and the final fits
        (20, [0, 20], {"cv": KFold(3, shuffle=True)}),  # in the first fit, and in the refit
        (30, [12], {"model": Known(floor=1)}),  # on a plateau
        (110, [53, 8, 21, 25], {}),  # as SPSA begins, inside and between duels, and at the end
    ],
    quick=[0],
)
def test_a_resumed_search_is_the_same_and_repeats_no_fit(plan, path, interrupted):
    max_fits, legs, options = plan
    options = options | {"max_fits": max_fits}
    whole, all_fits = search(SPACE, **options), FITS.copy()
    made = [fit for after in legs for fit in interrupted(after, SPACE, checkpoint=path, **options)]
    assert_same_search(search(SPACE, checkpoint=path, **options), whole)
    assert made + FITS == all_fits
    again = search(SPACE, checkpoint=path, **options)
    assert_same_search(again, whole)
    assert len(FITS) == 1 and again.score(ROWS) == whole.score(ROWS)


@pytest.mark.slow
def test_a_killed_process_loses_only_the_fit_in_flight(path):
    script = f"""
import os
from tests.searches import FITS, RATE, Known, search
score = Known.score
Known.score = lambda self, X: os._exit(9) if len(FITS) == 13 else score(self, X)
search(RATE, max_fits=20, random_state=None, checkpoint={str(path)!r})
"""
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1]).returncode
        == 9
    )
    search(RATE, max_fits=20, random_state=None, checkpoint=path, refit=False)
    assert len(FITS) == 20 - 12


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_workers_may_take_over(backend, path, interrupted):
    interrupted(4, SPACE, max_fits=20, checkpoint=path)
    with joblib.parallel_config(backend):
        resumed = search(SPACE, max_fits=20, checkpoint=path, n_jobs=2)
    assert_same_search(resumed, search(SPACE, max_fits=20))


@cases("budgets", [(20, 30), (60, 130, 150)], quick=[0])
def test_a_larger_budget_goes_on(budgets, path):
    made, rows = 0, []
    for max_fits in budgets:
        found = search(RATE, max_fits=max_fits, checkpoint=path, refit=False)
        made += len(FITS)
        assert made in (max_fits - 1, max_fits)
        assert found.cv_results_["params"][: len(rows)] == rows
        rows = found.cv_results_["params"]
    assert np.isfinite(found.result_.x_stderr["rate"]) == (max_fits > 100)


@pytest.mark.slow
def test_each_call_has_its_own_time(path, monkeypatch):
    monkeypatch.setattr(clock, "monotonic", lambda: len(FITS))
    made = []
    for _ in range(5):
        found = search(RATE, max_fits=160, max_time=45, checkpoint=path, refit=False)
        made.append(len(FITS))
    assert max(made) <= 45 and made[-1] == 0 and sum(made) in (159, 160)
    assert "max_time" not in found.result_.message
    assert found.best_params_["rate"] == pytest.approx(0.01, rel=0.5)


def test_another_search_is_refused_and_the_file_stays(path, interrupted):
    first = {"space": SPACE, "checkpoint": path}
    interrupted(3, **first)
    before = path.read_bytes()
    for change, words in [
        ({"data": (ROWS + 1,)}, "other data"),
        ({"data": (ROWS, ROWS[:, 0])}, "other data"),
        ({"model": Known(floor=-9)}, "another estimator"),
        ({"space": SPACE | {"rate": loguniform(1e-6, 11)}}, "another space"),
        ({"space": SPACE | {"kind": ["b", "a"]}}, "another space"),
        ({"cv": 3}, "other splits"),
        ({"scoring": "r2"}, "another scoring"),
        ({"return_train_score": True}, "another return_train_score"),
        ({"random_state": 1}, "another random_state"),
    ]:
        with pytest.raises(ValueError, match=f"{words}.*give another path"):
            search(**first | change)
        assert not FITS and path.read_bytes() == before


def frame(*cells, name="a"):
    return pd.DataFrame({name: cells, "b": 0.5})


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (Known(depth=1), Known(depth=1.0)),
        (make_pipeline(Ridge(1)), make_pipeline(Ridge(2))),
        (Known(unused=np.log), Known(unused=np.exp)),
        (Known(unused=lambda x: x + 1), Known(unused=lambda x: x + 2)),
        (make_scorer(fbeta_score, beta=1), make_scorer(fbeta_score, beta=2)),
        (frame("x", None), frame("y", None)),
        (frame(1, 2), frame(1, 2, name="c")),
        (sparse.eye(3).tocsr(), sparse.eye(3, 4).tocsr()),
        (np.arange(5000), np.where(np.arange(5000) == 2500, 0, np.arange(5000))),
        (np.arange(5000).astype("M8[s]"), np.r_[:2500, 0, 2501:5000].astype("M8[s]")),
    ],
)
def test_what_differs_has_another_fingerprint(one, other):
    assert _plain(clone(one, safe=False)) == _plain(one) != _plain(other)


def test_a_file_that_cannot_serve_is_refused_before_the_first_fit(path):
    with pytest.raises(OSError, match="Give a writable path"):
        search(RATE, checkpoint=path / "no such folder")
    with locked(path), pytest.raises(ValueError, match="in use by another run"):
        search(RATE, checkpoint=path)
    minimize_spsa(lambda x: x @ x, [1.0], maxfev=20, checkpoint=path)
    for words in ("not that of an SPSASearchCV", "truncated or damaged"):
        before = path.read_bytes()
        with pytest.raises(ValueError, match=words):
            search(RATE, checkpoint=path)
        assert not FITS and path.read_bytes() == before
        path.write_bytes(before[:100])


def test_a_solver_does_not_call_its_file_damaged(path):
    search(RATE, max_fits=20, checkpoint=path)
    with pytest.raises(ValueError, match="it is that of an SPSASearchCV"):
        minimize_spsa(lambda x: x @ x, [1.0], checkpoint=path)


def test_a_full_disk_does_not_end_the_search(path, monkeypatch):
    def write(*args, original=file.write):
        if 2 < len(FITS) < 9:
            raise OSError(errno.ENOSPC, "No space left")
        original(*args)

    monkeypatch.setattr(file, "write", write)
    with pytest.warns(UserWarning, match="No space left") as caught:
        search(RATE, max_fits=20, checkpoint=path)
    search(RATE, max_fits=20, checkpoint=path, refit=False)
    assert len(caught) == 1 and not FITS
