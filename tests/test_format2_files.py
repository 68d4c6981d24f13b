"""Files that the release with format 2 wrote. None of them may ever be made anew."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stochopt import Optimizer
from stochopt._storage import file

from . import frozen

ARCHIVE = Path(__file__).parent / "checkpoints" / "2" / "runs.zip"
every_case = pytest.mark.parametrize(("job", "stage"), frozen.CASES)


def extracted(name, folder):
    with zipfile.ZipFile(ARCHIVE) as archive:
        return Path(archive.extract(name, folder))


def opened(job, stage, folder):
    """The run, and what the release said of it."""
    path, facts = (extracted(f"{job}-{stage}.{part}", folder) for part in ("run", "facts"))
    with np.load(facts) as arrays:
        return Optimizer.load(path), dict(arrays)


@every_case
def test_it_opens_whole(job, stage, tmp_path):
    optimizer, facts = opened(job, stage, tmp_path)
    result, is_searching = optimizer.result(), stage in frozen.STAGES[:2]
    for field in frozen.FIELDS:
        if field != "x_stderr" or not is_searching:  # that comes from today's fit
            assert_allclose(frozen.flat(result[field]), facts[field], rtol=1e-12, err_msg=field)
    optimizer.save(tmp_path / "again")
    before, after = (file.read(tmp_path / name) for name in (f"{job}-{stage}.run", "again"))
    for name in before:
        if name.startswith(("run.", "open.", "problem.")):
            today = name.replace("integrality", "granularity")
            assert_array_equal(after[today], before[name], err_msg=name)
    if stage != "done":
        batch = optimizer.ask()
        assert_array_equal(frozen.flat(batch.points), facts["points"])
        assert_array_equal([batch.seeds, batch.ids], [facts["seeds"], facts["ids"]])


@pytest.mark.parametrize(("job", "stage"), [c for c in frozen.CASES if c[1] != "done"])
def test_it_goes_on_to_the_solution(job, stage, tmp_path):
    optimizer, _ = opened(job, stage, tmp_path)
    while not optimizer.done:
        optimizer.tell(frozen.values_of(job, optimizer.ask()))
    result = optimizer.result()
    assert result.success
    # From over 0.4. With many variables the budget holds only three sweeps.
    assert np.mean((frozen.flat(result.x) - 1) ** 2) < (0.05 if job == "many-loss" else 1e-3)


def test_an_interrupted_descent_by_gradient_goes_on(tmp_path):
    calls = []

    def jac(x, rng):
        calls.append(x)
        return frozen.slope(x, rng)

    with pytest.warns(UserWarning, match="taken up"):
        result = frozen.by_gradient(extracted("gradient.run", tmp_path), jac)
    assert len(calls) == result.njev - 63
    assert_allclose(result.x, 1, atol=0.01)
