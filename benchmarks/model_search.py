"""`SPSASearchCV` beside other searches. Each choice is judged on fresh splits or unseen rows."""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import loguniform, randint, sem, uniform
from sklearn import datasets, model_selection
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.decomposition import PCA
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestClassifier
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, scale
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier

from stochopt import SPSASearchCV
from stochopt._search import budget, race, stages
from stochopt._search.race import Race

FOLDS, FEW, MANY, JUDGING_SPLITS = 5, 60, 180, 30
SEEN_ROWS, ALL_ROWS = 400, 5400  # of a held-out job


@dataclass(frozen=True)
class Job:
    model: BaseEstimator
    space: dict
    X: np.ndarray
    y: np.ndarray

    def score(self, params: dict, cv: object) -> float:
        model = clone(self.model).set_params(**params)
        return model_selection.cross_val_score(model, self.X, self.y, cv=cv).mean()

    def splitter(self, kind: str, count: int, seed: int, **options: object) -> object:
        make = getattr(model_selection, "Stratified" * is_classifier(self.model) + kind)
        return make(count, random_state=seed, **options)

    def folds(self, seed: int) -> object:
        return self.splitter("KFold", FOLDS, seed, shuffle=True)

    def judge(self, params: dict, seed: int) -> float:
        """Each seed has splits of its own, so that their luck is part of the standard error."""
        splits = self.splitter("ShuffleSplit", JUDGING_SPLITS, 10**6 + seed, test_size=0.2)
        return self.score(params, splits)


@dataclass(frozen=True)
class HeldOutJob(Job):
    unseen: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, model: BaseEstimator, space: dict, data: tuple, seed: int) -> HeldOutJob:
        X, unseen_X, y, unseen_y = model_selection.train_test_split(
            *data, train_size=SEEN_ROWS, random_state=seed
        )
        return cls(model, space, X, y, (unseen_X, unseen_y))

    def judge(self, params: dict, seed: int) -> float:
        return clone(self.model).set_params(**params).fit(self.X, self.y).score(*self.unseen)


def held_out_jobs(seed: int) -> dict[str, Job]:
    """These only judge the search: tune nothing on them. Each seed has rows of its own."""
    components = {
        "pca__n_components": randint(2, 61),
        "pca__whiten": [False, True],
        "logisticregression__C": loguniform(1e-4, 1e3),
    }
    ridge = {
        "alpha": loguniform(1e-6, 1e2),
        "gamma": loguniform(1e-4, 1e2),
        "kernel": ["rbf", "laplacian"],
    }
    forest = {
        "max_features": uniform(0.05, 0.95),
        "max_samples": uniform(0.1, 0.9),
        "min_samples_leaf": randint(1, 30),
        "criterion": ["gini", "entropy"],
    }
    network = {
        "hidden_layer_sizes": randint(2, 65),
        "learning_rate_init": loguniform(1e-4, 1),
        "alpha": loguniform(1e-5, 10),
        "activation": ["relu", "tanh"],
    }
    digits, labels = datasets.load_digits(return_X_y=True)
    parts = {
        "PCA and logistic regression, digits": (
            make_pipeline(PCA(random_state=0), LogisticRegression(max_iter=50)),
            components,
            (digits / 16, labels),
        ),
        "kernel ridge, Friedman 3": (
            KernelRidge(),
            ridge,
            map(scale, datasets.make_friedman3(ALL_ROWS, noise=0.1, random_state=seed)),
        ),
        "random forest, generated classes": (
            RandomForestClassifier(10, random_state=0),
            forest,
            datasets.make_classification(ALL_ROWS, 15, n_informative=6, random_state=seed),
        ),
        "neural network, Friedman 2": (
            MLPRegressor(max_iter=30, random_state=0),
            network,
            map(scale, datasets.make_friedman2(ALL_ROWS, noise=100, random_state=seed)),
        ),
    }
    return {name: HeldOutJob.of(*own, seed) for name, own in parts.items()}


