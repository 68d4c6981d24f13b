"""Keeping to `max_step`, whatever a rule proposes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.arrays import Array
from .._rules.base import Assessment, Measured, Probes, Rule


def ask_within(rule: Rule, room: int, most: Array) -> Probes:
    """The rule's next round, with no point further than `most` from the iterate."""
    region, x = rule.region, rule.x
    points, paired = rule.ask(room)
    stay(rule, x)
    return region.within(points, region.settle(x), most), paired


def tell_within(rule: Rule, measured: Measured, most: Array) -> bool:
    """As `Rule.tell`. A step that is too long keeps its direction, so that it still descends."""
    region, x = rule.region, rule.x
    if not rule.tell(measured):
        stay(rule, x)
        return False
    excess = np.max(np.abs(rule.x - x) / most, axis=-1, keepdims=True)
    target = np.where(excess > 1, x + (rule.x - x) / np.maximum(excess, 1), rule.x)
    # Rounding to a grid, or a curved constraint, can still carry that point out of reach.
    seen = region.settle(target if region.lattice else region.nearest(target, x))
    held = region.within(seen, region.settle(x), most)
    # The rule may stay between grid points, if the one that `fun` sees is within reach.
    keeps_target = np.all(held == seen, axis=-1, keepdims=True) & bool(region.lattice)
    stay(rule, np.where(keeps_target, target, held))
    return True


def answer_within(rule: Rule, most: Array) -> tuple[Array, Assessment]:
    """An average may lie out of the last iterate's reach. What is cut off joins its errors."""
    wanted, found = rule.answer(), rule.assess()
    x = rule.region.within(wanted, rule.region.settle(rule.x), most)
    if np.array_equal(x, wanted):
        return x, found
    return x, replace(found, errors=np.hypot(found.errors, x - wanted), forecast=None)


def stay(rule: Rule, x: Array) -> None:
    """Put the rule at `x`, if it is anywhere else."""
    if not np.array_equal(rule.x, x):
        rule.move_to(x)
