"""Optimization and root finding for functions that can only be measured with noise."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from . import plot, problems, theory
from ._frontends.functions import minimize_fdsa, minimize_spsa, root_robbins_monro
from ._frontends.methods import fdsa, robbins_monro, spsa
from ._frontends.optimizer import Optimizer
from ._frontends.squares import least_squares
from ._options.outputs import Measurement
from ._regions.outcomes import OutcomeConstraint
from ._regions.schedules import Truncation
from ._studies.compare import compare
from ._studies.replicate import replicate
from ._studies.tune import tune_gains

if TYPE_CHECKING:
    from ._search.estimator import SPSASearchCV
    from ._studies.estimator import GainEstimator

__version__ = "0.2.0"

__all__ = [
    "GainEstimator",
    "Measurement",
    "Optimizer",
    "OutcomeConstraint",
    "SPSASearchCV",
    "Truncation",
    "compare",
    "fdsa",
    "least_squares",
    "minimize_fdsa",
    "minimize_spsa",
    "plot",
    "problems",
    "replicate",
    "robbins_monro",
    "root_robbins_monro",
    "spsa",
    "theory",
    "tune_gains",
]


# These load on first use, as scikit-learn is slow to import.
_ESTIMATORS = {"GainEstimator": "._studies.estimator", "SPSASearchCV": "._search.estimator"}


def __getattr__(name: str) -> Any:
    if name in _ESTIMATORS:
        return getattr(_import_module(_ESTIMATORS[name], __name__), name)
    raise AttributeError(f"module 'stochopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
