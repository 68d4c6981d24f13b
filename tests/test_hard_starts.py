"""Starts, scales and noise that mislead a local search, each with an answer that is known."""

import itertools
import math
from functools import partial

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from stochopt import Optimizer, minimize_spsa

from .helpers import Recorder, bowl, cases

seeds = cases("seed", range(3), quick=(0,))
# On the opening's F statistic: 6 deviations, for four misfits that each have 2.5 variances.
MIXING_BOUND = 6**2 / (4 * 2.5)
GAIN_BOUNDS, UNSTABLE = [(0, 8), (0, 4)], [5, 2.5]


@seeds
def test_a_narrow_peak_in_wide_bounds(seed):
    def peak(x):
        return np.exp(-np.sum((x - [6, -4]) ** 2) / 64)

    result = minimize_spsa(
        lambda x, rng: peak(x) + 0.01 * rng.normal(),
        [0, 0], bounds=[(-12_500, 12_500)] * 2, maximize=True, maxfev=300, rng=seed,
    )  # fmt: skip
    assert peak(result.x) > 1 - 0.01  # the start has 0.44, and one call cannot tell 0.01
    assert result.success


def loop_cost(gains):
    """The squared error of a PI controller's step response, on a lag with a delay of one step."""
    output = integral = pending = cost = 0.0
    for _ in range(60):
        error = 1 - output
        integral, cost = integral + error, cost + error**2
        output, pending = 0.8 * output + 0.4 * pending, gains[0] * error + gains[1] * integral
    return cost


def noisy_loop(x, rng):
    return loop_cost(x.tolist()) * (1 + 0.02 * rng.normal())


@pytest.fixture(scope="module")
def least_loop_cost():
    assert loop_cost(UNSTABLE) > 1e20
    return optimize.minimize(loop_cost, [1, 0.2], method="Nelder-Mead", bounds=GAIN_BOUNDS).fun


@seeds
def test_a_controller_from_unstable_gains(seed, least_loop_cost):
    result = minimize_spsa(noisy_loop, UNSTABLE, bounds=GAIN_BOUNDS, maxfev=500, rng=seed)
    assert loop_cost(result.x) < least_loop_cost * (1 + 2 * 0.02)  # two deviations of a call
    assert result.success


@seeds
def test_a_controller_whose_calls_all_fail_near_the_start(seed, least_loop_cost):
    def fun(x, rng):
        return cost if (cost := noisy_loop(x, rng)) < 1000 else np.nan

    # Only 7% of the box is sound, and none of that is near the start.
    result = minimize_spsa(fun, UNSTABLE, bounds=GAIN_BOUNDS, maxfev=500, rng=seed)
    assert loop_cost(result.x) < least_loop_cost * (1 + 2 * 0.02)
    assert result.success


@pytest.mark.parametrize("bounds", [None, GAIN_BOUNDS])
def test_a_fun_that_always_fails_still_ends_the_run_early(bounds):
    result = minimize_spsa(lambda x: np.nan, UNSTABLE, bounds=bounds, maxfev=5000, rng=0)
    assert (result.status, result.success) == (3, False)
    assert result.nfail == result.nfev < 250


def pendulum(gains, rng):
    """The cost of holding it upright by a linear policy, whose torque is limited."""
    (angle, speed), (stiffness, damping), cost = (
        rng.uniform(-0.4, 0.4, 2).tolist(),
        gains.tolist(),
        0.0,
    )
    for gust in rng.normal(0, 0.03, 60).tolist():
        torque = max(-2.0, min(2.0, -stiffness * angle - damping * speed))
        cost += math.remainder(angle, math.tau) ** 2 + 0.1 * speed**2 + 0.001 * torque**2
        speed += 0.05 * (10 * math.sin(angle) + 3 * torque) + gust
        angle += 0.05 * speed
    return cost


@seeds
@pytest.mark.parametrize(("x0", "must_gain"), [([0, 0], False), ([4, 1], True)], ids=str)
def test_a_linear_policy_for_a_pendulum(x0, must_gain, seed):
    """From (0, 0) it falls, and a ridge hides the gains that hold it. (4, 1) just holds it."""
    result = minimize_spsa(pendulum, x0, crn=True, maxfev=600, rng=seed)
    start, end = (
        np.array([pendulum(x, np.random.default_rng(k)) for k in range(200)])
        for x in (np.array(x0), result.x)
    )
    assert np.mean(end - start) <= (-3 if must_gain else 3) * stats.sem(end - start)
    assert np.abs(result.x).max() < 1000


