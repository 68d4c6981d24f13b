"""Minimize a simulated queue's cost with no gains, beside Nelder-Mead."""

import numpy as np
from scipy.optimize import minimize

import stochopt

CALLS = 2000
queue = stochopt.problems.queue()
noise = np.random.default_rng(0)

ours = minimize(
    queue.fun,
    queue.x0,
    method=stochopt.spsa,
    bounds=queue.bounds,
    options={"maxfev": CALLS, "rng": 0},
)
theirs = minimize(
    queue.fun,
    queue.x0,
    (noise,),
    method="Nelder-Mead",
    bounds=queue.bounds,
    options={"maxfev": CALLS},
)

print(f"Mean service time of an M/M/1 queue, from at most {CALLS} simulations\n")
print(f"{'':15}{'x':>8}{'+-':>8}{'true cost':>11}   reported cost")
for name, x, error, reported in [
    (
        "stochopt.spsa",
        ours.x,
        f"{ours.x_stderr[0]:.4f}",
        f"{ours.fun:.2f} +- {ours.fun_stderr:.2f}",
    ),
    ("Nelder-Mead", theirs.x, "", f"{theirs.fun:.2f}"),
    ("optimum", queue.x_opt, "", ""),
]:
    print(f"{name:15}{x[0]:8.4f}{error:>8}{queue.loss(x):11.4f}   {reported}")
print(f"\nstochopt.spsa: {ours.message}")
