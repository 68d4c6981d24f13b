"""What is better? Each goal turns a posterior into a merit, a step and an error.

Only the goals know the kind of job.
"""

from .base import Goal
from .choose import fitted_kind, make_goal

__all__ = ["Goal", "fitted_kind", "make_goal"]
