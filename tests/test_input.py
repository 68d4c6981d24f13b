"""What users hand in: values, signatures, iterables and sizes."""

import functools
import inspect
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from multiprocessing.pool import ThreadPool

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV

import stochopt
from stochopt import GainEstimator, Optimizer, compare, minimize_spsa, replicate
from stochopt._evaluation import progress

from .helpers import Recorder, Solver, assert_same_numbers, assert_same_run, bowl, every_solver

SPSA = Solver("spsa", maxfev=60)
GAINS = {"a": 0.2, "c": 0.1, "maxfev": 40}


def unreliable(solver, failure):
    return lambda x, rng: failure if rng.random() < 0.1 else solver.fun(x, rng)


@pytest.mark.parametrize("solver", [SPSA, Solver("robbins_monro")], ids=repr)
@pytest.mark.parametrize("missing", [np.ma.masked, np.ma.array(5.0, mask=True), pd.NA, None])
def test_a_missing_value_is_a_failed_call(solver, missing):
    result = solver(unreliable(solver, missing), on_error="skip")
    assert result.nfail > 0
    assert_same_run(result, solver(unreliable(solver, np.nan)))


@pytest.mark.parametrize("form", [np.ma.array, list])
def test_so_is_a_masked_value_that_is_told(form):
    optimizer = Optimizer([0, 0])
    count = len(optimizer.ask())
    optimizer.tell(form(np.ma.array(np.ones(count), mask=np.arange(count) == 1)))
    assert optimizer.result().nfail == 1


def test_a_decimal_is_a_number():
    assert_same_run(SPSA(lambda x, rng: Decimal(bowl(x, rng)), [Decimal(0), 0.5]), SPSA())


@pytest.mark.parametrize(
    "fun",
    [
        lambda x, seed=42: 0,
        lambda x, rng=np.random.default_rng(1): 0,  # noqa: B008
        functools.partial(lambda x, seed: 0, seed=3),
    ],
)
def test_a_default_that_fixes_the_noise_gets_a_warning(fun):
    with pytest.warns(OptimizeWarning, match=r"(seed|rng)=None, or pass crn=True"):
        SPSA(fun)


def test_a_study_reports_its_failed_calls():
    def fun(x, seed):
        return 2.0**seed if seed % 5 == 0 else x @ x  # an OverflowError

    runs = replicate(fun, [1, 1], 3, rng=0, **GAINS)
    assert f"{sum(r.nfail for r in runs.results)} of 120 calls failed" in str(runs)


def test_keywords_get_a_seed_under_crn_only():
    seen = []
    for crn in (True, False):
        SPSA(lambda x, **keywords: seen.append(keywords) or 0, crn=crn)
    assert seen[0] == seen[1] != seen[2]
    assert (list(seen[0]), seen[-1]) == (["seed"], {})


def passing_on(fun):
    return functools.wraps(fun)(lambda *args, **keywords: fun(*args, **keywords))


class Model:
    @passing_on
    def __call__(self, x, rng):
        return bowl(x, rng)


ADDS = functools.wraps(lambda x: 0)(lambda x, rng: bowl(x, rng))


@pytest.mark.parametrize(
    "fun",
    [ADDS, passing_on(ADDS), passing_on(bowl), functools.partial(ADDS), Model(), Model().__call__],
)
def test_a_wrapper_that_adds_rng_or_passes_it_on_gets_it(fun):
    assert_same_run(SPSA(fun), SPSA())


@pytest.mark.parametrize("outer", [lambda fun: fun, passing_on])
def test_a_wrapper_that_fills_in_rng_does_not(outer):
    noise = np.random.default_rng(0)
    assert SPSA(outer(functools.wraps(bowl)(lambda x: bowl(x, noise)))).success


