"""The splits of the data, which are the search's common random numbers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from itertools import count, cycle
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import ShuffleSplit, StratifiedShuffleSplit, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.multiclass import type_of_target

from .._common.arrays import Array

TEST_SIZE = 0.2

Rows = tuple[Array, Array]  # to train on, and to test on


class Split:
    """One split as a splitter, which asks for the metadata that the user's `cv` does."""

    def __init__(self, rows: Rows, cv: Any) -> None:
        self._rows, self._routing = rows, get_routing_for_object(cv)

    def split(self, *data: Any, **metadata: Any) -> list[Rows]:
        return [self._rows]

    def get_n_splits(self, *data: Any, **metadata: Any) -> int:
        return 1

    def get_metadata_routing(self) -> Any:
        return self._routing


class Splits:
    """An endless supply: fresh ones for `cv=None`, or else a splitter's, again and again."""

    def __init__(
        self,
        cv: Any,
        estimator: Any,
        data: tuple[Any, Any],
        metadata: dict[str, Any],
        rng: np.random.Generator,
    ) -> None:
        self._cv, self._turn = cv, -1
        self.given: list[Rows] = []
        self._supply: Iterator[Rows]
        if cv is None:
            splitter = _shuffling(estimator, *data, int(rng.integers(2**31)))
            self._supply = (next(splitter.split(*data, **metadata)) for _ in count())
            return
        splitter = _seeded(check_cv(cv, data[1], classifier=is_classifier(estimator)), rng)
        self.given = list(splitter.split(*data, **metadata))
        if not self.given:
            raise ValueError(f"cv={cv!r} makes no splits. If it is a generator, it may be used up.")
        self._order = rng.permutation(len(self.given)).tolist()
        self._supply = cycle(self.given[number] for number in self._order)

    def number(self, turn: int) -> int:
        """Which split has this turn. A splitter's are numbered in its own order."""
        return int(self._order[turn % len(self.given)]) if self.given else turn

    def at(self, turn: int) -> Split:
        """Turns must not go back, as fresh splits are not kept."""
        while self._turn < turn:
            self._turn, self._latest = self._turn + 1, Split(next(self._supply), self._cv)
        return self._latest


def _seeded(splitter: Any, rng: np.random.Generator) -> Any:
    """One that has no seed gets the search's, or a resumed search would meet other splits."""
    if getattr(splitter, "random_state", 0) is None and getattr(splitter, "shuffle", True):
        splitter = copy(splitter)
        splitter.random_state = int(rng.integers(2**31))
    return splitter


def _shuffling(estimator: Any, X: Any, y: Any, seed: int) -> Any:
    options = {"test_size": TEST_SIZE, "random_state": np.random.RandomState(seed)}
    if is_classifier(estimator) and y is not None and type_of_target(y) in ("binary", "multiclass"):
        with suppress(ValueError):  # a class is too small to be on both sides
            next((stratified := StratifiedShuffleSplit(1, **options)).split(X, y))
            return stratified
    return ShuffleSplit(1, **options)
