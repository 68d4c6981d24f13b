"""What do these points and outputs say? Data go in and a posterior comes out.

Nothing here knows the kind of job, the options or the run.
"""

from .covariance import Whitening, covariance, fill_gaps, latest_repeats
from .fit import Block, Fit
from .frame import DiagonalFrame, Frame
from .noise import repeat_variances
from .pairs import Pairs
from .polynomial import PolynomialModel
from .rare import has_wild_tail, sort_events, tail_excess
from .terms import Terms

__all__ = [
    "Block",
    "DiagonalFrame",
    "Fit",
    "Frame",
    "Pairs",
    "PolynomialModel",
    "Terms",
    "Whitening",
    "covariance",
    "fill_gaps",
    "has_wild_tail",
    "latest_repeats",
    "repeat_variances",
    "sort_events",
    "tail_excess",
]
