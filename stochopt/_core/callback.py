"""SciPy's two forms of callback."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._common.signatures import signature_of


def wrap_callback(callback: Callable[..., Any]) -> Callable[[OptimizeResult], bool]:
    """A function of the progress so far that says whether the user wants to stop."""
    takes_result = _takes_result(callback)

    def wants_to_stop(progress: OptimizeResult) -> bool:
        try:
            callback(intermediate_result=progress) if takes_result else callback(progress.x)
        except StopIteration:
            return True
        return False

    return wants_to_stop


def _takes_result(callback: Callable[..., Any]) -> bool:
    if (signature := signature_of(callback)) is None:
        return False
    if set(signature.parameters) == {"intermediate_result"}:
        return True
    try:
        signature.bind(None)
    except TypeError:
        raise TypeError(
            f"callback must take (xk) or (intermediate_result), but it takes {signature}."
        ) from None
    return False
