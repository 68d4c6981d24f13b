"""The log of a search in a file, and back. docs/models.md has the format."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._common import checks
from .._storage import file
from .._storage.lock import locked
from .climb import from_bytes, to_bytes
from .log import Fit, Log, Outcome, Round
from .space import Candidate, Space

DIFFERENCES = {
    "seed": "another random_state",
    "data": "other data in X, y or the parameters of fit",
    "estimator": "another estimator",
    "space": "another space in param_distributions",
    "cv": "other splits from cv",
    "scoring": "another scoring, or another metric in refit",
    "train": "another return_train_score",
}


@contextmanager
def open_checkpoint(given: Any) -> Iterator[SearchCheckpoint | None]:
    """No other run can use the file meanwhile."""
    if given is None:
        yield None
        return
    with locked(path := checks.path("checkpoint", given)):
        yield SearchCheckpoint(path)


class SearchCheckpoint:
    def __init__(self, path: Path) -> None:
        self._path, self._updates = path, file.Updates("search")
        self._stored = file.read(path) if path.exists() else {}
        if self._stored and "search.seed" not in self._stored:
            raise file.refusal(path, "it is not that of an SPSASearchCV")

    def seed(self, drawn: int, is_fixed: bool) -> int:
        """The stored one, if any. It must be the one that was drawn, if `random_state` fixes it."""
        self._seed = int(self._stored.get("search.seed", drawn))
        if is_fixed and self._seed != drawn:
            raise self._of_another_search("seed")
        return self._seed

    def attach(self, log: Log, spaces: list[Space], fingerprints: dict[str, str]) -> None:
        """Fill an empty log from the file, or else write at once, so that a bad path shows now."""
        self._log, self._spaces, self._fingerprints = log, spaces, fingerprints
        if not self._stored:
            return self._write()
        for name, digest in fingerprints.items():
            if self._stored.get(f"search.digest.{name}") != digest:
                raise self._of_another_search(name)
        try:
            self._restore()
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise file.refusal(self._path, f"it is damaged ({error!r})") from error

    def save(self) -> None:
        self._updates.attempt(self._write)

    def _write(self) -> None:
        file.write(self._path, self._entries())

    def _of_another_search(self, name: str) -> ValueError:
        remedy = "Repeat the first call, or give another path."
        return file.refusal(self._path, f"its search was made with {DIFFERENCES[name]}", remedy)

    def _entries(self) -> file.Entries:
        log = self._log
        rounds = [[own.stage, [self._row(fit) for fit in own.fits]] for own in log.rounds]
        return {
            "search.seed": self._seed,
            **{f"search.digest.{name}": own for name, own in self._fingerprints.items()},
            "search.rounds": json.dumps(rounds),
            "search.rng": json.dumps(log.rng.bit_generator.state),
            "search.spawned": _spawned(log.rng),
            "search.spsa": np.frombuffer(to_bytes(log.optimizer) if log.optimizer else b"", "u1"),
        }

    def _row(self, fit: Fit) -> list[Any]:
        own = fit.candidate
        space = next(k for k, space in enumerate(self._spaces) if space is own.space)
        return [space, own.picks, own.positions, fit.turn, fit.outcome]

    def _restore(self) -> None:
        log, stored = self._log, self._stored
        for stage, rows in json.loads(stored["search.rounds"]):
            log.rounds.append(Round(stage, [self._fit(*row) for row in rows]))
        log.finished = len(log.outcomes)
        log.rng.bit_generator.state = json.loads(stored["search.rng"])
        log.rng.spawn(stored["search.spawned"] - _spawned(log.rng))
        if saved := stored["search.spsa"].tobytes():
            log.optimizer = from_bytes(saved)

    def _fit(self, space: int, picks: Any, positions: Any, turn: int, outcome: Any) -> Fit:
        candidate = Candidate(self._spaces[space], tuple(picks), positions)
        return Fit(candidate, turn, Outcome(*outcome) if outcome else None)


def _spawned(rng: np.random.Generator) -> int:
    """SciPy's Latin hypercube draws from a child of the generator, which its state leaves out."""
    return int(rng.bit_generator.seed_seq.n_children_spawned)  # type: ignore[attr-defined]