def development_jobs(seed: int) -> dict[str, Job]:
    """The search was tuned on these. They are the same for all seeds."""
    digits, cancer, diabetes = (
        load(return_X_y=True)
        for load in (datasets.load_digits, datasets.load_breast_cancer, datasets.load_diabetes)
    )
    kernel = {"C": loguniform(1e-3, 1e4), "gamma": loguniform(1e-6, 10)}
    boosting = {
        "learning_rate": loguniform(0.01, 1),
        "max_leaf_nodes": randint(2, 17),
        "min_samples_leaf": randint(2, 80),
        "l2_regularization": loguniform(1e-2, 1e2),
        "max_features": uniform(0.1, 0.9),
    }
    tree = {
        "max_depth": randint(1, 16),
        "min_samples_leaf": randint(1, 40),
        "ccp_alpha": loguniform(1e-5, 0.1),
        "criterion": ["gini", "entropy"],
    }
    net = {"alpha": loguniform(1e-4, 10), "l1_ratio": uniform(0.05, 0.95)}
    neighbours = {"n_neighbors": randint(1, 80), "weights": ["uniform", "distance"], "p": [1, 2]}
    squares = scale(PolynomialFeatures(2, include_bias=False).fit_transform(diabetes[0]))
    return {
        "SVM, digits": Job(SVC(), kernel, digits[0][:500], digits[1][:500]),
        "SVM, breast cancer": Job(SVC(), kernel, scale(cancer[0]), cancer[1]),
        "SVR, diabetes": Job(
            SVR(max_iter=10**5), kernel | {"epsilon": loguniform(1e-2, 2)}, *map(scale, diabetes)
        ),
        "boosting, Friedman 1": Job(
            HistGradientBoostingRegressor(max_iter=30, max_bins=32, random_state=0),
            boosting,
            *datasets.make_friedman1(400, noise=1, random_state=0),
        ),
        "tree, digits": Job(
            DecisionTreeClassifier(random_state=0), tree, digits[0][:900], digits[1][:900]
        ),
        "elastic net, diabetes": Job(ElasticNet(max_iter=300), net, squares, scale(diabetes[1])),
        "neighbours, breast cancer": Job(
            KNeighborsClassifier(), neighbours, scale(cancer[0]), cancer[1]
        ),
    }


def ours(job: Job, seed: int) -> list[dict]:
    search = SPSASearchCV(job.model, job.space, max_fits=FEW, refit=False, random_state=seed)
    return [search.fit(job.X, job.y).best_params_]


def spsa_alone(job: Job, seed: int) -> list[dict]:
    """Ours with the adaptive rule's model in place of the Gaussian process.

    The first heat stays, to find a start and settle the choices. SPSA gets all other fits.
    """
    final = budget.FEWEST_FINAL
    first = (FEW - final) // 4

    def winner(self: Race) -> object:
        return self._tried[np.nanargmax(self._scores)]

    with (
        patch.object(Race, "leader", winner),
        patch.object(Race, "without_effect", return_value=[]),
        patch.object(budget.Budget, "for_spsa", FEW - final - first),
        patch.multiple(stages, FEWEST_FOR_SPSA=0, widest_heat=lambda *_: first),
        patch.object(race, "widest_heat", return_value=first),
    ):
        return ours(job, seed)