@pytest.mark.slow
def test_a_rare_cost_whose_size_depends_on_x():
    def fun(x, rng):
        return x[0] ** 2 + 0.1 * rng.normal() + (rng.random() < 0.03) * 1e4 * (1 + (x[0] - 1) ** 2)

    runs = [minimize_spsa(fun, [0.9], bounds=[(-2, 2)], maxfev=2000, rng=k) for k in range(12)]
    # The mean is x^2 + 300 (1 + (x - 1)^2). From 60 events, probes of width 1 give its minimum an
    # error of 1 / sqrt(60) = 0.13. Without the events it would lie at 0.
    lost = [run for run in runs if abs(run.x[0] - 300 / 301) > 3.5 * 0.13]
    assert len(lost) < 5  # about 1 run in 10 is, and then 5 of 12 have a chance of 0.4%
    assert all(run.diagnosis and np.isnan(run.x_stderr).all() for run in lost)


@pytest.mark.slow
@pytest.mark.parametrize(("crn", "noise"), [(False, 0.01), (True, 0.1)])
def test_the_lowest_median_does_not_win_over_the_lowest_mean(crn, noise):
    def fun(x, rng):
        return (x[0] - 1) ** 2 + 50 * (rng.random() < 0.02 * (x[0] + 1)) + noise * rng.normal()

    ends = np.array([minimize_spsa(fun, [0], maxfev=2000, rng=s, crn=crn).x[0] for s in range(24)])
    # The mean is least at 1/2, and the median at 1. With probes 2.5 wide, 80 events leave an error
    # of 0.1, and the rate's kink at -1 a bias of as much. One run in 20 never counts the events.
    assert np.sum(ends > 0.9) < 4


@pytest.mark.slow
def test_a_stock_that_seldom_runs_out_is_not_given_up_for_an_earlier_one():
    def fun(x, rng):
        excess = x - rng.exponential(10, x.size)
        return np.maximum(excess, -9 * excess).sum()

    ends = np.array([minimize_spsa(fun, [5, 5], maxfev=1000, rng=s).x for s in range(40)])
    # The mean is least at the demand's 90% quantile, 23, and the median below 15.
    assert np.sum((ends == 5).all(1)) <= 1
    assert_allclose(np.median(ends), 10 * np.log(10), atol=4)


@seeds
def test_a_slope_that_shows_only_decades_out_is_found(seed):
    def fun(x, rng):
        return np.linalg.norm(x - 1000) + 30 * rng.normal()

    result = minimize_spsa(fun, np.ones(3), maxfev=1500, rng=seed)
    assert_allclose(result.x, 1000, atol=30)  # what one call can tell


def test_calls_that_fail_at_random_cost_only_themselves():
    def fun(x, rng):
        return np.nan if rng.random() < 0.6 else np.sum((x - 1) ** 2) + 0.1 * rng.normal()

    ends = [minimize_spsa(fun, np.zeros(3), maxfev=1000, rng=seed).x for seed in range(5)]
    # The 400 other calls leave this error even if the probes stay as narrow as the first, 0.25.
    error = 0.1 / (2 * 0.25 * 400**0.5)
    assert_allclose(np.median(ends, axis=0), 1, atol=3 * error)


@seeds
def test_probes_still_narrow_into_a_small_region_where_calls_also_fail_at_random(seed):
    def fun(x, rng):
        is_sound = np.abs(x).max() < 0.02 and rng.random() > 0.25
        return np.sum((100 * x - 1) ** 2) + 0.1 * rng.normal() if is_sound else np.nan

    result = minimize_spsa(fun, np.zeros(2), maxfev=600, rng=seed)
    assert np.sum((100 * result.x - 1) ** 2) < 0.1  # what one call can tell


def axis_rounds(fun, seed):
    """How many of the first rounds, after the opening's test, probe one variable at a time."""
    optimizer, rng, count = Optimizer(np.zeros(6), maxfev=600, rng=seed), default_rng(seed), 0
    for _ in range(3):
        points = optimizer.ask().points
        count += np.sum(points[0] != points[1]) == 1
        optimizer.tell([fun(x, rng) for x in points])
    return count


