"""The measurements of `warm_start`, once they are checked."""

from __future__ import annotations

import hashlib
from typing import NamedTuple

from .._common.arrays import Array


class Earlier(NamedTuple):
    """A row for each call that did not fail, with the sign that the search lowers."""

    x: Array
    fun: Array  # with the outcomes, if they are limited
    seed: Array  # NaN where it is not known
    stderr: Array

    def digest(self) -> str:
        return hashlib.sha256(self.x.tobytes() + self.fun.tobytes()).hexdigest()[:16]
