"""Error bars for an averaged textbook run, from the adaptive rule's fit to its measurements."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import Array
from ..._common.threads import one_thread
from ..._options.settings import Settings
from ..._regions.region import Region
from ..adaptive.accuracy import standard_errors
from ..adaptive.frame import Frame
from ..adaptive.goals import make_goal
from ..adaptive.model import Model
from ..adaptive.pairs import Pairs
from ..adaptive.rows import View
from ..adaptive.terms import Terms
from ..archive import Archive

MOST_VARIABLES = 32
PASSES = 8  # the variances are learnt in one go, not over many rounds


def fitted_errors(archive: Archive, x: Array, settings: Settings, region: Region) -> Array:
    if archive.rows < 2:
        return np.full(x.size, np.nan)
    # A root's iterates only jitter in the end; its slope shows best in how they got there.
    telling = archive["x"][archive.rows // 2 if settings.measure == "value" else 0 :]
    spread = np.sqrt(np.mean((telling - x) ** 2, axis=(0, 1)))
    scale = np.where(spread > 0, spread * region.movable.size**0.5, settings.scale)
    frame, goal = Frame(region.tangent(scale), scale), make_goal(settings, region)
    terms = Terms(x.size, frame.dimension, settings.method == "fdsa", settings.measure != "value")
    view, pairs = (
        View(x, frame, terms),
        Pairs.of(
            archive["x"], archive["fun"][..., goal.outputs], archive["calls"], archive["shared"]
        ),
    )
    try:
        with one_thread(), np.errstate(all="ignore"):
            fit = Model(terms, goal.outputs.size).fit(pairs, view, archive.rows // 2, PASSES)
            return standard_errors(goal, fit, region, x)
    except np.linalg.LinAlgError:
        return np.full(x.size, np.nan)