def test_annotations_are_not_evaluated(monkeypatch):
    scope = {"bowl": bowl}
    hint = "Unknown" if sys.version_info >= (3, 14) else "int"
    exec(f"def fun(x: {hint}, rng): return bowl(x, rng)\ndef callback(x: {hint}): pass", scope)
    expected, real = SPSA(), inspect.signature

    def signature(fun, *, annotation_format=1, **options):
        """As that of Python 3.14 meets such a name."""
        if annotation_format == 1:
            raise NameError("name 'Unknown' is not defined")
        return real(fun, **options)

    if hint == "int":
        library = types.SimpleNamespace(Format=types.SimpleNamespace(FORWARDREF=3))
        monkeypatch.setitem(sys.modules, "annotationlib", library)
        monkeypatch.setattr(
            stochopt._common.signatures, "sys", types.SimpleNamespace(version_info=(3, 14))
        )
        monkeypatch.setattr(inspect, "signature", signature)
    assert_same_run(SPSA(scope["fun"], callback=scope["callback"]), expected)


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: zip([0, -1], [2, 3], strict=True),
        lambda: {"a": (0, 2), "b": (-1, 3)}.values(),
        lambda: [(np.zeros(1), np.array([2])), (np.array([-1]), np.array([3]))],
        lambda: [(np.zeros(1), 2), (-1, Decimal(3))],
    ],
)
def test_more_forms_of_bounds(bounds):
    assert_same_run(SPSA(bounds=bounds()), SPSA(bounds=[(0, 2), (-1, 3)]))


def test_an_iterator_serves_every_run_that_reads_it():
    limit = LinearConstraint([1, 1], ub=1)
    assert_same_run(SPSA(constraints=(c for c in [limit])), SPSA(constraints=limit))
    study = compare(bowl, [0, 0], {"a": {}, "b": {}}, 2, bounds=iter([(0, 0.5)] * 2), **GAINS)
    assert study.replications["b"].x.max() <= 0.5


def test_infinity_and_zero_stand_for_no_limit():
    assert_same_run(SPSA(maxiter=np.inf, tol=0), SPSA())
    assert SPSA(maxfev=np.inf, maxiter=3).nit == 3


@pytest.mark.parametrize("x0", [[1, 1], [0, 5]])
def test_lower_and_upper_bounds_in_place_of_pairs(x0):
    with pytest.warns(OptimizeWarning, match=r"Bounds\(lb, ub\)"):
        result = SPSA(x0=x0, bounds=(np.zeros(2), np.full(2, 5)))
    assert (result.nit, result.nfev) == (0, result.final_calls)
    with pytest.raises(ValueError, match=r"Bounds\(lb, ub\)"):
        SPSA(x0=np.ones(3), bounds=(np.zeros(3), np.full(3, 5)))


@every_solver
def test_there_is_no_search_when_nothing_can_move(solver):
    for limits in {"bounds": [(0, 0), (0.5, 0.5)]}, {"constraints": Bounds([0, 0.5], [0, 0.5])}:
        result = solver(**limits)
        assert (result.nfev, result.success) == (result.final_calls, True)


@pytest.mark.parametrize("unit", [1e-8, 1e16])
def test_the_units_of_a_constraint_on_whole_numbers_do_not_matter(unit):
    one, other = (
        SPSA(x0=[9, 9], integrality=True, constraints=LinearConstraint([2 * u, 3 * u], ub=11.5 * u))
        for u in (1, unit)
    )
    assert_same_numbers(one.x, other.x)
    assert_same_numbers(one.fun, other.fun, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "hint"), [("MAXFEV", "'maxfev'."), ("CRN", "'crn'."), ("zeal", "zeal.")]
)
def test_a_hint_comes_only_when_one_is_near(name, hint):
    with pytest.warns(OptimizeWarning) as caught:
        SPSA(**{name: 1})
    assert str(caught[0].message).endswith(hint)


def test_a_setting_may_have_a_start_of_its_own():
    study = compare(bowl, [0], {"near": {}, "far": {"x0": [9]}}, 2, budgets=[0], **GAINS)
    assert [runs.x_by_budget[0, 0, 0] for runs in study.replications.values()] == [0, 9]


