"""`SPSASearchCV` beside `RandomizedSearchCV`, on the same input."""

import pytest
from scipy.stats import uniform
from sklearn.model_selection import RandomizedSearchCV

from .searches import FITS, ROWS, Known, search


def randomized(space, model=None, **options):
    options = {"n_iter": 1, "random_state": 0} | options
    return RandomizedSearchCV(model or Known(), space, **options).fit(ROWS)


class Drawn:
    def __init__(self, draw):
        self.draw = draw

    def rvs(self, random_state):
        return self.draw(random_state)


@pytest.mark.parametrize(
    ("name", "given", "best"),
    [
        ("depth", Drawn(lambda state: state.randint(5, 9)), 7),
        ("rate", Drawn(lambda state: 10 ** state.uniform(-3, -1)), pytest.approx(0.01, rel=0.5)),
        ("kind", Drawn(lambda state: "abc"[state.randint(3)]), "b"),
        ("kind", Drawn(lambda state: [[1], "b"][state.randint(2)]), "b"),
        ("rate", uniform(1, 0), 1),
    ],
)
def test_whatever_has_rvs_is_a_distribution(name, given, best):
    theirs, ours = randomized({name: given}, n_iter=9, cv=2), search({name: given}, max_fits=30)
    assert ours.best_params_ == {name: best}
    kinds = [{type(own[name]) for own in found.cv_results_["params"]} for found in (ours, theirs)]
    assert kinds[0] == kinds[1]


def test_a_distribution_that_cannot_be_drawn_from_is_refused():
    with pytest.raises(ValueError, match="Domain error"):
        randomized({"rate": uniform(1, -1)})
    with pytest.raises(ValueError, match=r"param_distributions\['rate'\].*Domain error"):
        search({"rate": uniform(1, -1)})
    assert not FITS
