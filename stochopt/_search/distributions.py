"""Reading `param_distributions` into spaces."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from sklearn.model_selection import ParameterSampler

from .._common import checks
from .space import FEW_VALUES, Scale, Space

TAIL = 1e-3  # of a distribution, left out: its very end may be infinite, or a forbidden 0
QUANTILES = np.clip(np.linspace(0, 1, 1001), TAIL, 1 - TAIL)


def parse_spaces(given: Any, rng: np.random.Generator) -> list[Space]:
    each = [given] if isinstance(given, Mapping) else given
    if not each or not all(isinstance(own, Mapping) for own in [*each]):
        allowed = "a dict of lists and distributions by name, or a list of such dicts"
        raise TypeError(checks.complaint("param_distributions", given, allowed))
    parsed = [{name: _parse(name, own[name], rng) for name in own} for own in each]
    return [
        Space(
            {name: part for name, part in own.items() if isinstance(part, Scale)},
            {name: part for name, part in own.items() if isinstance(part, list)},
        )
        for own in parsed
    ]


def _parse(name: str, given: Any, rng: np.random.Generator) -> Scale | list[Any]:
    label = f"param_distributions[{name!r}]"
    if hasattr(given, "ppf") and (values := _quantiles(given)):
        return _of_sample(values) if hasattr(given, "pmf") else Scale(values, False)
    if hasattr(given, "rvs"):
        return _of_sample(_draws(label, given, rng))
    if isinstance(given, str | Mapping) or not np.iterable(given) or not (items := list(given)):
        allowed = "a distribution, or a list that is not empty"
        raise TypeError(checks.complaint(label, given, allowed))
    return Scale(sorted(items), True) if _are_numbers(items) else items


def _quantiles(distribution: Any) -> list[Any] | None:
    """None where SciPy has none, as for a width of 0, from which it can still draw."""
    with np.errstate(invalid="ignore"):
        values = distribution.ppf(QUANTILES)
    if not np.isfinite(values).all():
        return None
    is_discrete = hasattr(distribution, "pmf")
    return [int(own) if is_discrete and own % 1 == 0 else own for own in values.tolist()]


def _draws(label: str, distribution: Any, rng: np.random.Generator) -> list[Any]:
    seed = int(rng.integers(2**31))
    sampler = ParameterSampler({label: distribution}, QUANTILES.size, random_state=seed)
    try:
        return [own[label] for own in sampler]
    except ValueError as error:
        raise ValueError(f"Cannot draw from {label}. Check its arguments: {error}") from error


def _of_sample(values: list[Any]) -> Scale | list[Any]:
    """Among many numbers, the repeats stay, so that the likelier ones take up more of the scale."""
    distinct = _distinct(values)
    if not _are_numbers(distinct):
        return distinct
    return Scale(sorted(distinct if len(distinct) <= FEW_VALUES else values), True)


def _distinct(values: list[Any]) -> list[Any]:
    try:
        return list({(type(own), own): own for own in values}.values())  # 1 is not 1.0 to a model
    except TypeError:  # lists, dicts and arrays have no hash
        return list({(type(own), _spelled(own)): own for own in values}.values())


def _spelled(value: Any) -> Any:
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value)


def _are_numbers(items: list[Any]) -> bool:
    """And more than one."""
    is_number = (isinstance(own, Real) and not isinstance(own, bool) for own in items)
    return all(is_number) and bool(np.isfinite(items).all()) and len(set(items)) > 1
