"""What the rules without gains share: rounds of mirrored probes and calls at the centre."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from .._common.arrays import TINY, Array, norm
from .._common.threads import one_thread
from .._options.earlier import Earlier
from .._options.settings import Settings
from .._regions.region import Region
from .archive import Archive
from .base import Measured, Probes, Rule
from .rare import ignorable

SMALLEST_ROUND = 4  # measurements: a pair of probes, and the centre twice
CLEARLY = 3.0  # standard deviations
WIDER, NARROWER = 1.4, 0.75  # the usual changes of the probes' width, in a round
NARROWING = 0.3  # the sharpest, as when most probes fail
SHARPEST = 1e3  # signal to noise; with more there is little to gain, and detail near x is missed
FIRST_WIDTHS = (0.14, 0.5)  # scales a variable; between them, a first probe is one scale long
WIDEST = 6.0  # scales, once the probes see a shape: a simulation may be meaningless far away
WIDTH_RANGE = (1e-13, 1e8)  # of x, where float64 gives out; and in scales, while they see none
SATURATED, TALLY = 0.27, 24  # a chance of losing tells most so far above that at x; pairs to judge
BEST_SHARE = 0.1  # of earlier measurements: enough that luck does not choose the start


class RoundRule(Rule):
    waits, has_model = False, False
    saved = (*Rule.saved, "drawn", "widths", "archive", "has_model")
    cached: ClassVar[tuple[str, ...]] = ("previous",)

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self.previous = self.x  # the last iterate that proved no worse than the one before
        self.drawn = 0  # directions used so far
        self.widths = np.zeros(self.x.size)  # how far a typical probe moves each variable
        self.archive = Archive(
            self.x.size, settings.outputs, settings.row.errors * self.has_model, self.has_model
        )

    def take_over(self, other: Rule) -> None:
        for name in ("x", "nit", "drawn", "widths") if other.nit else ("drawn",):
            setattr(self, name, getattr(other, name))
        if other.nit:
            self.recover()

    def needs(self) -> int:
        """Only the first round must measure the noise, and a last one may be a single pair."""
        return 2 if self.drawn else SMALLEST_ROUND

    def ask(self, room: int) -> Probes:
        with one_thread():
            return self.propose(room)

    def tell(self, measured: Measured) -> bool:
        self.nit += 1
        with one_thread(), np.errstate(all="ignore"):  # failed calls and overflows leave NaN
            self.learn(measured)
        self.mark_diverged(np.abs(self.x).max() > self.runaway)
        return True

    @abstractmethod
    def propose(self, room: int) -> Probes: ...

    @abstractmethod
    def learn(self, measured: Measured) -> None: ...

    def saturation_factor(self) -> float:
        """The most that probes may widen, where they pile up on the worst value, as lost games."""
        x, fun = self.archive["x"], self.archive["fun"][..., 0]
        if self.settings.measure != "value" or not fun.size:
            return np.inf
        is_worst, is_probe = fun == np.nanmax(fun), (x[:, 0] != x[:, 1]).any(1)
        probes, centres = is_worst[is_probe][-TALLY:], is_worst[~is_probe][-2 * TALLY :]
        return factor_for_losses(probes, centres.mean()) if centres.size else np.inf

    def screened(self) -> Array:
        """The archive's values, with NaN for the rare events that say nothing about x."""
        fun, x = self.archive["fun"].copy(), self.archive["x"]
        if self.settings.measure == "value":
            fun[ignorable(x.reshape(-1, self.x.size), fun[..., 0].ravel()).reshape(-1, 2)] = np.nan
        return fun

    def ignores_events(self) -> bool:
        return bool(np.isnan(self.screened()).sum() > np.isnan(self.archive["fun"]).sum())

    def screen(self, values: Array) -> Array:
        """The same for the values that were stored last."""
        values, stored = values.copy(), np.isfinite(values).all(1).reshape(-1, 2).any(1).repeat(2)
        if 0 < stored.sum() <= 2 * self.archive.rows:
            values[stored] = self.screened().reshape(-1, values.shape[1])[-stored.sum() :]
        return values

    def store(self, measured: Measured) -> int:
        """Say how many pairs were of use."""
        points, values, paired, calls, _, variances = measured
        shared = (np.arange(0, len(values), 2) < paired) & self.settings.shares_seeds
        return self.archive.add_pairs(points, values, calls, shared, variances)

    def store_earlier(self, earlier: Earlier) -> None:
        """Start amid the best of them. If not all fit in, those that are nearest are kept."""
        (points, values, seeds, errors), scale = earlier, self.settings.scale
        if not len(points):
            return
        x = self.start_amid(points, points[self.rank(values)[: 1 + int(BEST_SHARE * len(points))]])
        shared = (seeds[1:] == seeds[:-1]) & (points[1:] != points[:-1]).any(1)
        first = np.flatnonzero(shared & ~np.r_[False, shared[:-1]] & ~np.r_[shared[1:], False])
        alone = np.setdiff1d(np.arange(len(points)), [first, first + 1])
        alone = alone[np.argsort(-norm((points[alone] - x) / scale)[:, 0], kind="stable")]
        alone = alone[-int(self.archive.capacity or 0) :]
        # The last pairs set the scales of a fit, so they should lie as far away as probes do.
        lengths = np.sqrt(np.mean(((points[alone] - x) / (self.widths + TINY)) ** 2, axis=1))
        alone = alone[np.argsort(-np.abs(lengths - 1), kind="stable")]
        both = np.ravel([first, first + 1], "F")
        self.archive.add_singles(points[alone], values[alone], 1, errors[alone] ** 2)
        self.archive.add_pairs(points[both], values[both], 1, True, errors[both] ** 2)

    def rank(self, values: Array) -> Array:
        """Their order, from the best."""
        heights = values[:, 0] if self.settings.measure == "value" else norm(values)[:, 0]
        return np.argsort(heights, kind="stable")

    def start_amid(self, points: Array, best: Array) -> Array:
        self.x = self.region.project(np.median(best, axis=0), self.x, 1)
        spread = np.quantile(np.abs(points - self.x), 0.7, axis=0)  # the deviation, if normal
        self.widths = np.where(spread > 0, spread, self.widths)
        return self.x

    def share_round(self, pairs: int, centres: int, room: int) -> tuple[int, int]:
        """Fit pairs of probes and pairs of calls at the centre to `batch_size` and the budget."""
        wanted = pairs + centres
        if size := self.settings.round_size:
            total = max(size, SMALLEST_ROUND) // 2
        elif self.nit < 2 and room < 6 * wanted:  # even the smallest budget gets several steps
            total = max(self.needs() // 2, room // 6)
        else:  # leave no scrap that is too small for another round
            total = wanted if room - 2 * wanted >= SMALLEST_ROUND else room // 2
        total = min(total, room // 2)
        if total == 1:  # a slope is worth more to a loss, and the level to a root
            return (1, 0) if self.settings.measure == "value" else (0, 1)
        centres = max(1, centres * total // wanted)
        return total - centres, centres

    def lay_out(self, region: Region, x: Array, offsets: Array, centres: int) -> Probes:
        self.drawn += len(offsets)
        probes = region.pairs(x, offsets)[0] if len(offsets) else offsets
        centre = np.tile(region.settle(x), (2 * centres, 1))
        return np.concatenate([probes, centre]), len(probes)


def widest_safe_factor(probes: Array) -> float:
    """The most by which the probes may widen, given those that failed."""
    failed = np.isnan(probes).any(-1).sum() / max(len(probes), 1)
    return NARROWING if failed > 0.6 else 1.0 if failed > 0.3 else np.inf


def factor_for_losses(lost: Array, share_at_x: float) -> float:
    if lost.sum() < CLEARLY:
        return np.inf
    excess = lost.mean() - share_at_x - SATURATED
    return float(np.interp(excess, [-0.2, 0, 0.2], [WIDER, 1, NARROWER]))
