"""The function that takes the place of `scipy.optimize.least_squares`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from inspect import Parameter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._common import checks
from .._common.signatures import RANDOM_PARAMETERS, signature_of
from .solve import Function, solve

STOPPING = "noise would trigger it; pass tol, the accuracy of x"
STEPPING = "the steps come from a fit of its own"
# SciPy's options that cannot change the answer, with its defaults and why they have no effect.
UNUSED = {
    "jac": ("2-point", "the Jacobian is fitted to the calls"),
    "method": ("trf", STEPPING),
    **dict.fromkeys(("ftol", "xtol", "gtol"), (1e-8, STOPPING)),
    "f_scale": (1.0, "the loss is linear"),
    "diff_step": (None, "the probes find their own width, from x_scale"),
    **dict.fromkeys(("tr_solver", "tr_options", "jac_sparsity"), (None, STEPPING)),
}


def least_squares(
    fun: Function,
    x0: ArrayLike | Mapping[str, ArrayLike],
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: Any = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: Any = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Function | None = None,
    workers: Any = None,
    *,
    weighting: str = "none",
    nan_policy: str | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimize the squared length of the mean of noisy residuals.

    That is not the mean of the squared length, which would also reward an x for having little
    noise. The residuals count alike, so divide each by its own unit, or choose `weighting`. An
    `OverflowError` in `fun` is a failed call.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)``, any number of residuals or a `Measurement` of them. If it has
        a parameter named ``rng`` it gets a `numpy.random.Generator` there; one named ``seed`` gets
        an int.
    x0 : array_like or dict
        The start, with at most 512 free variables.
    bounds : (lb, ub), `scipy.optimize.Bounds` or dict
        `fun` is never called outside them.
    x_scale : float, array_like, dict or "jac", optional
        A first guess of how far each variable has to move. The scales are then learnt, as with
        SciPy's "jac".
    loss : "linear"
        Any other is refused, as its answer would differ.
    max_nfev : int, optional
        The most calls, all included.
    verbose : int
        Above 0, show a progress bar.
    args, kwargs : optional
        Extra arguments for every call of `fun`. An array is unpacked, as by SciPy, unless `fun`
        takes just one more argument.
    callback, workers : optional
        As for `minimize_spsa`.
    jac, method, ftol, xtol, gtol, f_scale, diff_step, tr_solver, tr_options, jac_sparsity
        Taken so that a call of SciPy's function can be renamed. Off its default, each gets a
        warning.
    weighting : {"none", "optimal"}
        "optimal" weighs the residuals by the inverse of their noise covariance at the answer, as
        the two-step method of simulated moments does, which gives the least error. ``fun`` and
        ``jac`` stay unweighted; ``cost``, ``grad`` and ``optimality`` are the weighted ones.
    nan_policy : {None, "omit"}
        With "omit", a NaN residual is a missing measurement of that residual alone. It still
        counts in the cost, so no region gains by failing. By default the whole call fails.
    **options
        Those of `minimize_spsa` for the adaptive rule, with ``tol`` and ``constraints`` on x.

    Returns
    -------
    OptimizeResult
        As from `minimize_spsa`, with the mean residuals of fresh calls as ``fun``. It adds SciPy's
        ``jac``, from the fit, and ``cost``, ``grad``, ``optimality`` and ``active_mask``. Noise
        lifts ``cost`` by about half the sum of ``fun_stderr**2``. ``noise_cov`` is the covariance
        of one call's residuals near ``x``; above 5,000 residuals, its diagonal as a sparse array.

    Examples
    --------
    >>> import numpy as np
    >>> import stochopt
    >>> t = np.linspace(0, 2, 9)
    >>> def misfit(x, rng):
    ...     return x[0] * np.exp(-x[1] * t) - 3 * np.exp(-2 * t) + 0.1 * rng.normal(size=9)
    >>> stochopt.least_squares(misfit, [1, 1], bounds=(0, 10), max_nfev=500, rng=1).x.round(1)
    array([3., 2.])
    """
    _warn_unused(locals())
    if not (isinstance(loss, str) and loss == "linear"):
        allowed = '"linear", as another would give another answer (transform the residuals in fun)'
        raise ValueError(checks.complaint("loss", loss, allowed))
    for ours, theirs, value in (
        ("maxfev", "max_nfev", max_nfev),
        ("disp", "verbose", verbose or None),
    ):
        if value is not None and options.setdefault(ours, value) is not value:
            raise TypeError(f"{theirs} and {ours} are the same option. Give one.")
    if isinstance(x_scale, str):
        x_scale = checks.choice("x_scale", x_scale, ["jac"]) and None
    options |= {"bounds": bounds, "x_scale": x_scale, "callback": callback, "workers": workers}
    options |= {"weighting": weighting, "nan_policy": nan_policy}
    fun = partial(checks.function("fun", fun), **kwargs) if kwargs else fun
    if isinstance(args, list) or (isinstance(args, np.ndarray) and _takes_each(fun, args)):
        args = tuple(args)  # SciPy unpacks any sequence here
    return solve("least_squares", fun, x0, args, None, options)


def _takes_each(fun: Function, args: Any) -> bool:
    """Whether `fun` has room for each entry of an array, and does not take just one argument."""
    if not args.ndim or (signature := signature_of(fun)) is None:
        return False
    named = [own for own in signature.parameters.values() if own.name not in RANDOM_PARAMETERS]
    kinds = [own.kind for own in named]
    count = sum(kind <= Parameter.POSITIONAL_OR_KEYWORD for kind in kinds) - 1
    return Parameter.VAR_POSITIONAL in kinds or (count != 1 and len(args) <= count)


def _warn_unused(given: Mapping[str, Any]) -> None:
    for name, (default, reason) in UNUSED.items():
        value = given[name]
        is_empty = value is None or (isinstance(value, dict) and not value)
        if not is_empty and not (np.isscalar(value) and value == default):
            checks.warn_unused(name, reason)
