"""How many calls go into a round, and when to fit again."""

from __future__ import annotations

from ..._common.state import Stateful
from ..._options.settings import Settings
from ..archive import CAPACITY
from .model import CHEAP_TERMS

EARLY_PAIRS = 4  # small rounds give many steps, which matters most early on
DIMENSION_SHARE = 0.1
# A fit costs in proportion to the data, so rounds grow with them to keep the time per call level.
FIT_SHARE = 1 / 60  # pairs in a round, over the measurements so far; more once x has settled
COSTLY = 40  # variables; with more, that share grows
SETTLED = 0.2  # probe lengths; shorter steps only follow the noise
PAIRS_PER_CENTRE = 16


class Pace(Stateful):
    saved = ("measured", "unfitted", "fresh", "settled")

    def __init__(self, settings: Settings, dimension: int, terms: int) -> None:
        self._settings, self._dimension = settings, dimension
        self._share = FIT_SHARE * max(1, dimension / COSTLY)
        self._settled_share = 2 * FIT_SHARE * min(max(1, terms / CHEAP_TERMS), 3)
        self.measured = self.unfitted = 0  # measurements in all, and since the last fit
        self.fresh = 0  # pairs stored since the last fit
        self.settled = 0  # short steps in a row

    @property
    def _grows(self) -> bool:
        """With `maxiter` or `batch_size`, the user counts on rounds of one size."""
        return self._settings.maxiter is None and self._settings.batch_size is None

    def repeats(self, room: int) -> int:
        """Once the archive is full, each point is measured more often, so that it spans more."""
        most = min(room, 2 * CAPACITY) // 64  # which leaves a round 32 different pairs
        return max(1, min(self.measured // CAPACITY - 1, most)) if self._grows else 1

    def round(self, repeats: int, probe_share: float) -> tuple[int, int]:
        """Pairs of probes, and pairs of calls at the centre."""
        dimension = self._dimension
        pairs = max(min(max(dimension, 2), EARLY_PAIRS), int(DIMENSION_SHARE * dimension))
        if self._grows:
            settled = min(self._settled_share * self.measured, self.settled * dimension / 3)
            settled = max(settled, min(2 * EARLY_PAIRS, dimension) * (self.settled > 0))
            grown = min(max(self._share * self.measured, settled), CAPACITY)
            pairs = max(pairs, int(grown) // repeats)
        if probe_share == 1:
            return pairs, 1 + pairs // PAIRS_PER_CENTRE
        probes = max(1, int((pairs + 1) * probe_share))
        return probes, max(1, pairs + 1 - probes)

    def count(self, measurements: int, pairs: int) -> None:
        self.measured, self.unfitted = self.measured + measurements, self.unfitted + measurements
        self.fresh = min(self.fresh + pairs, CAPACITY)

    def fit_is_due(self) -> bool:
        return self.unfitted >= self._share * min(self.measured, 2 * CAPACITY)

    def start_fit(self) -> int:
        fresh, self.fresh, self.unfitted = self.fresh, 0, 0
        return fresh

    def note_step(self, length: float) -> None:
        self.settled = self.settled + 1 if length < SETTLED else 0
