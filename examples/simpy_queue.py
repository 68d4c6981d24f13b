"""The cheapest speeds for three stations of a SimPy line that keep a service level.

Jobs arrive at rate 1 and pass through all three. More speed at a station shortens the wait
there, and at most 5% of the jobs may take longer than 6.
"""

import numpy as np
import simpy
from scipy.optimize import Bounds

import stochopt

JOBS, DUE = 60, 6.0
WORK = np.array([0.5, 1.0, 2.0])  # the mean work that a job brings to each station


def shift(speeds: np.ndarray, rng: np.random.Generator) -> stochopt.Measurement:
    # All numbers are drawn first, so that each job has the same ones whatever the speeds.
    arrivals, work = rng.exponential(size=JOBS).cumsum(), rng.exponential(WORK, (JOBS, 3))
    env, times = simpy.Environment(), []
    stations = [simpy.Resource(env) for _ in speeds]

    def job(arrival: float, durations: np.ndarray) -> object:
        yield env.timeout(arrival)
        for station, duration in zip(stations, durations, strict=True):
            with station.request() as turn:
                yield turn
                yield env.timeout(duration)
        times.append(env.now - arrival)

    for arrival, own in zip(arrivals, work, strict=True):
        env.process(job(arrival, own / speeds))
    env.run()
    return stochopt.Measurement(speeds.sum(), outcomes=[np.mean(np.array(times) > DUE)])


result = stochopt.minimize_spsa(
    shift,
    [4, 4, 4],
    bounds=Bounds(0.5, 7),
    constraints=stochopt.OutcomeConstraint(ub=0.05),
    crn=True,
    maxfev=600,
    rng=0,
)
print(f"speeds      {result.x.round(2)} +- {result.x_stderr.round(2)}")
print(f"cost        {result.fun:.2f}")
print(f"late jobs   {result.outcomes[0]:.1%} +- {result.outcomes_stderr[0]:.1%}")
print(result.message)
