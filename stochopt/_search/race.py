"""Successive halving on matched splits, which settles the choices and finds a start."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.stats import qmc

from .._common.arrays import Array
from .space import Candidate, Space

FINALISTS = 2

Heat = Callable[[list[Candidate]], Array]  # scores them all on one fresh split


def race(
    spaces: list[Space], heat: Heat, fits: int, most: int, rng: np.random.Generator
) -> Candidate:
    """In about so many `fits`. While all tie, as on a plateau, it may take the `most`."""
    count = max(fits // 2, min(max(map(_longest_choice, spaces)) * len(spaces), fits), 2)
    entrants = _entrants(spaces, count, rng)
    field = list(islice(entrants, count))
    scores, spent = _scored(heat, field), len(field)
    while len(set(scores)) == 1 and (more := list(islice(entrants, min(count, most - spent)))):
        field, scores, spent = more, _scored(heat, more), spent + len(more)
    left = min(fits - len(field), most - spent)
    while len(field) > 1 and left >= FINALISTS:
        heats = math.ceil(math.log2(len(field)))
        size = len(field) if left >= 2 * heats * len(field) else len(field) // 2
        order = np.argsort(-scores, kind="stable")[: min(max(size, FINALISTS), left)]
        field = [field[index] for index in order]
        scores, left = scores[order] + _scored(heat, field), left - len(field)
    return field[int(np.argmax(scores))]


def _scored(heat: Heat, field: list[Candidate]) -> Array:
    return np.nan_to_num(heat(field), nan=-np.inf, neginf=-np.inf)


def _longest_choice(space: Space) -> int:
    return max(map(len, space.choices.values()), default=1)


def _entrants(spaces: list[Space], count: int, rng: np.random.Generator) -> Iterator[Candidate]:
    """The spaces in turn, each from Latin hypercubes, until no new ones come."""
    seen: set[object] = set()
    share = -(-count // len(spaces))
    while True:
        known = len(seen)
        for row in zip(*(_hypercube(space, share, rng) for space in spaces), strict=True):
            for candidate in row:
                if candidate.key not in seen:
                    seen.add(candidate.key)
                    yield candidate
        if len(seen) == known:
            return


def _hypercube(space: Space, count: int, rng: np.random.Generator) -> list[Candidate]:
    size = len(space.scales) + len(space.choices)
    design = qmc.LatinHypercube(size, optimization="random-cd", rng=rng)
    return [
        space.candidate(row) for row in (design.random(count) if size else np.empty((count, 0)))
    ]
