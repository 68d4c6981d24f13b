"""The runs in `checkpoints/*/waiting.zip`, which a release saved between `ask` and `tell`.

``python -m tests.waiting FILE`` writes such an archive with the installed release. An archive that
is in the repository must never be made anew.
"""

import io
import sys
import tempfile
import zipfile
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import stochopt

from .helpers import answer, bowl, slope

# The method, the variables, the calls before the save, and the options.
RULES = {
    "fitted-spsa": ("spsa", 3, 60, {"crn": True, "history": True}),
    "fitted-fdsa": ("fdsa", 3, 60, {"replications": 2}),
    "fitted-root": ("robbins_monro", 3, 120, {"history": True}),
    "swept-loss": ("spsa", 131, 100, {}),
    "swept-root": ("robbins_monro", 53, 40, {}),
    "pilot": ("spsa", 3, 1, {"rule": "textbook"}),
    "textbook-spsa": ("spsa", 3, 30, {"a": 0.2, "c": 0.3, "crn": True, "replications": 2}),
    "textbook-fdsa": ("fdsa", 3, 28, {"a": 0.3, "c": 0.1, "batch_size": 4}),
    "textbook-root": ("robbins_monro", 3, 30, {"a": 0.3, "history": True}),
    "final": ("spsa", 3, 390, {"batch_size": 4, "a": 0.2, "c": 0.3, "average": True}),
}
OTHERS = {
    "first": ("spsa", 2, 0, {}),
    "repeats": ("spsa", 2, 6500, {"maxfev": 9000}),
    "last-round": ("spsa", 2, 24, {"maxfev": 41}),
    "default-budget": ("spsa", 2, 960, {"maxfev": None}),
    "maxiter": ("spsa", 40, 50, {"maxfev": None, "maxiter": 40}),
    "batch": ("spsa", 2, 60, {"batch_size": 20, "perturbation": "double_triangular"}),
    "adaptive-final": ("robbins_monro", 2, 392, {}),
    "swept-fdsa": ("fdsa", 131, 100, {"maxfev": 1200}),
    "split": ("spsa", 3, 30, {"a": 0.2, "c": [0.1, 0.2, 0.3], "perturbation": "split_uniform"}),
    "inverse": ("spsa", 3, 90, {"average": True, "perturbation": "inverse_split_uniform"}),
    "own": ("spsa", 3, 30, {"a": 0.2, "c": lambda k: 1 / k, "perturbation": stats.uniform(1, 1)}),
    "sweeps": ("fdsa", 2, 30, {"a": 0.3, "c": 0.1, "batch_size": 12}),
    "scaled": ("robbins_monro", 2, 90, {"scaled": True, "average": True, "batch_size": 4}),
    "root-pilot": ("robbins_monro", 2, 1, {"rule": "textbook"}),
}


def regions(size):
    """Each holds the solution, which is all ones."""
    ones = np.ones(size)
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1.2 * size, keep_feasible=True)
    return {
        "free": {},
        "box": {"bounds": Bounds(np.r_[1, -ones[1:]], np.r_[1, 1.2 * ones[1:]])},
        "plane": {"constraints": LinearConstraint(ones, size, size)},
        "kept": {"constraints": LinearConstraint(ones, ub=1.1 * size, keep_feasible=True)},
        "curved": {"constraints": ball},
        "whole": {"integrality": np.arange(size) < 2, "bounds": Bounds(-3, 4)},
        "whole-plane": {
            "integrality": np.arange(size) < 3,
            "constraints": LinearConstraint(3.0 * (np.arange(size) < 3), 9, 9),
        },
        "ball": {"bound_schedule": 0.6 * size**0.5},
        "restarts": {"bound_schedule": stochopt.Truncation(0.5 * size**0.5)},
    }


def cases():
    table = dict(OTHERS)
    for (rule, (*setup, options)), region in product(RULES.items(), regions(3)):
        table[f"{rule}-{region}"] = (*setup, options | regions(setup[1])[region])
    return table


def callables(options):
    """What `Optimizer.load` must be given again."""
    return {
        name: value
        for name, value in options.items()
        if callable(value) or isinstance(value, NonlinearConstraint) or hasattr(value, "ppf")
    }


def objective(method):
    return slope if method == "robbins_monro" else bowl


def write(target):
    with (
        zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive,
        tempfile.TemporaryDirectory() as folder,
    ):
        for seed, (name, (method, size, calls, options)) in enumerate(cases().items()):
            x0 = np.r_[1, np.linspace(-0.4, 0.3, size - 1)]
            optimizer = stochopt.Optimizer(x0, method, **{"maxfev": 400, "rng": seed, **options})
            while optimizer.result().nfev < calls:
                optimizer.tell(answer(optimizer.ask(), objective(method)))
            batch, before = optimizer.ask(), optimizer.result()
            optimizer.save(Path(folder, "run"))
            optimizer.tell(answer(batch, objective(method)))
            facts = {"points": batch.points, "seeds": batch.seeds, "next_x": optimizer.result().x}
            facts |= {field: before[field] for field in ("x", "x_stderr", "nit", "nfev")}
            facts |= {f"history_{k}": v for k, v in before.get("history", {}).items()}
            np.savez(buffer := io.BytesIO(), **facts)
            archive.write(Path(folder, "run"), f"{name}.run")
            archive.writestr(f"{name}.facts", buffer.getvalue())


if __name__ == "__main__":
    write(sys.argv[1])
