"""The options as the parameters of a scikit-learn estimator."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._common import checks
from .._common.arrays import Array
from .._common.streams import child_seed, parse_seed
from .._core.status import COMPLETED
from .experiment import WORST, Experiment, open_lab


class GainEstimator(BaseEstimator):
    """Lets scikit-learn's searches tune the options. The rows of ``X`` are seeds.

    All candidates meet the same random numbers, in `fit` and in `score`, so a search compares
    matched pairs. A `fun` with no ``rng`` or ``seed`` parameter works too, unmatched.

    Parameters
    ----------
    fun, x0, method, workers
        As for `replicate`.
    n_runs : int
        The independent runs of a fit.
    random_state : int or RandomState, optional
        Mixed into the seeds of the runs. None adds nothing, so a fit depends on ``X`` alone.

    Attributes
    ----------
    results_ : list of OptimizeResult
        One for each run.
    result_ : OptimizeResult
        The run with the best final value.
    x_ : ndarray or dict
        Its answer.

    Notes
    -----
    The other parameters are the options of `minimize_spsa`.

    Examples
    --------
    >>> import numpy as np
    >>> import stochopt
    >>> from sklearn.model_selection import GridSearchCV
    >>> def cost(x, rng):
    ...     return x @ x + 0.1 * rng.normal()
    >>> estimator = stochopt.GainEstimator(cost, [1, 1], c=0.5, maxfev=60)
    >>> search = GridSearchCV(estimator, {"a": [0.002, 0.2, 20]}, cv=2)
    >>> search.fit(np.arange(20).reshape(-1, 1)).best_params_
    {'a': 0.2}
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        x0: ArrayLike | Mapping[str, ArrayLike],
        method: Any = "spsa",
        *,
        args: Any = (),
        rule: str = "auto",
        maximize: bool = False,
        pairwise: bool = False,
        a: Any = None,
        A: Any = None,
        alpha: Any = None,
        c: Any = None,
        gamma: Any = None,
        perturbation: Any = None,
        crn: bool | str = False,
        bounds: Any = None,
        bound_schedule: Any = None,
        constraints: Any = None,
        integrality: Any = None,
        granularity: Any = None,
        max_step: Any = None,
        maxiter: Any = None,
        maxfev: Any = None,
        final_calls: Any = None,
        tol: Any = None,
        replications: int = 1,
        average: bool = False,
        scaled: bool | float = False,
        restarts: int = 0,
        x_scale: Any = None,
        vectorized: bool | str = False,
        batch_size: int | None = None,
        on_error: str = "raise",
        history: bool = False,
        n_runs: int = 5,
        workers: Any = 1,
        random_state: Any = None,
    ) -> None:
        self.fun = fun
        self.x0 = x0
        self.method = method
        self.args = args
        self.rule = rule
        self.maximize = maximize
        self.pairwise = pairwise
        self.a = a
        self.A = A
        self.alpha = alpha
        self.c = c
        self.gamma = gamma
        self.perturbation = perturbation
        self.crn = crn
        self.bounds = bounds
        self.bound_schedule = bound_schedule
        self.constraints = constraints
        self.integrality = integrality
        self.granularity = granularity
        self.max_step = max_step
        self.maxiter = maxiter
        self.maxfev = maxfev
        self.final_calls = final_calls
        self.tol = tol
        self.replications = replications
        self.average = average
        self.scaled = scaled
        self.restarts = restarts
        self.x_scale = x_scale
        self.vectorized = vectorized
        self.batch_size = batch_size
        self.on_error = on_error
        self.history = history
        self.n_runs = n_runs
        self.workers = workers
        self.random_state = random_state

    def __sklearn_clone__(self) -> GainEstimator:
        """The default would unfit a model among `args`, and cannot copy a pool."""
        parameters = self.get_params(deep=False)
        workers = parameters.pop("workers")
        return type(self)(**copy.deepcopy(parameters), workers=workers)

    def fit(self, X: ArrayLike, y: Any = None) -> GainEstimator:
        """Make `n_runs` runs, seeded by all of `X` together. `y` is ignored."""
        experiment, n_runs = self._experiment(), checks.count("n_runs", self.n_runs)
        seed = _hash(validate_data(self, X, dtype=np.float64))
        if self.random_state is not None:
            seed = child_seed(seed, parse_seed("random_state", self.random_state))
        with open_lab(self.workers, False, n_runs) as lab:
            self.results_ = lab.run(experiment, seed, n_runs).results
        finals = np.reshape([result.fun for result in self.results_], (1, n_runs, -1))
        failed = ~np.array([result.success for result in self.results_])
        self.result_ = self.results_[
            np.lexsort([experiment.settings.sign * experiment.reduce(finals), failed])[0]
        ]
        self.x_ = self.result_.x
        return self

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """Minus the mean of one call for each row of `X` at each run's answer.

        With `maximize` it is that mean itself. For a root it is minus the mean, over the runs,
        of the squared length of the mean residual. If any run failed or diverged, it is -1e100.
        `y` is ignored.
        """
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        if not all(result.status in COMPLETED for result in self.results_):
            return -WORST
        experiment = self._experiment()
        answers = np.array([experiment.settings.layout.pack("x", r.x) for r in self.results_])
        calls = [experiment.measure(answers, _hash(row)) for row in rows]
        values = np.array(np.broadcast_arrays(*calls))  # a failure is one NaN for all residuals
        return -experiment.settings.sign * float(experiment.reduce(values).mean())

    def _experiment(self) -> Experiment:
        own = ("fun", "x0", "n_runs", "workers", "random_state")
        options = {k: v for k, v in self.get_params(deep=False).items() if k not in own}
        return Experiment(self.fun, self.x0, options)


def _hash(rows: Array) -> int:
    return int.from_bytes(hashlib.sha256(rows.astype("<f8").tobytes()).digest()[:8], "little") >> 1
