"""Earlier measurements are matched to the variables by name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from stochopt import minimize_spsa, root_robbins_monro

START, SWAPPED = {"a": 0.0, "b": np.zeros(2)}, {"b": np.zeros(2), "a": 0.0}


def residuals(p, rng):
    return {
        "a": p["a"] - 3 + 0.01 * rng.normal(),
        "b": p["b"] - [-2, 1] + 0.01 * rng.normal(size=2),
    }


def loss(p, rng):
    return (p["a"] - 3) ** 2 + np.sum((p["b"] - [-2, 1]) ** 2) + 0.01 * rng.normal()


@pytest.fixture(scope="module")
def earlier():
    return minimize_spsa(loss, START, maxfev=120, history=True, rng=0).measurements


def assert_solved(result):
    assert_allclose([result.x["a"], *result.x["b"]], [3, -2, 1], atol=0.1)


def test_names_in_another_order(earlier):
    assert earlier["names"] == ["a", "b[0]", "b[1]"]
    assert_solved(minimize_spsa(loss, SWAPPED, warm_start=earlier, maxfev=12, rng=1))


def test_the_residuals_of_a_root_go_with_their_variables():
    first = root_robbins_monro(residuals, START, maxfev=60, history=True, rng=0)
    options = {"warm_start": first.measurements, "maxfev": 12, "rng": 1}
    assert_solved(root_robbins_monro(residuals, SWAPPED, **options))


def test_the_names_outlast_a_file(earlier, tmp_path):
    np.savez(path := tmp_path / "calls.npz", **earlier)
    with np.load(path) as stored:
        assert_solved(minimize_spsa(loss, SWAPPED, warm_start=stored, maxfev=12, rng=1))


@pytest.mark.parametrize(
    ("x0", "odd"), [({"c": 0, "b": [0, 0]}, "a"), ({"b": [0, 0]}, "a"), (START | {"c": 0}, "c")]
)
def test_other_names_are_refused(earlier, x0, odd):
    with pytest.raises(ValueError, match=f"differ in '{odd}'"):
        minimize_spsa(loss, x0, warm_start=earlier)


def test_without_names_the_columns_go_by_position(earlier):
    unnamed = {key: earlier[key] for key in earlier.keys() - {"names"}}
    one, other = (
        minimize_spsa(loss, START, warm_start=own, maxfev=12, rng=1) for own in (earlier, unnamed)
    )
    assert_equal(one.x, other.x)