@pytest.mark.parametrize(
    "call",
    [
        lambda: SPSA(replications=1e9, maxfev=None),
        lambda: SPSA(batch_size=1e9, maxfev=None),
        lambda: SPSA(x0=np.zeros(10**4), batch_size=10**6, maxfev=None),
        lambda: SPSA(x0=np.broadcast_to(0.0, 10**10)),
        lambda: SPSA(x0=np.zeros(10**7 + 1)),
        lambda: SPSA(x0=np.zeros(10**5), constraints={"type": "eq", "fun": sum}),
        lambda: replicate(bowl, [0], 1e9),
        lambda: replicate(bowl, [0], 2, score_calls=1e9),
        lambda: compare(bowl, [0], {"a": {}, "b": {}}, 1e9),
        lambda: stochopt.tune_gains(bowl, [0], n_runs=1e9),
    ],
)
def test_a_size_past_its_limit_is_refused_with_that_limit(call):
    with pytest.raises(ValueError, match=r"(at most|limit is|limit of) \d+,000"):
        call()


def test_a_batch_as_large_as_the_budget_gets_a_warning():
    with pytest.warns(OptimizeWarning, match="Lower batch_size"):
        SPSA(batch_size=500, maxfev=500)


@pytest.mark.parametrize("pool", [ThreadPool, ThreadPoolExecutor])
def test_a_search_keeps_a_fitted_model_and_a_pool(pool):
    def fun(x, model, rng):
        return bowl(model.predict(x[:, None]), rng)

    model = LinearRegression().fit([[0], [1]], [0, 1])
    with pool(2) as own:
        estimator = GainEstimator(fun, [0], args=(model,), workers=own.map, n_runs=2, **GAINS)
        search = GridSearchCV(estimator, {"a": [1e-3, 0.2]}, cv=2, error_score="raise")
        assert search.fit(np.arange(4)[:, None]).best_params_ == {"a": 0.2}


def test_a_setting_that_diverges_loses():
    study = compare(
        bowl, [0, 0], {"calm": {}, "wild": {"a": 1e3}}, 10, budgets=[0, 20], rng=0, **GAINS
    )
    assert study.to_dict()["p_value"] == pytest.approx(2 / 2**10)
    assert "Holm" in str(study)
    one, other = Figure().subplots(2)
    assert stochopt.plot.comparison(study, ax=one).get_xlim()[1] < 2
    assert stochopt.plot.convergence(study, ax=other).get_ylim()[1] < 3


def test_no_row_of_a_study_has_more_calls_than_were_made():
    with pytest.raises(ValueError, match="budgets has 400"):
        replicate(bowl, [0], 2, budgets=[400], **GAINS)
    runs = replicate(bowl, [0], 2, budgets=[4, 400], a=0.1, c=0.1, maxiter=5)
    assert list(runs.budgets) == [4, 14]


def test_a_study_passes_on_stop_iteration():
    with pytest.raises(StopIteration):
        replicate(lambda x: next(iter(())), [0], 2)


def test_the_value_on_the_way_belongs_to_its_x():
    seen = []
    result = minimize_spsa(
        lambda x: (x[0] - 30) ** 2, 0, maxfev=60, history=True, rng=0,
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
    )  # fmt: skip
    true = (result.history["x"][:, 0] - 30) ** 2
    assert_same_numbers(seen, result.history["fun"])
    assert (np.abs(seen - true)[1:4] < 0.2 * -np.diff(true)[:3]).all()


def test_the_bar_of_a_notebook_follows_its_total(monkeypatch):
    from tqdm.notebook import tqdm

    bars = []
    monkeypatch.setattr(progress, "make_bar", lambda **o: bars.append(tqdm(**o)) or bars[0])
    result = minimize_spsa(Recorder(bowl), [0, 0], maxiter=9, disp=True, rng=0)
    assert bars[0].container.children[1].max == result.nfev
