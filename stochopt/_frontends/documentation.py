"""The options' documentation and signature, written once for the three functions."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from .._options.settings import DEFAULTS

F = TypeVar("F", bound=Callable[..., Any])

PARAMETERS = """\
x0 : array_like or dict
    The start: a number, an array of any shape, or a dict of those. `fun`, the callback and the
    result have x in the same form; a lone number gives shape (1,). It is clipped into `bounds`.
args : tuple, optional
    Extra arguments for every call of `fun`.
method, jac, hess, hessp : optional
    Taken so that a call of `scipy.optimize.minimize` can be renamed; each gets a warning.
    With ``jac=True``, `fun` returns (value, gradient) and the value is used. A root takes no `jac`.
bounds : sequence of (low, high), `scipy.optimize.Bounds` or dict, optional
    `fun` is never called outside them. None is a missing end; equal ends fix a variable. Like
    `x_scale`, `integrality`, `granularity` and `max_step` they may go by name, where a name left
    out keeps its default.
constraints : LinearConstraint, NonlinearConstraint, dict or a list of them, optional
    SciPy's forms, free of noise. Iterates are projected onto them. Probes keep only to linear
    equalities and to what is marked ``keep_feasible``. They need a flat `x0`. An
    `OutcomeConstraint` limits the mean of noisy outcomes, with any `x0`.
tol : float, optional
    Stop once all of x is known to within this, jointly at 95%, and fresh calls have confirmed
    it. It takes a rule that gives ``x_stderr``; 0 is the same as None.
callback : callable, optional
    ``callback(xk)`` or ``callback(intermediate_result)``, after each iteration. Raise
    `StopIteration` to end the search.
options : dict, optional
    Any of the keywords below.
rule : {"auto", "adaptive", "textbook"}
    "adaptive" needs no gains. "textbook" is the papers' recursion, with a short pilot for a
    missing `a` or `c`. "auto" is textbook if a gain, `average` or `scaled` is given.
maximize : bool
    Seek the largest mean. Every value that you see keeps the sign that `fun` gave it.
pairwise : bool
    ``fun(x_a, x_b, *args)`` measures ``f(x_a) - f(x_b)``, as a game between two settings does,
    and is one call. The result's ``fun`` is then the difference from `x0`. Not for roots.
maxiter : int, optional
    The most updates of x.
maxfev : int, optional
    The most points measured, pilot and final calls included. With neither limit it is 200 a
    variable, between 1,000 and 100,000, times `replications`, and at least ten iterations.
maxtime : float, optional
    Seconds for this call of the solver. The search ends in time for the final calls, and calls in
    flight finish. Given alone it lifts the default `maxfev`, but not for the textbook rule, whose
    gains need it. Where it is the limit, `rng` no longer fixes the run.
final_calls : int, optional
    Fresh calls at the answer, for ``fun`` and ``fun_stderr``. By default 2% of the budget,
    between 4 and 50; the adaptive rule takes 2 of a budget below 40. If they look worse than
    the start, half go to `x0`, to rule out drift.
rng : int, SeedSequence or Generator, optional
    Fixes the whole run.
crn : bool or "global"
    Give both measurements of a difference the same random numbers: through the `rng` or
    `seed` parameter of `fun`, or by seeding `numpy.random` and `random`.
replications : int
    Calls averaged for each measurement, at most a million.
integrality : bool, array_like of bool or dict, optional
    Which variables are whole numbers. `fun` sees no others there, though as floats.
granularity : float, array_like or dict, optional
    `fun` sees only multiples of it in each variable, and 0 is continuous. `integrality` is the
    case of 1. `x0` is rounded to the grid.
max_step : float, array_like or dict, optional
    No iterate moves further than this in a variable, and no call lies further from the iterate
    that it probes. It does not go with `restarts` or a `Truncation`. Duels get no final calls.
restarts : int
    So many further starts, spread over the bounds, or around `x0` where there are none. They
    share the budget: poor ones are dropped early, and the best gets what is left. For losses and
    least squares, under the adaptive rule.
x_scale : float, array_like or dict, optional
    A first guess of how far each variable has to move. By default a fifth of its range, or
    else half of ``max(1, abs(x0))``.