@pytest.mark.parametrize("at_start", [1, 0], ids=["noise everywhere", "none at the start"])
def test_noise_on_a_quadratic_seldom_sends_the_opening_along_the_axes(at_start):
    def fun(x, rng):
        return np.mean((x - 1) ** 2) + rng.normal() * (1 if x.any() else at_start)

    # With the two repeats off the start alone, the noise's variance is put at 2/5 of the truth.
    chance = stats.f.sf(MIXING_BOUND, 4, 5) if at_start else stats.f.sf(MIXING_BOUND * 2 / 5, 4, 2)
    runs = 100
    misled = sum(axis_rounds(fun, seed) > 0 for seed in range(runs))
    assert misled <= stats.binom.isf(0.002, runs, chance)


def test_a_faint_plateau_around_the_start_mostly_sends_it_there():
    def fun(x, rng):
        return 4 * x.any() + rng.normal()

    # Each of the two rises misses a parabola's by 3 * 4, and that miss has a variance of 10.
    runs, chance = 100, stats.ncf.sf(MIXING_BOUND, 4, 5, 2 * 12**2 / 10)
    noticed = sum(axis_rounds(fun, seed) > 0 for seed in range(runs))
    assert noticed >= stats.binom.ppf(0.002, runs, chance)


def seeming_curved(fun):
    """With a wild value at one probe of the opening's test, and at its repeat."""
    calls = itertools.count()
    return lambda x, rng: fun(x, rng) + 100 * (next(calls) in (0, 8))


@seeds
def test_a_descent_along_the_axes_gives_way_if_it_hardly_gains(seed):
    fun = seeming_curved(lambda x, rng: x @ x * (1 + 0.1 * rng.normal()))
    result = minimize_spsa(fun, np.ones(60), maxfev=1200, rng=seed)
    assert np.mean(result.x**2) < 0.1  # the noise drowns what a probe of one variable shows


@seeds
def test_a_descent_with_a_strong_signal_takes_whole_steps_to_the_end(seed):
    fun = seeming_curved(lambda x, rng: x.sum() + 0.02 * rng.normal())
    optimizer, rng, rounds = Optimizer(np.ones(60), maxfev=400, rng=seed), default_rng(seed), []
    while sum(map(len, rounds)) < 360:
        rounds.append(optimizer.ask().points)
        optimizer.tell([fun(x, rng) for x in rounds[-1]])
    plus, minus = rounds[-2][:2]
    (axis,) = np.flatnonzero(plus != minus)
    # On a plane, a whole step ends at the lower probe.
    assert abs(rounds[-1][0, axis] - minus[axis]) < 0.1 * (plus - minus)[axis] / 2


def test_one_wild_call_does_not_send_the_first_probes_far_out():
    def fun(x, rng):
        is_wild = len(calls.points) > 16 and x[0] == 0 and not wild
        wild.extend([True] * bool(is_wild))
        return (x[0] - 1) ** 2 + 1e-4 * rng.normal() + 50 * is_wild

    calls, wild = Recorder(fun), []
    minimize_spsa(calls, [0], maxfev=300, rng=0)
    assert wild
    assert np.abs(calls.points[:40]).max() < 10


@seeds
def test_a_bowl_with_ripples_gets_a_wider_look(seed):
    def ripples(x):
        return x @ x + 0.3 * np.sum(1 - np.cos(6 * np.pi * x))  # with a dip every third

    def fun(x, rng):
        return ripples(x) + 1e-3 * rng.normal()

    result = minimize_spsa(fun, [2.1, -1.6], maxfev=1000, rng=seed)
    assert ripples(result.x) < 0.01  # the next dips lie at 0.1


@pytest.mark.slow
def test_a_look_narrows_as_far_as_the_ripples_shrink_with_its_probes():
    def fun(x):
        distances = np.abs(x - 1.3)  # the same ripples at every scale, and a minimum of 0
        return distances @ (1.5 + np.sin(20 * np.log(distances + 1e-12)))

    x0, bounds = np.full(3, -2.0), [(-5, 5)] * 3
    ends = [minimize_spsa(fun, x0, bounds=bounds, maxfev=800, rng=k).fun for k in range(7)]
    assert np.median(ends) < 0.02 * fun(x0)


