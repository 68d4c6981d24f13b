"""A model whose score is a known function of its parameters, and a short way to search it."""

import numpy as np
from scipy.stats import loguniform
from sklearn.base import BaseEstimator

from stochopt import SPSASearchCV

ROWS, RATE = np.arange(50.0)[:, None], {"rate": loguniform(1e-6, 10)}
FITS = []


class Known(BaseEstimator):
    """It is best at a rate of 0.01, a depth of 7 and the kind "b". Each split adds its own luck."""

    def __init__(self, rate=0.01, depth=7, kind="b", floor=-np.inf, unused=None):
        self.rate, self.depth, self.kind, self.floor = rate, depth, kind, floor
        self.unused = unused

    def fit(self, X, y=None):
        FITS.append((self.get_params(), frozenset(X[:, 0])))
        if self.kind == "broken":
            raise ArithmeticError("no such kind")
        self.fitted_ = True
        return self

    def score(self, X, y=None):
        misses = (
            np.log10(self.rate / 0.01) ** 2 + (self.depth - 7) ** 2 / 9 + 9 * (self.kind != "b")
        )
        return max(-misses, self.floor) + X.mean() / 100


def search(space, model=None, data=(ROWS,), metadata=None, **options):
    FITS.clear()
    options = {"max_fits": 60, "random_state": 0} | options
    model = Known() if model is None else model
    return SPSASearchCV(model, space, **options).fit(*data, **metadata or {})


def assert_same_search(found, expected):
    def essentials(own):
        table = {name: list(rows) for name, rows in own.cv_results_.items() if "time" not in name}
        return table, {name: part for name, part in own.result_.items() if name != "scales"}

    np.testing.assert_equal(essentials(found), essentials(expected))
