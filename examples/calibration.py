"""Calibrate a simulation to more moments than it has parameters.

A population grows by Ricker's law with random shocks. Find the growth rate and the size of the
shocks at which its spread, its skew and two autocorrelations come nearest to the observed ones.
"""

import numpy as np

import stochopt

YEARS = 200
OBSERVED = np.array([0.25, 0.60, 0.40, 0.15])
UNITS = np.array([0.02, 0.20, 0.07, 0.08])  # how well each is known, so that they count alike


def mismatch(x: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    sizes = [1.0]
    for luck in rng.normal(0, x["shock"], YEARS).tolist():
        sizes.append(sizes[-1] * np.exp(x["growth"] * (1 - sizes[-1]) + luck))
    z = (np.array(sizes) - np.mean(sizes)) / np.std(sizes)
    moments = np.std(sizes), np.mean(z**3), np.mean(z[1:] * z[:-1]), np.mean(z[2:] * z[:-2])
    return (moments - OBSERVED) / UNITS


result = stochopt.least_squares(
    mismatch,
    {"growth": 1.5, "shock": 0.1},
    bounds={"growth": (0.1, 1.9), "shock": (0.01, 0.6)},
    tol=0.01,
    max_nfev=4000,
    rng=0,
)
for name, value in result.x.items():
    print(f"{name:9} {value:.3f} +- {result.x_stderr[name]:.3f}")
print(f"mismatch  {result.fun.round(2)} +- {result.fun_stderr.round(2)}")
print(f"{result.message} ({result.nfev} calls)")
