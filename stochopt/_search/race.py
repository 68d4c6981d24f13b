"""Heats on matched splits, whose challengers are chosen by what all earlier fits show."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, islice

import numpy as np
from scipy.stats import qmc

from .._common.arrays import Array
from .._common.threads import quiet_algebra
from .space import Candidate, Coordinates, Space
from .surface import Surface

HEATS, SMALLEST_HEAT = 16, 5
MEMORY = 400  # fits; the time to pool them grows with their cube
LEADERS, REACHES, DRAWS = 4, (0.04, 0.12, 0.3), 15  # challengers are drawn around the leaders
DESIGNS, SHORTLIST = 30, 100
SHOWN = 0.7  # of the fits; a local picture cannot follow the furthest
STRONG_EVIDENCE = 10  # the Bayes factor from which Jeffreys calls it so
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(4)


class Race:
    """A heat is a group of candidates that are fitted on one split.

    The first heat covers the spaces. In each later one, the leader meets new challengers.
    """

    def __init__(self, spaces: list[Space], rng: np.random.Generator) -> None:
        self._spaces, self._rng, self._coordinates = spaces, rng, Coordinates(spaces)
        self._tried: list[Candidate] = []
        self._splits, self._scores = np.empty(0, int), np.empty(0)
        self._entered: set[object] = set()  # the keys of all candidates, even forgotten ones
        self._surface: Surface | None = None
        self.is_level = True  # whether all heats were ties, as on a plateau

    def note(self, field: list[Candidate], split: int, scores: Array) -> None:
        # Ties with no leader among them would pass for as good as the best.
        kept = slice(-(len(field) if self.is_level else MEMORY), None)
        self._tried = (self._tried + field)[kept]
        self._splits = np.r_[self._splits, [split] * len(field)][kept]
        self._scores = np.r_[self._scores, scores][kept]
        self._entered |= {own.key for own in field}
        self._surface = None
        self.is_level &= len(np.unique(scores)) == 1

    def next_field(self, fits: int, left: int) -> list[Candidate]:
        """For a race of so many `fits`, with so many `left`. It is empty if the race is over."""
        if self.is_level and left > 0:
            count = min(widest_heat(self._spaces, fits), left)
            entrants = _entrants(self._spaces, count, self._entered, self._rng)
            if field := list(islice(entrants, count)):
                return field
        if left < 2:
            return []
        size = _usual_heat(fits)
        with quiet_algebra():
            ranked = self._ranking()
            pool = _distinct(ranked + _newcomers(self._spaces, ranked[:LEADERS], self._rng))
            field = _most_telling(self._fitted(), pool, left if left < size + 2 else size)
        return field if len(field) > 1 else []

    def leader(self) -> Candidate:
        with quiet_algebra():
            return self._ranking()[0]

    def _fitted(self) -> Surface:
        if self._surface is None:
            self._surface = Surface(self._coordinates, self._tried, self._splits, self._scores)
        return self._surface

    def _ranking(self) -> list[Candidate]:
        surface = self._fitted()
        # Only a winner of a heat may lead, or else a narrow peak would be smoothed away.
        has_won = {own.key for own in compress(self._tried, surface.shortfalls == 0)}
        may_lead = np.array([own.key in has_won for own in self._tried])
        order = np.lexsort([-surface.mean(self._tried), ~may_lead])
        return _distinct([self._tried[k] for k in order])

    def without_effect(self, space: Space) -> list[str]:
        """The scales without which the heats are explained about as well, by a Bayes factor."""

        def evidence_without(name: str) -> float:
            tried = [
                replace(own, positions=own.positions | {name: 0.0}) if own.space is space else own
                for own in self._tried
            ]
            return Surface(self._coordinates, tried, self._splits, self._scores).evidence

        with quiet_algebra():
            least = self._fitted().evidence - np.log(STRONG_EVIDENCE)
            return [name for name in space.scales if evidence_without(name) > least]

    def duels(self, answer: Candidate) -> dict[str, Array]:
        """The race's fits as the `measurements` of a pairwise run, for `plot.slices` to draw.

        Those near the `answer` and with its choices each meet the first of them on the same split.
        """
        points = self._coordinates.of([answer, *self._tried])
        far = self._coordinates.squared_distances(points[:1], points[1:])[0].sum(1)
        kin = np.flatnonzero([own.family == answer.family for own in self._tried])
        kin = kin[far[kin] <= np.quantile(far[kin], SHOWN)]
        firsts = kin[np.argmax(self._splits[kin, None] == self._splits[kin], axis=1)]
        rows = np.c_[kin, firsts][kin != firsts]
        x = [list(self._tried[k].positions.values()) for k in rows.ravel()]
        return {
            "x": np.reshape(x, (*rows.shape, len(answer.positions))),
            "fun": self._scores[rows[:, 0]] - self._scores[rows[:, 1]],
            "seed": self._splits[rows[:, 0]],
        }


def _usual_heat(fits: int) -> int:
    return min(max(fits // HEATS, SMALLEST_HEAT), MEMORY // 8)


def widest_heat(spaces: list[Space], fits: int) -> int:
    """The first heat's size in a race of so many `fits`. It tries each choice, if it can."""
    each_once = max(map(_longest_choice, spaces)) * len(spaces)
    return min(max(2 * _usual_heat(fits), fits // 4, each_once), MEMORY // 2)


def _newcomers(
    spaces: list[Space], leaders: list[Candidate], rng: np.random.Generator
) -> list[Candidate]:
    near = [own.moved(reach, rng) for own in leaders for reach in REACHES * DRAWS]
    return near + [own.candidate(row) for own in spaces for row in rng.random((DRAWS, own.size))]


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    return list({own.key: own for own in candidates}.values())


def _most_telling(surface: Surface, pool: list[Candidate], size: int) -> list[Candidate]:
    """The first of the pool, which ties the heats together, and then by the knowledge gradient.

    That is how far one more fit is expected to raise the best mean (Frazier, Powell and Dayanik,
    2009).
    """
    mean, covariance = surface.mean(pool), surface.covariance(pool)
    hopes = np.r_[np.inf, (mean + 2 * np.sqrt(np.abs(np.diag(covariance))))[1:]]
    listed, chosen = np.argsort(-hopes)[:SHORTLIST], [0]
    mean, covariance = mean[listed], covariance[np.ix_(listed, listed)]
    while len(chosen) < min(size, len(listed)):
        last = covariance[chosen[-1]]
        covariance = covariance - np.outer(last, last) / (last[chosen[-1]] + surface.noise)
        moves = covariance / np.sqrt(np.diag(covariance) + surface.noise)
        gains = WEIGHTS @ (mean[:, None] + NODES[:, None, None] * moves).max(1)
        gains[chosen] = -np.inf
        chosen.append(int(np.argmax(gains)))
    return [pool[k] for k in listed[chosen]]


def _longest_choice(space: Space) -> int:
    return max(map(len, space.choices.values()), default=1)


def _entrants(
    spaces: list[Space], count: int, entered: set[object], rng: np.random.Generator
) -> Iterator[Candidate]:
    """The spaces in turn, each from Latin hypercubes, until no new ones come."""
    seen = set(entered)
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
    rows = np.empty((count, 0))
    if space.size:
        design = qmc.LatinHypercube(space.size, rng=rng)
        rows = min((design.random(count) for _ in range(DESIGNS)), key=qmc.discrepancy)
    return [space.candidate(row) for row in rows]
