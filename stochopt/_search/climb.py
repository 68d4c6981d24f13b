"""SPSA along the scales of one candidate. Each of its calls is a duel, which takes two fits."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from .._frontends.optimizer import Optimizer
from .space import Candidate

FIRST_SCALE = 0.1  # of a scale's length


def start_spsa(start: Candidate, duels: int, rng: np.random.Generator) -> Optimizer:
    scales = start.space.scales
    return Optimizer(
        start.positions,
        bounds={name: (0, scale.end) for name, scale in scales.items()},
        x_scale={name: FIRST_SCALE * scale.end for name, scale in scales.items()},
        integrality={name: scale.is_whole for name, scale in scales.items()},
        maximize=True,
        pairwise=True,
        crn=True,
        final_calls=0,
        history=True,
        maxfev=duels,
        rng=rng,
    )


def extended(optimizer: Optimizer, duels: int) -> Optimizer:
    """A run that has used up its budget, with so many more duels. Any other stays as it is."""
    if not optimizer.done or (result := optimizer.result()).status:
        return optimizer
    return from_bytes(to_bytes(optimizer), maxfev=result.nfev + duels)


def to_bytes(optimizer: Optimizer) -> bytes:
    with _scratch_file() as path:
        optimizer.save(path)
        return path.read_bytes()


def from_bytes(saved: bytes, **budget: Any) -> Optimizer:
    with _scratch_file() as path:
        path.write_bytes(saved)
        return Optimizer.load(path, **budget)


@contextmanager
def _scratch_file() -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        yield Path(folder, "spsa.npz")
