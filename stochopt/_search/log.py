"""The state of a search: the fits that it has made, and those that it is making."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .._frontends.optimizer import Optimizer
from .space import Candidate

Stage = Literal["race", "search", "final"]


class Outcome(NamedTuple):
    """`figures` has fit_time, test_score and the like, with None for a metric that raised."""

    figures: dict[str, float | None]  # empty if the fit itself failed
    error: str
    is_multimetric: bool


@dataclass
class Fit:
    candidate: Candidate
    turn: int  # in the supply of splits
    outcome: Outcome | None = None  # until it has finished


class Round(NamedTuple):
    """Fits that can be made side by side: a heat, a round of SPSA's duels, or the final fits."""

    stage: Stage
    fits: list[Fit]


@dataclass
class Log:
    """Only the last of its rounds can have fits that are not finished."""

    rng: np.random.Generator
    rounds: list[Round] = field(default_factory=list)
    optimizer: Optimizer | None = None  # once SPSA has taken over from the race
    finished: int = 0

    @property
    def next_turn(self) -> int:
        return self.rounds[-1].fits[-1].turn + 1 if self.rounds else 0

    @property
    def outcomes(self) -> list[Outcome]:
        return [fit.outcome for own in self.rounds for fit in own.fits if fit.outcome]

    @property
    def concluded(self) -> int:
        """The fits up to the end of the latest final ones."""
        ends = [k + 1 for k, own in enumerate(self.rounds) if own.stage == "final"]
        return sum(len(own.fits) for own in self.rounds[: max(ends, default=0)])

    def ends_with(self, stage: Stage) -> bool:
        return bool(self.rounds) and self.rounds[-1].stage == stage
