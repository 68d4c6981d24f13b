"""Counting failed calls, and deciding when there are too many."""

from __future__ import annotations

import numpy as np

from .._common.arrays import HUGE, Array
from .._common.state import Cached, Stateful
from .._options.settings import Settings
from .._rules.adaptive.tuning import TUNING

# Calls that must all fail before a run gives up. The adaptive rule spends them further from x0,
# and within bounds it may hope to find a sound region.
HOPELESS_START, HOPELESS_NEARBY, HOPELESS_IN_BOUNDS = 12, 36, 120
WINDOW, HOPELESS_SHARE = 50, 0.9
TOO_FEW_TO_FIT = 0.75  # of the calls; the adaptive rule cannot vouch for what the rest show


def patience(settings: Settings) -> int:
    """The calls that a run may spend before any succeeds."""
    if settings.rule == "textbook":
        return HOPELESS_START
    if not settings.box.ranged.any():
        return HOPELESS_NEARBY * (1 + settings.restarts)
    return int(min(HOPELESS_IN_BOUNDS, (settings.maxfev or np.inf) / 3)) * (1 + settings.restarts)


def failed(rows: Array, settings: Settings) -> Array:
    """Which calls gave anything but finite numbers. The last axis holds a call's row of outputs.

    With `nan_policy="omit"`, a NaN among other residuals is only a gap.
    """
    values = rows[..., : settings.row.measured]
    is_bad = ~(np.abs(values) < HUGE)
    if settings.nan_policy:
        is_gap = np.isnan(values)
        is_gap[..., settings.row.values :] = False
        is_bad &= ~is_gap | np.all(is_gap[..., : settings.row.values], axis=-1, keepdims=True)
    return np.any(is_bad, axis=-1)


class ChanceFailures(Cached):
    """How often a call fails where another one succeeds, as on a machine that crashes at random."""

    def __init__(self) -> None:
        self.partners = self.failed = 0  # of the calls that succeeded
        self.streak = 0  # probes since the last round in which one succeeded

    def note(self, is_sound: Array) -> None:
        """Take calls at one point."""
        sound = int(is_sound.sum())
        self.partners += sound * (len(is_sound) - 1)
        self.failed += sound * (len(is_sound) - sound)

    @property
    def rate(self) -> float:
        return self.failed / max(self.partners, 1)

    def excuse(self, is_sound: Array) -> float:
        """Take a round's probes, and give the largest share of failures that chance explains.

        One small round can prove nothing, so rounds in a row in which all fail are pooled.
        """
        self.streak = 0 if is_sound.any() else self.streak + len(is_sound)
        probes = max(len(is_sound), self.streak, 1)
        return self.rate + TUNING.clear * (self.rate * (1 - self.rate) / probes) ** 0.5


class Failures(Stateful):
    saved = ("count", "hopeless", "window_start", "count_before", "last_error")

    def __init__(self, runs: tuple[int, ...], patience: int) -> None:
        self._patience = max(patience, HOPELESS_START)
        self.count, self.hopeless = np.zeros(runs, int), np.zeros(runs, bool)
        self.window_start, self.count_before = 0, self.count
        self.last_error = ""
        self.any_hopeless = False  # far cheaper to ask at every step than the array

    def count_in(self, has_failed: Array, nfev: int, error: str) -> None:
        """Take a batch, (calls, *runs), that ends at call `nfev`."""
        self.count = np.asarray(self.count + has_failed.sum(0))
        self.last_error = error or self.last_error
        hopeless = (self.count == nfev) & (nfev >= self._patience)
        if (calls := nfev - self.window_start) >= WINDOW:
            is_looking = self.window_start < self._patience > HOPELESS_START
            hopeless |= (self.count - self.count_before > HOPELESS_SHARE * calls) & (not is_looking)
            self.window_start, self.count_before = nfev, self.count
        self.hopeless = np.asarray(self.hopeless | hopeless)
        self.any_hopeless = bool(self.hopeless.any())

    def give_another_chance(self, nfev: int) -> None:
        """The cause may have been mended since the run gave up."""
        self.hopeless = np.zeros_like(self.hopeless)
        self.window_start, self.count_before = nfev, self.count

    def overwhelming(self, nfev: int) -> Array:
        share = HOPELESS_SHARE if self._patience == HOPELESS_START else TOO_FEW_TO_FIT
        return self.hopeless | (self.count > share * nfev)
