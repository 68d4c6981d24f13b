"""The functions that take the place of `scipy.optimize.minimize`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._common import checks
from .documentation import with_options
from .solve import Function, solve, warn_of_hessians


@with_options
def minimize_spsa(
    fun: Function,
    x0: ArrayLike | Mapping[str, ArrayLike],
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> OptimizeResult:
    """Minimize a noisy function by simultaneous perturbation stochastic approximation.

    Each pair of probes moves all variables at once, so its cost does not grow with their number.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args) -> float``. If it has a parameter named ``rng`` it gets a
        `numpy.random.Generator` there; one named ``seed`` gets an int.
    {parameters}

    Returns
    -------
    {returns}

    References
    ----------
    N. L. Kleinman, J. C. Spall and D. Q. Naiman, "Simulation-Based Optimization with Stochastic
    Approximation Using Common Random Numbers".

    Examples
    --------
    >>> import stochopt
    >>> def cost(x, rng):
    ...     return ((x - 3) ** 2).sum() + 0.1 * rng.normal()
    >>> stochopt.minimize_spsa(cost, [0, 0], maxfev=1000, rng=1).x.round(1)
    array([3., 3.])
    """
    _warn_unused("spsa", method, hess, hessp)
    given = _merge(options, keywords, bounds, constraints, tol, callback)
    return solve("spsa", fun, x0, args, jac, given)


@with_options
def minimize_fdsa(
    fun: Function,
    x0: ArrayLike | Mapping[str, ArrayLike],
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> OptimizeResult:
    """Minimize a noisy function by finite-difference stochastic approximation.

    Each pair of probes moves one variable.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args) -> float``. If it has a parameter named ``rng`` it gets a
        `numpy.random.Generator` there; one named ``seed`` gets an int.
    {parameters}

    Returns
    -------
    {returns}

    References
    ----------
    M. Japundzic, "Simulation and the Finite-Difference Stochastic Approximation Method".

    Examples
    --------
    >>> import stochopt
    >>> def cost(x, rng):
    ...     return ((x - 3) ** 2).sum() + 0.1 * rng.normal()
    >>> stochopt.minimize_fdsa(cost, [0, 0], maxfev=1000, rng=1).x.round(1)
    array([3., 3.])
    """
    _warn_unused("fdsa", method, hess, hessp)
    given = _merge(options, keywords, bounds, constraints, tol, callback)
    return solve("fdsa", fun, x0, args, jac, given)


@with_options
def root_robbins_monro(
    fun: Function,
    x0: ArrayLike | Mapping[str, ArrayLike],
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> OptimizeResult:
    """Find where the mean of a noisy function is zero, by the method of Robbins and Monro.

    A `jac` is an error here: to minimize from a noisy gradient, use `robbins_monro`.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, one residual a variable. If it has a parameter named ``rng`` it
        gets a `numpy.random.Generator` there; one named ``seed`` gets an int.
    {parameters}

    Returns
    -------
    {returns}

    References
    ----------
    S. Andradottir, "A Projected Stochastic Approximation Algorithm".

    Examples
    --------
    >>> import stochopt
    >>> def residual(x, rng):
    ...     return 2 * x - 6 + 0.1 * rng.normal(size=x.shape)
    >>> stochopt.root_robbins_monro(residual, 0, maxfev=1000, rng=1).x.round(1)
    array([3.])
    """
    if jac is not None and jac is not False:
        raise ValueError(
            f"root_robbins_monro takes no jac, got {jac!r}. To minimize from a noisy gradient,"
            " call scipy.optimize.minimize(fun, x0, jac=jac, method=stochopt.robbins_monro)."
        )
    _warn_unused("robbins_monro", method, hess, hessp)
    given = _merge(options, keywords, bounds, constraints, tol, callback)
    return solve("robbins_monro", fun, x0, args, jac, given)


def _warn_unused(name: str, method: Any, hess: Any, hessp: Any) -> None:
    if method is not None and str(getattr(method, "__name__", method)).lower() != name:
        checks.warn_unused(f"method={method!r}", f"this function runs {name}")
    warn_of_hessians(hess, hessp)


def _merge(
    options: Any, keywords: dict[str, Any], bounds: Any, constraints: Any, tol: Any, callback: Any
) -> dict[str, Any]:
    """All options in one dict. One that is given in two places is an error."""
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(checks.complaint("options", options, "a dict"))
    constraints = None if isinstance(constraints, tuple) and not constraints else constraints
    named = {"bounds": bounds, "constraints": constraints, "tol": tol, "callback": callback}
    given = {name: value for name, value in (named | keywords).items() if value is not None}
    for name in given.keys() & (options or {}).keys():
        raise TypeError(f"{name} is given both as a keyword and in options. Give it once.")
    return {**given, **(options or {})}