def test_a_look_that_finds_nothing_gives_its_calls_back():
    distances = []

    def fun(x):
        distances.append(np.linalg.norm(x - 1))
        return distances[-1] ** 2

    minimize_spsa(fun, np.zeros(3), maxfev=1500, rng=0)
    later = np.array(distances[np.argmax(np.less(distances, 1e-3)) :])
    assert 0 < np.sum(later > 0.02) < 150  # its whole share would be over 600


@seeds
@pytest.mark.parametrize("units", [(1e-4, 1, 500), (1e3, 1e-3, 1)], ids=str)
def test_variables_in_wrong_units(units, seed):
    units = np.array(units)
    result = minimize_spsa(lambda x, rng: bowl(x / units, rng), 2 * units, maxfev=600, rng=seed)
    assert np.sum((result.x / units - 1) ** 2) < 0.01  # from 3 to the noise of one call


@seeds
def test_a_start_in_a_narrow_dip_is_not_given_up_for_the_trend(seed):
    def loss(x):
        return 0.1 * np.sum((x - 2) ** 2) - 3 * np.exp(-1e6 * x @ x)

    result = minimize_spsa(
        lambda x, rng: loss(x) + rng.normal(0, 0.5), np.zeros(2), maxfev=600, rng=seed
    )
    assert loss(result.x) < -1  # the start has -2.2, and the bottom of the trend 0


@pytest.mark.slow
def test_a_search_that_is_stranded_among_lost_games_comes_back():
    def fun(x, rng):
        """A loss is 1. The first games lure it far from the only points that can win."""
        calls.append(x)
        if len(calls) <= 42:
            return float(x[0] < 1 + max(len(calls) - 14, 0) / 50)
        return float(rng.random() > 0.6 * (np.abs(x - 1).max() < 0.3))

    lured = []
    for seed in range(4):
        calls = []
        result = minimize_spsa(fun, np.ones(6), maxfev=1500, rng=seed)
        distances = np.abs(np.array(calls) - 1).max(1)
        lured.append(np.median(distances[30:150]) > 2 * 0.3)
        assert np.median(distances[750:]) < 2 * 0.3
        assert np.abs(result.x - 1).max() < 0.3
    assert sum(lured) >= 2  # about one run in ten is not, and tests nothing


@seeds
def test_a_single_wild_repeat_does_not_make_exact_values_discrete(seed):
    def fun(x, rng):
        is_repeat = bool(points) and np.array_equal(x, points[-1])
        points.append(x.copy())
        wild.extend([len(points)] * (is_repeat and len(points) > 60 and not wild))
        return np.sum(np.cosh(x - 1)) + (wild == [len(points)])

    points, wild = [], []
    result = minimize_spsa(fun, np.zeros(4), maxfev=300, rng=seed)
    assert wild
    assert_allclose(result.x, 1, atol=1e-4)


@seeds
def test_noise_that_is_absent_from_most_calls(seed):
    def fun(x, rng):
        return np.sum((x - 1) ** 2) + (rng.random() < 0.2) * rng.standard_cauchy()

    result = minimize_spsa(fun, np.zeros(3), maxfev=600, rng=seed)
    # The exact calls fix the minimum. Averaging noise of 1 in a fifth of them would leave 0.01.
    assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.slow
def test_small_strikes_of_such_noise_do_not_pass_for_the_bend_of_a_valley():
    def fun(x, rng):
        return optimize.rosen(x) + (rng.random() < 0.2) * rng.standard_cauchy()

    ends = np.array([minimize_spsa(fun, np.zeros(3), maxfev=500, rng=k).x for k in range(5)])
    # An error of 0.01 along the valley costs about 1e-4, far below a usual strike.
    assert np.median(np.abs(ends - 1).max(1)) < 0.01


@pytest.mark.slow
def test_a_wider_look_never_spoils_an_exact_end():
    def fun(x, rng):
        return np.sum((x - 1) ** 2) + (rng.random() < 0.2) * rng.standard_cauchy()

    ends = [minimize_spsa(fun, np.zeros(3), maxfev=600, rng=seed).x for seed in range(2, 20)]
    assert_allclose(ends, 1, atol=1e-3)


@pytest.mark.slow
def test_under_wild_multiplicative_noise_the_answer_is_seldom_worse_than_the_start():
    def fun(x, rng):
        return (0.1 + np.sum((x - 1) ** 2)) * 10 ** rng.uniform(-3, 3)

    ends = np.array([minimize_spsa(fun, np.zeros(3), maxfev=800, rng=k).x for k in range(16)])
    worse = np.sum(~(np.sum((ends - 1) ** 2, axis=1) <= 3))
    assert worse <= stats.binom.isf(0.005, len(ends), 0.1)  # seldom: in a tenth of the runs


