"""Random numbers addressed by position, so that a run has no generator state to save or share."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from .checks import complaint

_WORD = 2**31 - 1  # a seed must fit the signed integers of C, Java and R


class Stream(IntEnum):
    """What the numbers are for. The values are part of every seeded run: never renumber them."""

    SIGNS = 0
    MAGNITUDES = 1
    ROTATIONS = 2
    PILOT = 3
    RUNS = 4
    SCORES = 5
    SEARCH = 6
    STARTS = 7
    SCATTER = 9


def parse_seed(name: str, rng: Any) -> int:
    """The one number that fixes a run, from anything that SciPy takes as `rng`."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        allowed = "None, a non-negative int, a SeedSequence or a Generator"
        raise type(error)(complaint(name, rng, allowed)) from None


def generator(seed: int, *address: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=address))


def child_seed(seed: int, *address: int) -> int:
    return int(generator(seed, *address).integers(2**63))


def call_seed(seed: int, position: Any) -> Any:
    """The seed of each call. It permutes the 31-bit numbers, so no two positions share one."""
    return _scramble(_scramble((position + (seed & _WORD)) & _WORD) ^ (seed >> 32 & _WORD))


def _scramble(word: int) -> int:
    """The finalizer of Appleby's MurmurHash3, which stays invertible on fewer bits."""
    word = (word ^ word >> 16) * 0x85EBCA6B & _WORD
    word = (word ^ word >> 13) * 0xC2B2AE35 & _WORD
    return word ^ word >> 16
