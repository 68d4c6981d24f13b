"""Estimate a time series model by the method of simulated moments, with its sampling error.

Find the ARMA(1, 1) model, y[t] = phi y[t-1] + sigma (e[t] + theta e[t-1]), whose first five
autocovariances come nearest to those of an observed series.
"""

import numpy as np
from scipy import signal

import stochopt

LENGTH, WARM_UP, LAGS = 500, 200, 5
TRUTH = {"phi": 0.8, "theta": 0.3, "sigma": 1.0}


def simulate(x: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    shocks = rng.normal(0, x["sigma"], WARM_UP + LENGTH)
    return signal.lfilter([1, x["theta"]], [1, -x["phi"]], shocks)[WARM_UP:]


def moments(series: np.ndarray) -> np.ndarray:
    return np.array([np.mean(series[lag:] * series[: LENGTH - lag]) for lag in range(LAGS)])


observed = moments(simulate(TRUTH, np.random.default_rng(1)))  # your data go here


def mismatch(x: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    return moments(simulate(x, rng)) - observed


result = stochopt.least_squares(
    mismatch,
    {"phi": 0.5, "theta": 0.0, "sigma": 0.5},
    bounds={"phi": (-0.98, 0.98), "theta": (-0.98, 0.98), "sigma": (0.01, 5)},
    weighting="optimal",
    max_nfev=2000,
    rng=0,
)

# A call simulates as long a series as the observed one, so noise_cov is also the covariance of the
# observed moments. The sandwich formula carries it over to the estimate.
weights = np.linalg.inv(result.noise_cov)  # the identity, for weighting="none"
gain = np.linalg.solve(result.jac.T @ weights @ result.jac, result.jac.T @ weights)
sampling_errors = np.sqrt(np.diag(gain @ result.noise_cov @ gain.T))

print("       truth  estimate  error: data  simulation   both")
for (name, value), sampling in zip(result.x.items(), sampling_errors, strict=True):
    simulation = result.x_stderr[name]  # more calls shrink only this one
    errors = f"{sampling:12.3f} {simulation:11.3f} {np.hypot(sampling, simulation):6.3f}"
    print(f"{name:6} {TRUTH[name]:5.2f} {value:9.3f} {errors}")
print(f"{result.message} ({result.nfev} calls)")