@pytest.mark.slow
def test_under_such_noise_a_start_that_is_best_already_is_seldom_given_up():
    def fun(x, rng):
        return (1 + x @ x) * np.exp(4 * rng.normal())

    ends = np.array([minimize_spsa(fun, np.zeros(3), maxfev=800, rng=k).x for k in range(8)])
    worse = np.sum(~(np.sum(ends**2, axis=1) < 0.1))
    assert worse <= stats.binom.isf(0.005, len(ends), 0.1)


def unstable_chain(gains):
    """The cost of a state feedback on three drifting stages, over 40 steps from a unit state."""
    loop = np.array([[1.05, 0.4, 0], [0, 1.05, 0.4], [0, 0, 1.05]]) - np.outer([0, 0, 0.5], gains)
    moments, cost = np.eye(3), 0.0
    for _ in range(40):
        cost += np.trace(moments) + gains @ moments @ gains
        moments = loop @ moments @ loop.T
    return cost


@pytest.mark.slow
def test_a_stable_valley_is_followed_between_walls_that_span_decades():
    least = optimize.minimize(lambda x: np.log(unstable_chain(x)), [1, 2, 2]).fun
    ends = [
        minimize_spsa(
            lambda x, rng: unstable_chain(x) * rng.gamma(4) / 4, [4, 9, 9], maxfev=400, rng=seed
        ).x
        for seed in range(16)
    ]
    # From 1e40, most runs come to within the factor of two by which one call can be off.
    assert np.median([np.log(unstable_chain(x)) for x in ends]) < least + np.log(2)


def steep_with_a_growing_spread(x, rng):
    """Its mean logarithm is x^2. Its mean, exp(x^2) cosh(2 + x), is least at -0.46."""
    return np.exp(x[0] ** 2 + (2 + x[0]) * rng.choice([-1, 1]))


@pytest.mark.slow
def test_logarithms_guide_the_way_but_the_answer_is_the_optimum_of_the_mean():
    results = [
        minimize_spsa(steep_with_a_growing_spread, [6], maxfev=2000, rng=s) for s in range(12)
    ]
    assert np.median([result.x[0] for result in results]) < -0.46 / 2


def test_a_run_that_is_cut_short_in_logarithms_shows_values_and_claims_no_errors():
    shown = []

    def stop(intermediate_result):
        shown.append(intermediate_result.fun)
        if intermediate_result.nfev > 100:
            raise StopIteration

    result = minimize_spsa(
        lambda x, rng: 1e3 * np.cosh(3 * x).prod() * (1 + 0.01 * rng.normal()),
        [5, -4], maxfev=5000, rng=0, callback=stop,
    )  # fmt: skip
    assert min(shown) > 900  # no value is below 1,000, and no logarithm near it
    assert np.isnan(result.x_stderr).all()


@seeds
def test_no_sweep_goes_to_the_scales_where_a_probe_of_all_variables_is_lower(seed):
    rng, moved_at = np.random.default_rng(seed), []
    angles = rng.uniform(-np.pi, np.pi, 30)

    def note(intermediate_result):
        moved_at.extend([intermediate_result.nfev] * bool(np.any(intermediate_result.x != angles)))

    minimize_spsa(
        lambda x: np.cos(4 * x) @ np.cos(np.roll(x, 1)) + 0.01 * rng.normal(),
        angles, maxfev=400, rng=seed, callback=note,
    )  # fmt: skip
    assert moved_at[0] < 2 * angles.size


def test_a_leg_in_logarithms_resumes_from_a_checkpoint_exactly(tmp_path):
    calls = itertools.count()

    def fun(x, rng):
        if next(calls) == 110:
            raise KeyboardInterrupt
        return np.cosh(2 * x).prod() * (1 + 0.05 * rng.normal())

    run = partial(minimize_spsa, x0=[5, -5, 4], maxfev=400, rng=0)
    with pytest.raises(KeyboardInterrupt):
        run(fun, checkpoint=tmp_path / "run")
    assert_array_equal(run(fun, checkpoint=tmp_path / "run").x, run(fun).x)
