"""`SPSASearchCV` on a clock. The clock is a fake one, which only the fits move on."""

import joblib
import numpy as np
import pytest
from joblib.parallel import ThreadingBackend

from stochopt._core import clock

from .helpers import cases
from .searches import FITS, RATE, assert_same_search, search


@pytest.fixture(autouse=True)
def a_second_for_each_fit(monkeypatch):
    monkeypatch.setattr(clock, "monotonic", lambda: len(FITS))


@cases("max_time", [40, 130], quick=[0])
def test_the_time_is_shared_out_as_so_many_fits_would_be(max_time):
    timed = search(RATE, max_fits=10**6, max_time=max_time, refit=False)
    assert max_time - 1 <= len(FITS) <= max_time
    assert f"max_time={max_time} s" in timed.result_.message and timed.result_.success
    assert timed.best_params_["rate"] == pytest.approx(0.01, rel=0.7)
    counted = search(RATE, max_fits=max_time)
    first, final = (
        [count(own.cv_results_["splits"]) for own in (timed, counted)]
        for count in (lambda splits: splits.count([0]), lambda splits: len(splits[-1]))
    )
    assert first[0] == first[1] and final[0] == final[1]
    assert set(timed.cv_results_["stage"]) == set(counted.cv_results_["stage"])


@pytest.mark.parametrize("max_time", [1000, np.inf])
def test_ample_time_changes_nothing(max_time):
    assert_same_search(search(RATE, max_fits=30, max_time=max_time), search(RATE, max_fits=30))


def test_however_short_the_time_there_is_an_answer():
    found = search(RATE, max_time=0.5)
    assert list(found.cv_results_["stage"]) == ["race", "final"] and len(FITS) == 3
    assert np.isfinite(found.best_score_) and "give more time" in found.result_.message


@pytest.mark.slow
@pytest.mark.parametrize("later", [0.25, 3])
def test_spsa_follows_a_change_of_pace(monkeypatch, later):
    def now():
        return min(len(FITS), 80) + later * max(len(FITS) - 80, 0)

    monkeypatch.setattr(clock, "monotonic", now)
    found = search(RATE, max_fits=1000, max_time=140, refit=False)
    assert now() == pytest.approx(140, rel=clock.SLACK)
    assert found.result_.success and "search" in found.cv_results_["stage"]


def test_the_start_of_the_workers_is_not_taken_for_the_pace(monkeypatch):
    class SlowToStart(ThreadingBackend):
        delay = 0

        def _get_pool(self):
            self.delay = 1000
            return super()._get_pool()

    backend = SlowToStart()
    monkeypatch.setattr(clock, "monotonic", lambda: backend.delay + len(FITS))
    with joblib.parallel_config(backend):
        found = search(RATE, max_fits=30, max_time=1100, n_jobs=2)
    assert_same_search(found, search(RATE, max_fits=30))


@pytest.mark.parametrize("max_time", [0, -1, np.nan, "1h", True])
def test_a_bad_time_is_refused(max_time):
    with pytest.raises((TypeError, ValueError), match="max_time must be a positive number of sec"):
        search(RATE, max_time=max_time)
    assert not FITS
