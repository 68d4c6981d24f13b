"""Files that a release wrote. None of them may ever be made anew."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stochopt import Optimizer
from stochopt._regions.constraints import excess
from stochopt._regions.lattice import Lattice

from . import waiting
from .helpers import answer, bowl, finish, slope

FIRST = Path(__file__).parent / "checkpoints" / "1"
CASES = waiting.cases()
FINISHED = json.loads((FIRST / "finished.json").read_text())


def unpacked(name, folder):
    """The path of a waiting run, and what the release said of it."""
    with zipfile.ZipFile(FIRST / "waiting.zip") as archive:
        facts = dict(np.load(io.BytesIO(archive.read(f"{name}.facts"))))
        return Path(archive.extract(f"{name}.run", folder)), facts


@pytest.fixture
def searches(monkeypatch):
    """The arguments and the answer of each integer program that is solved."""
    solved, search = [], Lattice._search

    def recorded(lattice, rows, x, scale):
        solved.append((rows, x, scale, point := search(lattice, rows, x, scale)))
        return point

    monkeypatch.setattr(Lattice, "_search", recorded)
    return solved


def are_tied(ours, theirs, searches):
    """Whether both solve the program that gave ours. Rounding then chooses between them."""
    return any(
        np.array_equal(found, ours)
        and np.isclose(np.sum(abs(ours - x) / scale), np.sum(abs(theirs - x) / scale), rtol=1e-9)
        and excess(rows, theirs).max() < 1e-9
        for rows, x, scale, found in searches
    )


@pytest.mark.parametrize("name", CASES)
def test_a_waiting_batch_keeps_its_points_and_seeds(name, tmp_path, searches):
    (method, _, _, options), (path, facts) = CASES[name], unpacked(name, tmp_path)
    optimizer = Optimizer.load(path, **waiting.callables(options))
    before, batch = optimizer.result(), optimizer.ask()
    # SLSQP's projections differ in their last digits between versions of SciPy.
    atol = 1e-4 if "curved" in name else 1e-9
    pairs = zip(batch.points, facts["points"], strict=True)
    differing = [pair for pair in pairs if not np.allclose(*pair, atol=atol, rtol=0)]
    assert all(are_tied(*pair, searches) for pair in differing), differing
    assert_array_equal(batch.seeds, facts["seeds"])
    for field in ("x", "nit", "nfev"):
        assert_allclose(before[field], facts[field], atol=atol, rtol=0)
    for column, values in before.get("history", {}).items():
        assert_array_equal(values, facts[f"history_{column}"])
    optimizer.tell(answer(batch, waiting.objective(method)))
    if before.rule == "textbook" and not differing:
        assert_allclose(optimizer.result().x, facts["next_x"], atol=10 * atol, rtol=0)


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_keeps_its_result(name, tmp_path):
    result = Optimizer.load(shutil.copy(FIRST / f"{name}.npz", tmp_path)).result()
    for field, value in FINISHED[name].items():
        if (name, field) != ("finished-average", "x_stderr"):
            assert_allclose(result[field], value, rtol=1e-6, err_msg=field)


def test_errors_that_the_file_never_held_are_fitted_to_its_measurements(tmp_path):
    result = Optimizer.load(shutil.copy(FIRST / "finished-average.npz", tmp_path)).result()
    assert (np.abs(result.x - 1) < 1.96 * result.x_stderr).all()
    assert (result.x_stderr < 2 * np.array(FINISHED["finished-average"]["x_stderr"])).all()


HALFWAY = [path for path in sorted(FIRST.glob("*.npz")) if path.stem not in FINISHED]


@pytest.mark.parametrize("stored", HALFWAY, ids=lambda path: path.stem)
def test_a_run_that_was_saved_halfway_goes_on(stored, tmp_path):
    with zipfile.ZipFile(path := shutil.copy(stored, tmp_path)) as archive:
        scalars = json.loads(archive.read("header.json"))["scalars"]
    optimizer = Optimizer.load(path)
    assert optimizer.result().nfev == scalars["state.nfev"] > 0
    result = finish(optimizer, slope if scalars["problem.measure"] == "residual" else bowl)
    assert result.success
    assert np.mean((result.x - 1) ** 2) < 0.01  # from 1


def test_old_measurements_carry_over(tmp_path):
    result = Optimizer.load(unpacked("fitted-spsa-box", tmp_path)[0]).result()
    x, fun = result.measurements["x"], result.measurements["fun"]
    assert len(x) == result.nfev
    assert_allclose(fun, ((x - 1) ** 2).sum(1), atol=0.05)  # five times the noise


def test_a_migrated_batch_survives_another_save(tmp_path):
    path, facts = unpacked("textbook-fdsa-whole", tmp_path)
    Optimizer.load(path).save(path)
    batch = Optimizer.load(path).ask()
    assert_array_equal(batch.points, facts["points"])
    assert_array_equal(batch.seeds, facts["seeds"])
