"""What do these points and outputs say? Data go in and a posterior comes out.

Nothing here knows the kind of job, the options or the run.
"""

from .design import Terms
from .fit import Fit
from .frame import DiagonalFrame, Frame
from .pairs import Pairs
from .polynomial import PolynomialModel

__all__ = ["DiagonalFrame", "Fit", "Frame", "Pairs", "PolynomialModel", "Terms"]
