"""Taking in the calls of an earlier run: where to start, how wide to probe, and what to fit."""

from __future__ import annotations

import numpy as np

from .._common.arrays import TINY, Array, norm
from .._options.earlier import Earlier
from .._rules.adaptive.rule import AdaptiveRule
from .._rules.adaptive.tuning import TUNING
from .._rules.archive import Archive


def take_in(rule: AdaptiveRule, earlier: Earlier) -> None:
    """Start amid the best calls, with widths within which the bulk of all lie.

    Duels show no best, so their later half stands in.
    """
    points = earlier.x.reshape(-1, rule.x.size)
    if rule.settings.pairwise:
        best = points[len(points) // 2 :]
    else:
        best = points[rule.goal.rank(earlier.fun)[: 1 + int(TUNING.best_share * len(points))]]
    rule.x = rule.region.project(np.median(best, axis=0), rule.region.start, 1)
    spread = np.quantile(np.abs(points - rule.x), TUNING.bulk_share, axis=0)
    rule.widths = np.where(spread > 0, spread, rule.widths)
    if rule.settings.pairwise:
        values, variances = earlier.fun * [0.5, -0.5], earlier.stderr.repeat(2, axis=0) ** 2 / 2
        rule.state.archive.add_pairs(points, values.reshape(-1, 1), 1, False, variances)
    else:
        _store(rule.state.archive, earlier, rule.x, rule.widths)
    rule.recover(steps=True)


def _store(archive: Archive, earlier: Earlier, x: Array, widths: Array) -> None:
    """Neighbours with one seed become pairs. If not all fit in, those nearest to `x` are kept."""
    points, values, seeds, errors = earlier
    shared = (seeds[1:] == seeds[:-1]) & (points[1:] != points[:-1]).any(1)
    first = np.flatnonzero(shared & ~np.r_[False, shared[:-1]] & ~np.r_[shared[1:], False])
    both = np.ravel([first, first + 1], "F")
    lengths = norm((points - x) / (widths + TINY))[:, 0] / x.size**0.5
    alone = np.setdiff1d(np.arange(len(points)), both)
    alone = alone[np.argsort(lengths[alone], kind="stable")[: archive.capacity]]
    # The last pairs set the scales of a fit, so they should lie as far away as probes do.
    alone = alone[np.argsort(-np.abs(lengths[alone] - 1), kind="stable")]
    archive.add_singles(points[alone], values[alone], 1, errors[alone] ** 2)
    archive.add_pairs(points[both], values[both], 1, True, errors[both] ** 2)
