"""The splits of the data, which are the search's common random numbers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import count, cycle
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import ShuffleSplit, StratifiedShuffleSplit, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.multiclass import type_of_target

from .._common.arrays import Array

TEST_SIZE = 0.2


class Split:
    """One split as a splitter, which asks for the metadata that the user's `cv` does."""

    def __init__(self, number: int, rows: tuple[Array, Array], cv: Any) -> None:
        self.number, self._rows, self._routing = number, rows, get_routing_for_object(cv)

    def split(self, *data: Any, **metadata: Any) -> list[tuple[Array, Array]]:
        return [self._rows]

    def get_n_splits(self, *data: Any, **metadata: Any) -> int:
        return 1

    def get_metadata_routing(self) -> Any:
        return self._routing


def make_splits(
    cv: Any,
    estimator: Any,
    data: tuple[Any, Any],
    metadata: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[Iterator[Split], int | None]:
    """An endless supply, and how many differ. A splitter's are used in turn."""
    if cv is None:
        splitter = _shuffling(estimator, *data, int(rng.integers(2**31)))
        return (Split(n, next(splitter.split(*data, **metadata)), cv) for n in count()), None
    splitter = check_cv(cv, data[1], classifier=is_classifier(estimator))
    if not (rows := list(splitter.split(*data, **metadata))):
        raise ValueError(f"cv={cv!r} makes no splits. If it is a generator, it may be used up.")
    return cycle([Split(n, rows[n], cv) for n in rng.permutation(len(rows))]), len(rows)


def _shuffling(estimator: Any, X: Any, y: Any, seed: int) -> Any:
    options = {"test_size": TEST_SIZE, "random_state": np.random.RandomState(seed)}
    if is_classifier(estimator) and y is not None and type_of_target(y) in ("binary", "multiclass"):
        with suppress(ValueError):  # a class is too small to be on both sides
            next((stratified := StratifiedShuffleSplit(1, **options)).split(X, y))
            return stratified
    return ShuffleSplit(1, **options)
