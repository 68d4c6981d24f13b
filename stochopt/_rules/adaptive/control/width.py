"""How wide to probe: wide enough to beat the noise, and narrow enough for the model to hold."""

from dataclasses import dataclass

import numpy as np

from ...._common.arrays import TINY, Array, geometric_mean
from ...._options.settings import Settings
from ..model import DiagonalFrame, Frame
from ..tuning import TUNING

FINEST = 1e-13  # of x, where float64 gives out


@dataclass(frozen=True)
class ProbeReport:
    """What a round showed of its probes. The defaults set no bound on their width."""

    ideal: float = 1.0  # the factor on the width that the goal would like
    signal: float = 0.0  # the rise of a probe, over the noise of a measurement
    t_value: float = np.nan  # the signal over its standard error, by all the data
    saturation: float = -np.inf  # how much more often probes give the worst value than x does
    keeps_up: bool = False  # whether a long step is a sign that the probes are too narrow
    is_lost: bool = False  # whether all that is near is a plateau, which has an edge somewhere

    def is_blind(self, has_signal: bool) -> bool:
        """Whether a fit has shown only noise, in a search that so far `has_signal` or not."""
        return not has_signal and self.t_value <= TUNING.clear and self.signal <= 1


def first_length(dimension: int) -> float:
    """Of a probe, in scales. It is 1, unless each variable would move too much or too little."""
    return min(dimension**0.5 / 2, max(1, TUNING.first_width * dimension**0.5))


def width_factor(
    report: ProbeReport, step: float, sweeps: float, failed: float, headroom: float
) -> float:
    """The factor on the probes' width for the next round. A later bound overrules an earlier one.

    `step` is the last one's length in probe lengths. The round's probes made so many `sweeps` of
    the directions, and a share of them `failed`. `headroom` is the most that the scale allows.
    """
    # 1. Where the noise is negligible, narrower probes show more detail. But they leave the
    # earlier ones out of reach, so they narrow only as fast as new ones can take their place.
    sharpness = np.sqrt(TUNING.sharpest / (report.signal + TINY)) ** 0.5  # halfway: rise ~ width^2
    factor = min(report.ideal, max(sharpness, TUNING.narrowest ** min(1, sweeps)))
    # 2. They keep up with long steps.
    factor = max(factor, min(step, TUNING.wider) * report.keeps_up)
    # 3. They stay within the scale of the problem, unless they must leave a plateau.
    factor = TUNING.wider if report.is_lost else min(factor, headroom)
    # 4. They must return values that tell: not failures, and not nearly always the worst.
    excess, bounds = report.saturation / TUNING.saturated, [TUNING.wider, 1, 1 / TUNING.wider]
    factor = min(factor, np.interp(excess, [0.5, 1, 2], bounds, left=np.inf))
    if failed > TUNING.failing:
        factor = min(factor, TUNING.narrowest if failed > 2 * TUNING.failing else 1)
    return float(factor)


def headroom(settings: Settings, x: Array, widths: Array, is_blind: bool, calls: int) -> float:
    """The most by which `widths` may grow, as a factor.

    A simulation may be meaningless far away, so only probes that are `is_blind`, and have had the
    `calls` to see something, may widen without end. Within bounds they stay near the usual scale,
    and come back to it if chance has widened them: a faint peak is lost between wider probes.
    """
    box, scale = settings.box, settings.scale
    if comes_back := is_blind and box.ranged[box.free].all():
        ceiling = np.maximum(np.maximum(box.guess_scale(settings.x0), scale), settings.least_width)
    elif is_blind and calls >= TUNING.patience and not settings.constraints:
        return np.inf
    else:
        ceiling = np.maximum(TUNING.widest * scale, 2 * np.abs(x - settings.x0))
    return max(geometric_mean(ceiling[widths > 0] / widths[widths > 0]), 0 if comes_back else 1)


def whitening(curvature: Array, sweeps: float) -> Array:
    """For each axis, the factor that narrows the probes if it is steep, and widens them if not.

    `sweeps` is the new data, in sweeps of the directions.
    """
    return (curvature / geometric_mean(curvature)) ** (-TUNING.whitening * min(1, sweeps))


def resize(frame: Frame | DiagonalFrame, factor: float, settings: Settings, x: Array) -> float:
    """Apply `factor` as far as the bounds and float64 allow, and give the mean factor that came."""
    box, scale = settings.box, settings.scale
    # A variable's reach over its typical move. With one variable a probe, they are the same.
    dilution = 1.0 if settings.method == "fdsa" else frame.dimension**0.5
    room = np.minimum(np.where(box.free, box.high - box.low, np.inf) / 2, settings.most_width)
    if isinstance(frame, DiagonalFrame):  # only a fit can allow for a probe that is clipped
        room = np.minimum(room, np.maximum(np.minimum(x - box.low, box.high - x), scale / 2))
        # Once many variables have no more room, wider probes would only lose their learnt shape.
        spare = (dilution * room)[frame.reach > 0] / frame.reach[frame.reach > 0]
        factor = min(factor, max(1, np.quantile(spare, 1 - TUNING.bulk_share, method="lower")))
    least = FINEST * (np.abs(x) + FINEST * scale) + dilution * settings.least_width
    frame.stretch(factor)
    return factor * frame.confine(
        least, np.clip(dilution * room, least, scale / FINEST**0.5 + least)
    )
