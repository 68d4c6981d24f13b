"""`param_distributions` as ordered scales to search along, and choices to compare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import Array

TAIL = 1e-3  # of a distribution, left out: its very end may be infinite, or a forbidden 0
GRID = np.linspace(0, 1, 1001)
FEW_VALUES = 12  # up to so many, a probe must be told to move by a whole one


@dataclass(frozen=True, repr=False)
class Scale:
    """Rising `values` at the positions 0, 1, 2, ..., with a line between them or whole steps."""

    values: Sequence[Any]
    is_listed: bool  # whether only these values are allowed

    @cached_property
    def _numbers(self) -> Array:
        return np.array(self.values, float)

    @property
    def end(self) -> int:
        return len(self.values) - 1

    @property
    def is_whole(self) -> bool:
        return self.is_listed and len(self.values) <= FEW_VALUES

    @property
    def is_logarithmic(self) -> bool:
        low, middle, high = self.between(np.array([0, 0.5, 1]) * self.end)
        return bool(low > 0 and middle < ((low * high) ** 0.5 + (low + high) / 2) / 2)

    def value(self, position: float) -> Any:
        return self.values[round(position)] if self.is_listed else float(self.between(position))

    def between(self, positions: Array | float) -> Array:
        return np.asarray(np.interp(positions, np.arange(self.end + 1), self._numbers))

    def positions(self, values: Array) -> Array:
        """The middle one, where a value takes up several."""
        unique, first, counts = np.unique(self._numbers, return_index=True, return_counts=True)
        return np.interp(values, unique, first + (counts - 1) / 2)

    def coordinates(self, positions: Array) -> Array:
        """From 0 to 1. A positive parameter mostly acts by its ratios, so those count half."""
        logs = np.log(self._numbers) if self._numbers[0] > 0 else np.arange(self.end + 1.0)
        shares = np.interp(positions, np.arange(self.end + 1), logs - logs[0]) / np.ptp(logs)
        return np.asarray((shares + positions / self.end) / 2)

    def __repr__(self) -> str:
        return f"Scale({self.values[0]:g} to {self.values[-1]:g})"


@dataclass(frozen=True)
class Space:
    """One dict of `param_distributions`."""

    scales: dict[str, Scale]
    choices: dict[str, list[Any]]

    @property
    def size(self) -> int:
        return len(self.scales) + len(self.choices)

    def candidate(self, quantiles: Array) -> Candidate:
        """From one quantile for each scale, and then for each choice."""
        positions = {
            name: float(int(u * (s.end + 1)) if s.is_whole else u * s.end)
            for (name, s), u in zip(self.scales.items(), quantiles, strict=False)
        }
        lists = zip(self.choices.items(), quantiles[len(positions) :], strict=True)
        picks = tuple(int(u * len(items)) for (_, items), u in lists)
        return Candidate(self, picks, positions)


@dataclass(frozen=True)
class Candidate:
    space: Space
    picks: tuple[int, ...]  # of each choice
    positions: dict[str, float]  # on each scale

    @property
    def params(self) -> dict[str, Any]:
        lists = zip(self.space.choices.items(), self.picks, strict=True)
        chosen = {name: items[pick] for (name, items), pick in lists}
        return chosen | {n: self.space.scales[n].value(at) for n, at in self.positions.items()}

    @cached_property
    def key(self) -> tuple[Any, ...]:
        values = (self.space.scales[name].value(at) for name, at in self.positions.items())
        return id(self.space), self.picks, *values

    def moved(self, reach: float, rng: np.random.Generator) -> Candidate:
        """By about this share of each scale. It is also each choice's chance to be drawn anew."""
        positions = {}
        for name, scale in self.space.scales.items():
            at = min(max(rng.normal(self.positions[name], reach * scale.end), 0.0), scale.end)
            positions[name] = float(round(at) if scale.is_whole else at)
        lists = zip(self.picks, self.space.choices.values(), strict=True)
        picks = (int(rng.integers(len(own))) if rng.random() < reach else k for k, own in lists)
        return Candidate(self.space, tuple(picks), positions)


class Coordinates:
    """Candidates as rows: a column for each parameter of each space, and the last for the space."""

    def __init__(self, spaces: list[Space]) -> None:
        self._spaces = spaces
        self._starts = np.cumsum([0, *(own.size for own in spaces)])
        kinds = [k >= len(own.scales) for own in spaces for k in range(own.size)]
        self._is_choice = np.array([*kinds, True])
        # For each column, how many parameters its space has.
        self.neighbours = np.r_[np.repeat(sizes := np.diff(self._starts), sizes), 1]

    def of(self, candidates: Sequence[Candidate]) -> Array:
        rows = np.zeros((len(candidates), len(self._is_choice)))
        for number, (space, start) in enumerate(zip(self._spaces, self._starts, strict=False)):
            if is_own := [k for k, one in enumerate(candidates) if one.space is space]:
                own = [candidates[k] for k in is_own]
                columns = [
                    scale.coordinates(np.array([one.positions[name] for one in own]))
                    for name, scale in space.scales.items()
                ]
                picks = np.array([one.picks for one in own])
                rows[is_own, start : start + space.size] = np.column_stack([*columns, picks])
                rows[is_own, -1] = number
        return rows

    def squared_distances(self, some: Array, others: Array) -> Array:
        """Shape (some, others, columns). Two picks are half a scale apart, and two spaces far."""
        gaps = some[:, None] - others
        gaps[..., self._is_choice] = 0.5 * (gaps[..., self._is_choice] != 0)
        gaps[..., -1] *= 100
        return gaps**2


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
    if hasattr(given, "ppf"):
        return _of_quantiles(given)
    if hasattr(given, "rvs"):
        draws = [given.rvs(random_state=seed) for seed in rng.integers(2**31, size=GRID.size)]
        return Scale(sorted(draws), True) if _are_numbers(draws) else draws
    if isinstance(given, str | Mapping) or not np.iterable(given) or not (items := list(given)):
        allowed = "a distribution, or a list that is not empty"
        raise TypeError(checks.complaint(f"param_distributions[{name!r}]", given, allowed))
    return Scale(sorted(items), True) if _are_numbers(items) else items


def _are_numbers(items: list[Any]) -> bool:
    """And more than one."""
    is_number = (isinstance(own, Real) and not isinstance(own, bool) for own in items)
    return all(is_number) and bool(np.isfinite(items).all()) and len(set(items)) > 1


def _of_quantiles(distribution: Any) -> Scale | list[Any]:
    values = distribution.ppf(np.clip(GRID, TAIL, 1 - TAIL))
    if not hasattr(distribution, "pmf"):
        return Scale(values.tolist(), False)
    whole = [int(value) if value.is_integer() else value for value in values.tolist()]
    if len(unique := sorted(set(whole))) == 1:
        return unique
    return Scale(unique if len(unique) <= FEW_VALUES else whole, True)