perturbation : str, distribution or callable, optional
    SPSA only: "bernoulli", "split_uniform", "inverse_split_uniform", "double_triangular", a
    `scipy.stats` distribution, or ``perturbation(rng, size)``. It must be positive (the
    magnitudes) or symmetric, and keep away from zero.
bound_schedule : float, callable or Truncation, optional
    Keep iterate n in a ball around `x0` of radius ``b * log(n + 1)`` for a number b, or of
    radius ``bound_schedule(n)``; or restart as `Truncation` describes.
a : float, array_like or callable, optional
    The step size is ``a / (k + A)**alpha`` with k from 1, or ``a(k)``.
A : float, optional
    By default a tenth of the iterations.
alpha : float, optional
    By default 0.602.
c : float, array_like or callable, optional
    The probe width is ``c / k**gamma``, or ``c(k)``. Not for roots.
gamma : float, optional
    By default 0.101.
average : bool
    Return the mean of about the last half of the textbook iterates.
scaled : bool or float
    Robbins-Monro only: Andradottir's scaled step, with this epsilon (True means 0.001).
vectorized : bool or "rows"
    `fun` takes many points at once: shape (variables, points) with True, as in SciPy, or
    (points, variables) with "rows". It returns (points,), or the shape of x for a root. It needs
    a flat `x0`.
workers : int or map-like callable
    Spread each round's calls over so many processes (-1 for all cores), or through a function
    like `map`, such as a Dask client's. The answer does not depend on it.
batch_size : int, optional
    Calls in one round, to fill many workers; at most a million. The answer depends on it.
on_error : {"raise", "skip"}
    With "skip", an exception or a None from `fun` counts as a failed call, like a NaN, and so
    does the death of a worker.
timeout : float, optional
    Seconds for one call, which then runs in a worker process. One that takes longer is ended
    and counts as failed.
warm_start : mapping, optional
    Earlier measurements for the adaptive rule, at no cost to the budget: ``x`` and ``fun`` with
    a row a call, as in ``result.measurements``. They may lie outside the bounds. For a dict `x0`
    the columns are matched by ``names``, if that is given, and other names are refused.
history : bool
    Give the result a ``history``, with ``x``, ``fun`` and ``nfev`` at each iteration, and
    ``measurements``, with ``x``, ``fun`` and ``seed`` of each call, and its ``stderr`` and
    ``outcomes`` if there are any. A row of ``x`` is flat, or two such rows for a duel. For a
    dict `x0`, ``names`` says what each column of ``x`` is.
disp : bool
    Show a progress bar, with the mean of the latest calls at the iterate (around it, for the
    textbook rule), and at the end that of the final calls.
checkpoint : path-like, optional
    Keep the run in this file. The same call resumes from it, also under a larger budget."""

RETURNS = """\
OptimizeResult
    With ``x`` and its standard error ``x_stderr`` (NaN where the run cannot tell); ``fun`` and
    ``fun_stderr``, the mean and standard error of ``final_calls`` fresh calls at ``x``;
    ``success``, which the adaptive rule withholds with a diagnosis of ``no_signal`` or
    ``unconfirmed``; ``message`` and ``status`` (0 budget spent, 1 `tol` met, 2 diverged or
    worse than the start, 3 too many failed calls, 4 no solution, 99 stopped by the callback);
    ``diagnosis``, a tuple of words for what the run noticed, which the message explains; ``nit``,
    ``nfev``, ``nfail`` and ``rule``; ``maxcv``, the largest violation of a constraint; for the
    textbook rule ``gains``, ready for ``**result.gains``; ``outcomes`` and ``outcomes_stderr``, if
    `fun` returns a `Measurement` with any; ``outcome_limits``, the rows ``lb`` and ``ub`` of an
    `OutcomeConstraint`; and with `history`, ``history`` and ``measurements``."""


def with_options(function: F) -> F:
    """Show each option as a keyword in `help`, and fill in the shared parts of the docstring."""
    signature = inspect.signature(function)
    *positional, rest = signature.parameters.values()
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in DEFAULTS.items()
    ]
    parameters = [*positional, *keywords, rest]
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    text = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = text.replace("{parameters}", PARAMETERS).replace("{returns}", RETURNS)
    return function
