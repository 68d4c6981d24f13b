"""The runs in `checkpoints/2/runs.zip`: each kind of job, saved at each stage of a run.

``python -m tests.frozen FILE`` writes such an archive with the installed release. An archive that
is in the repository must never be made anew.
"""

import io
import sys
import tempfile
import zipfile
from itertools import count, product
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

import stochopt
from stochopt import Measurement, Optimizer, OutcomeConstraint

from .helpers import bowl, slope


def named(x, rng):
    return bowl(np.r_[x["a"], x["b"]], rng)


def residuals(x, rng):
    return np.r_[x - 1, x.sum() - x.size] + 0.01 * rng.normal(size=x.size + 1)


def limited(x, rng):
    return Measurement(bowl(x - 1, rng), outcomes=rng.normal(x.mean(), 0.01))


def with_error(x, rng):
    return Measurement(bowl(x, rng), 0.01)


def duel(first, second, rng):
    return bowl(first, rng) - bowl(second, rng)


def failing(x, rng):
    return np.nan if rng.random() < 0.1 else -bowl(x, rng)


FEW, GRID = np.array([0.0, 0.5, 0.2]), np.indices((3, 3, 3)).reshape(3, -1) * 0.8
EARLIER = {"x": GRID.T, "fun": ((GRID - 1) ** 2).sum(0)}
# The objective, the method, the start and the options. Each solution is all ones.
JOBS = {
    "loss": (bowl, "spsa", FEW, {"history": True}),
    "crn": (bowl, "spsa", FEW, {"crn": True, "replications": 2, "maxfev": 400}),
    "fdsa": (bowl, "fdsa", FEW, {"constraints": LinearConstraint(np.ones(3), ub=4)}),
    "named": (named, "spsa", {"a": 0.0, "b": [0.5, 0.2]}, {}),
    "whole": (bowl, "spsa", FEW, {"integrality": [1, 0, 0], "bounds": Bounds(-3, 4)}),
    "logarithmic": (bowl, "spsa", np.full(2, 0.3), {"bounds": Bounds(1e-3, 10)}),
    "failing": (failing, "spsa", FEW, {"maximize": True}),
    "warm": (bowl, "spsa", FEW, {"warm_start": EARLIER}),
    "tol": (bowl, "spsa", FEW, {"tol": 1e-5}),
    "stderr": (with_error, "spsa", FEW, {}),
    "duel": (duel, "spsa", FEW, {"pairwise": True}),
    "limit": (limited, "spsa", FEW, {"constraints": OutcomeConstraint(ub=1)}),
    "root": (slope, "robbins_monro", FEW, {}),
    "squares": (residuals, "least_squares", FEW, {"history": True}),
    "many-loss": (bowl, "spsa", np.zeros(129), {"maxfev": 900}),
    "many-root": (slope, "robbins_monro", np.zeros(53), {}),
    "textbook": (bowl, "spsa", FEW, {"a": 0.2, "c": 0.5, "average": True}),
    "textbook-duel": (duel, "fdsa", FEW, {"pairwise": True, "a": 0.3, "c": 0.3}),
    "textbook-root": (slope, "robbins_monro", FEW, {"rule": "textbook"}),
}
# A batch is out; half of it is told; the final calls are out; the run is over.
STAGES = ("waiting", "half-told", "final", "done")
CASES = [
    (job, stage)
    for job, stage in product(JOBS, STAGES)
    if stage == "half-told" or not job.startswith("many")  # their files are large
]
FIELDS = ("x", "x_stderr", "fun", "fun_stderr", "nit", "nfev", "nfail", "status")


def flat(x):
    if isinstance(x, list):
        return np.array([flat(point) for point in x])
    return np.r_[x["a"], x["b"]] if isinstance(x, dict) else x


def values_of(job, batch):
    fun, _, _, options = JOBS[job]
    points = batch.points if options.get("pairwise") else [[x] for x in batch.points]
    return [fun(*x, np.random.default_rng(s)) for x, s in zip(points, batch.seeds, strict=True)]


def by_gradient(path, jac=slope):
    """The one job that no `Optimizer` serves."""
    options = {"maxfev": 200, "rng": 0, "checkpoint": path}
    return minimize(bowl, FEW, jac=jac, method=stochopt.robbins_monro, options=options)


def _interrupted_gradient(path):
    calls = count()

    def jac(x, rng):
        if next(calls) == 63:
            raise KeyboardInterrupt
        return slope(x, rng)

    try:
        by_gradient(path, jac)
    except KeyboardInterrupt:
        return path


def _run_up_to(job, stage, seed):
    _, method, x0, options = JOBS[job]
    optimizer = Optimizer(x0, method, **{"maxfev": 200, "rng": seed, **options})
    while not optimizer.done:
        batch, so_far = optimizer.ask(), optimizer.result()
        is_final = so_far.nfev > 190 and not np.ptp(flat(batch.points), axis=0).any()
        if (stage == "final" and is_final) or (stage in STAGES[:2] and so_far.nfev >= 60):
            break
        optimizer.tell(values_of(job, batch))
    if stage == "half-told" and (half := len(batch) // 2):
        optimizer.tell(values_of(job, batch)[:half], ids=batch.ids[:half])
    return optimizer


def write(target):
    with (
        zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive,
        tempfile.TemporaryDirectory() as folder,
    ):
        archive.write(_interrupted_gradient(Path(folder, "gradient")), "gradient.run")
        for seed, (job, stage) in enumerate(CASES):
            optimizer = _run_up_to(job, stage, seed)
            optimizer.save(Path(folder, "run"))
            facts = {field: flat(optimizer.result()[field]) for field in FIELDS}
            if not optimizer.done:
                batch = optimizer.ask()
                facts |= {"points": flat(batch.points), "seeds": batch.seeds, "ids": batch.ids}
            np.savez(buffer := io.BytesIO(), **facts)
            archive.write(Path(folder, "run"), f"{job}-{stage}.run")
            archive.writestr(f"{job}-{stage}.facts", buffer.getvalue())


if __name__ == "__main__":
    write(sys.argv[1])