def best_so_far(params: list[dict], scores: list[float]) -> list[dict]:
    """A shorter search would have tried just the first candidates of the longer."""
    return [params[np.nanargmax(scores[: fits // FOLDS])] for fits in (FEW, MANY)]


def randomized(job: Job, seed: int) -> list[dict]:
    search = model_selection.RandomizedSearchCV(
        job.model,
        job.space,
        n_iter=MANY // FOLDS,
        cv=job.folds(seed),
        refit=False,
        random_state=seed,
    )
    table = search.fit(job.X, job.y).cv_results_
    return best_so_far(table["params"], table["mean_test_score"])


def suggest(trial: object, name: str, values: object) -> object:
    if isinstance(values, list):
        return trial.suggest_categorical(name, values)
    if values.dist.name == "randint":
        return trial.suggest_int(name, *map(int, values.support()))
    return trial.suggest_float(name, *values.support(), log=values.dist.name == "loguniform")


def tpe(job: Job, seed: int) -> list[dict]:
    import optuna

    def objective(trial: optuna.Trial) -> float:
        return job.score(
            {n: suggest(trial, n, own) for n, own in job.space.items()}, job.folds(seed)
        )

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, MANY // FOLDS)
    return best_so_far([t.params for t in study.trials], [t.value for t in study.trials])


def halving(job: Job, seed: int) -> list[dict]:
    # Here, as each worker process must enable it for itself.
    from sklearn.experimental import enable_halving_search_cv  # noqa: F401

    search = model_selection.HalvingRandomSearchCV(
        job.model,
        job.space,
        n_candidates=27,
        min_resources="exhaust",
        cv=job.folds(seed),
        refit=False,
        random_state=seed,
        return_train_score=False,
    )
    return [search.fit(job.X, job.y).best_params_]


SEARCHES = {
    ours: ["ours, 60"],
    randomized: ["random, 60", "random, 180"],
    tpe: ["TPE, 60", "TPE, 180"],
    halving: ["halving"],
}


def run(search: object, job: Job, seed: int) -> np.ndarray:
    """Rows of the score and the seconds, which a shorter search is given in proportion."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.process_time()
        choices, seconds = search(job, seed), time.process_time() - start
        scores = [job.judge(choice, seed) for choice in choices]
        return np.c_[scores, [seconds * FEW / MANY, seconds][-len(choices) :]]


def measure(make_jobs: Callable, name: str, searches: dict, seeds: int) -> np.ndarray:
    """Shape (2, columns, seeds): the scores, and the seconds."""
    tasks = product(range(seeds), searches)
    runs = Parallel(-1)(delayed(run)(own, make_jobs(seed)[name], seed) for seed, own in tasks)
    return np.concatenate(runs).reshape(seeds, -1, 2).T


def print_row(title: str, cells: Iterable[str]) -> None:
    print(f"| {title} |", " | ".join(cells), "|", flush=True)


def leads(scores: np.ndarray) -> list[str]:
    """Of the first row over each other one, with standard errors over the seeds in the columns."""
    gaps = 100 * (scores[0] - scores[1:])
    return [f"{own.mean():.2f} ± {sem(own):.2f}" for own in gaps]


def print_table(make_jobs: Callable, searches: dict, seeds: int) -> None:
    ours, *others = (name for own in searches.values() for name in own)
    print_row("job", [ours, *(f"lead over {name}" for name in others)])
    rows = []
    for name in make_jobs(0):
        rows.append(measure(make_jobs, name, searches, seeds))
        print_row(name, [f"{100 * rows[-1][0, 0].mean():.2f}", *leads(rows[-1][0])])
    scores, seconds = np.swapaxes(rows, 0, 1)
    print_row("mean", [f"{100 * scores[:, 0].mean():.2f}", *leads(scores.mean(0))])
    times = seconds.mean(2)
    print_row("time over ours", (f"{own:.1f}" for own in (times / times[:, :1]).mean(0)))


TABLES = {
    "held-out": (held_out_jobs, SEARCHES, 16),
    "development": (development_jobs, SEARCHES, 10),
    "surrogate": (development_jobs, {ours: ["ours, 60"], spsa_alone: ["SPSA alone, 60"]}, 10),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=TABLES, default="held-out")
    parser.add_argument("--seeds", type=int)
    arguments = parser.parse_args()
    make_jobs, searches, seeds = TABLES[arguments.table]
    print_table(make_jobs, searches, arguments.seeds or seeds)


if __name__ == "__main__":
    main()
