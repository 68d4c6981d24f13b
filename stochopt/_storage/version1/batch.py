"""The batch that a version 1 file implies, which is the one that its release handed out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._common.arrays import Array
from ..._options.settings import Settings
from ..._regions.constraints import Linear
from ..._regions.lattice import Lattice
from ..._regions.region import Region
from . import randomness

BLOCK = 2**16


@dataclass
class Batch:
    points: Array  # before they are repeated
    paired: int
    repeats: int = 1
    offsets: Array = field(default_factory=lambda: np.empty(0))  # for the textbook quotient
    directions: int = 0  # that it uses up


class _Lattice(Lattice):
    def _conditioned(self, rows: Linear) -> Linear:
        return rows


class Release:
    """`state` holds the file's ``state.*`` entries, and `budget` the limits that it ran under."""

    def __init__(
        self, state: Mapping[str, Any], budget: Mapping[str, Any], settings: Settings
    ) -> None:
        self.state, self.budget, self.settings = state, budget, settings
        self.x, self.scale, self.times = state["rule.x"], _scale(settings), settings.replications
        self.round_size = settings.batch_size and max(1, settings.batch_size // self.times)
        limits = settings.box, settings.constraints, settings.granularity, None
        self.region = Region(settings.x0, (), self.scale, *limits, lattice=_Lattice)

    def batch(self) -> Batch:
        state = self.state
        if not state["searching"]:
            most = self.settings.batch_size or max(1, BLOCK // self.x.size)
            count = min(most, self._limits()[1] - state["final_taken"])
            return Batch(np.tile(self.answer(), (max(count, 0), 1)), 0)
        if self.settings.rule == "textbook":
            piloting = state.get("rule.pilot.finished", 0) < state.get("rule.pilot.rounds", 0)
            return self._pilot() if piloting else self._textbook()
        room = (self._limits()[0] - state["nfev"]) // self.times
        return self._fitted(room) if "rule.frame.shape" in state else self._swept(room)

    def answer(self) -> Array:
        state, nit = self.state, self.state["rule.nit"]
        if "rule.average.sums" not in state or not nit or state.get("rule.lingered", nit) < nit / 4:
            return self.region.settle(self.x)
        count, length = state["rule.average.count"], state["rule.average.length"]
        skipped = count // 2 // length
        mean = state["rule.average.sums"][skipped:].sum(0) / (count - skipped * length)
        return self.region.settle(self.region.nearest(mean, self.x))

    def _limits(self) -> tuple[int, int]:
        """The calls for the search, and the final ones."""
        maxfev, maxiter, final = map(self.budget.get, ("maxfev", "maxiter", "final_calls"))
        first = (
            4
            if self.settings.rule == "adaptive"
            else self._cost() + 4 * ("rule.pilot.rounds" in self.state)
        )
        first *= self.times
        if maxfev is None and maxiter is None:
            usual = min(max(200 * self.x.size, 1000), 100_000) * self.times
            maxfev = max(usual, 10 * first) + (final or 0)
        calls = maxfev or 2**62
        if final is None:
            share = int(min(max(0.02 * min(calls, (maxiter or math.inf) * first), 4), 50))
            final = min(share, calls - first)
        left = calls - self.state["nfev"]
        return calls - final, min(final, self.state["final_taken"] + max(left, 0))

    def _cost(self) -> int:
        """The measurements of a textbook iteration."""
        if self.settings.method == "spsa":
            return 2 * max(1, (self.round_size or 2) // 2)
        if self.settings.method == "fdsa":
            return 2 * len(self.state["rule.estimator.slopes"])
        samples = 2 if self.settings.scaled else 1
        return samples * max(1, (self.round_size or 1) // samples)

    def _pilot(self) -> Batch:
        state, region, start = self.state, self.region, self.region.start
        rng, width = (
            randomness.generator(self.settings.seed, 3, state["rule.pilot.finished"]),
            state["rule.pilot.width"],
        )
        signs = randomness.signs(rng, (state["rule.pilot.pairs"], start.size))
        middle = region.nearest(region.box.inset(start, width), start)
        probes = region.pairs(middle, width * signs)[0]
        return Batch(np.r_[probes, np.tile(region.settle(middle), (len(probes), 1))], len(probes))

    def _textbook(self) -> Batch:
        settings, state, nit, cost = self.settings, self.state, self.state["rule.nit"], self._cost()
        if settings.method == "robbins_monro":
            return Batch(np.tile(self.region.settle(self.x), (cost, 1)), 0)
        gamma = 0.101 if settings.gamma is None else settings.gamma
        width = (
            settings.c(nit + 1)
            if callable(settings.c)
            else state["rule.gains.c"] / (nit + 1) ** gamma
        )
        if settings.method == "spsa":
            deltas = randomness.perturbations(settings, self.x.size, nit * cost // 2, cost // 2)
            points, offsets = self.region.pairs(self.x, np.asarray(width) * deltas)
            return Batch(points, cost, offsets=offsets)
        block, filled = (
            max(1, (self.round_size or BLOCK // self.x.size) // 2),
            state["rule.estimator.filled"],
        )
        variables = np.resize(self.region.movable, cost // 2)[filled : filled + block]
        own, offsets = (
            (np.arange(variables.size), variables),
            np.zeros((variables.size, self.x.size)),
        )
        offsets[own] = np.broadcast_to(width, offsets.shape)[own]
        points, offsets = self.region.pairs(self.x, offsets)
        return Batch(points, len(points), offsets=offsets[own])

    def _fitted(self, room: int) -> Batch:
        state, shape = self.state, self.state["rule.frame.shape"]
        size, measured, settled = (
            shape.shape[1],
            state["rule.pace.measured"],
            state["rule.pace.settled"],
        )
        pairs, repeats = max(min(max(size, 2), 4), int(0.1 * size)), 1
        if self.budget.get("maxiter") is None and self.settings.batch_size is None:
            repeats = max(1, min(measured // 2048 - 1, min(room, 4096) // 64))
            share = 1 / 60 * max(1, size / 50) ** 1.25
            grown = min(max(share * measured, min(1 / 30 * measured, settled * size / 3)), 2048)
            pairs = max(pairs, int(grown) // repeats)
        centres = 1 + pairs // 16
        if self.settings.measure != "value" and settled >= 3:
            pairs, centres = max(1, pairs // 8), pairs
        pairs, centres = self._share(pairs, centres, room // repeats)
        if self.settings.crn:
            lengths = np.array([1, 0.15, 0.3, 0.15]) ** min(1, measured / 400) ** 2
        else:
            lengths = np.array([1, 0.6, 0.9, 0.45]) ** (
                state["rule.roughness"] * min(1, measured / 800) ** 2
            )
        offsets = (
            randomness.directions(self.settings, size, state["rule.drawn"], pairs)
            @ shape.T
            / size**0.5
        )
        offsets *= lengths[(state["rule.drawn"] + np.arange(pairs)) // size % 4, None]
        return self._around_x(offsets, centres, pairs, repeats)

    def _swept(self, room: int) -> Batch:
        state, movable, is_loss = self.state, self.region.movable, self.settings.measure == "value"
        wanted = (min(24, max(2, 2**22 // self.x.size)) + 2, 1) if is_loss else (2, 4)
        pairs, centres = self._share(*wanted, room)
        checks = 2 if is_loss and pairs > 2 else 0
        offsets = np.zeros((pairs, self.x.size))
        offsets[checks:, movable] = randomness.directions(
            self.settings, movable.size, state["rule.drawn"], pairs - checks
        )
        offsets *= state["rule.width"] * self.scale
        offsets[:checks] = state["rule.width"] * state.get("rule.heading", 0)
        return self._around_x(offsets, centres, pairs - checks)

    def _share(self, pairs: int, centres: int, room: int) -> tuple[int, int]:
        wanted = pairs + centres
        usual = wanted if room - 2 * wanted >= 4 else room // 2
        total = min(max(self.round_size, 4) // 2 if self.round_size else usual, room // 2)
        centres = max(1, centres * total // wanted)
        return total - centres, centres

    def _around_x(self, offsets: Array, centres: int, directions: int, repeats: int = 1) -> Batch:
        probes = self.region.pairs(self.x, offsets)[0]
        points = np.r_[probes, np.tile(self.region.settle(self.x), (2 * centres, 1))]
        return Batch(points, len(probes), repeats, directions=directions)


def _scale(settings: Settings) -> Array:
    if settings.x_scale is not None:
        return np.broadcast_to(settings.x_scale, settings.x0.shape)
    box, scale = settings.box, 0.5 * np.maximum(1, np.abs(settings.x0))
    ranged = box.free & (box.low > -1e15) & (box.high < 1e15)
    scale[ranged] = 0.2 * (box.high[ranged] - box.low[ranged])
    return scale
