"""Ordered scales to search along, choices to compare, and the candidates that they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._common.arrays import Array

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

    @property
    def family(self) -> tuple[int, tuple[int, ...]]:
        """Equal for candidates that differ only along the scales."""
        return id(self.space), self.picks

    @cached_property
    def key(self) -> tuple[Any, ...]:
        """Equal for candidates with the same parameters."""
        values = (self.space.scales[name].value(at) for name, at in self.positions.items())
        return self.family, *values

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
