"""Problems like those that users bring, by field. Their functions take one point."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
from numpy.random import Generator, default_rng
from scipy import optimize, special

from . import generator
from .problems import Array, Loss, Problem, box, quadratic, rosenbrock, suite

Cell = tuple[Problem, int]  # with a budget
SHOTS = 256
ELO = np.log(10) / 400  # logits for each point


def with_noise(
    name: str, loss: Loss, x0: Array, share: float, bounds: Array | None = None
) -> Problem:
    """Normal noise, as a share of the starting loss. The least loss is 0."""
    deviation = share * loss(x0)
    return Problem(name, loss, lambda x, rng: rng.normal(loss(x), deviation), x0, 0, bounds)


def each_with(budgets: tuple[int, ...], *problems: Problem) -> list[Cell]:
    return [(problem, budget) for problem in problems for budget in budgets]


def spin_table(qubits: int) -> Array:
    """A row for each basis state, with +1 for a bit of 0."""
    return 1 - 2 * np.transpose(np.unravel_index(np.arange(2**qubits), (2,) * qubits))


def to_x_basis(qubits: int) -> Array:
    return reduce(np.kron, [np.array([[1, 1], [1, -1]]) / 2**0.5] * qubits)


def by_shots(name: str, states: Loss, energies: list[Array], x0: Array, best: float) -> Problem:
    """`states` gives the amplitudes in each basis, and `energies` the value of each outcome."""

    def loss(x: Array) -> Array:
        return sum(np.abs(state) ** 2 @ own for state, own in zip(states(x), energies, strict=True))

    def sample(x: Array, rng: Generator) -> Array:
        chances = np.abs(states(x)) ** 2
        counts = rng.multinomial(SHOTS, chances / chances.sum(1, keepdims=True))
        return np.vdot(counts, energies) / SHOTS

    return Problem(name, loss, sample, x0, best)


def vqe(qubits: int, layers: int) -> Problem:
    """A transverse-field Ising chain under layers of CNOT ladders and RY gates."""
    spins, turn = spin_table(qubits), to_x_basis(qubits)
    energies = [-(spins[:, :-1] * spins[:, 1:]).sum(1), -spins.sum(1)]
    states = np.arange(2**qubits)
    before_ladder = states ^ states >> 1  # a ladder of CNOTs decodes a Gray code

    def amplitudes(x: Array) -> Array:
        state = (states == 0) * 1.0
        for angles in x.reshape(layers, qubits) / 2:
            state = state[before_ladder]
            for cos, sin in zip(np.cos(angles), np.sin(angles), strict=True):
                zero, one = state.reshape(2, -1)  # each gate moves its qubit from first to last
                state = np.column_stack([cos * zero - sin * one, sin * zero + cos * one]).ravel()
        return np.array([state, turn @ state])

    hamiltonian = np.diag(energies[0]) + turn @ np.diag(energies[1]) @ turn
    x0 = default_rng(layers).uniform(-np.pi, np.pi, qubits * layers)
    return by_shots(f"vqe{x0.size}", amplitudes, energies, x0, np.linalg.eigvalsh(hamiltonian)[0])


def qaoa(nodes: int, depth: int) -> Problem:
    """MaxCut of a random graph, scored against the optimum nearest to the start."""
    spins, turn = spin_table(nodes), to_x_basis(nodes)
    edges = np.argwhere(np.triu(default_rng(nodes).random((nodes, nodes)) < 0.5, 1))
    cut = sum(spins[:, one] != spins[:, other] for one, other in edges)

    def amplitudes(x: Array) -> Array:
        state = turn[0]
        for cost, mixer in zip(x[0::2], x[1::2], strict=True):
            state = turn @ (
                np.exp(-1j * mixer * spins.sum(1)) * (turn @ (np.exp(-1j * cost * cut) * state))
            )
        return state[None]

    x0 = np.full(2 * depth, 0.1)
    best = optimize.minimize(by_shots("", amplitudes, [-cut], x0, 0).loss, x0).fun
    return by_shots(f"qaoa{x0.size}", amplitudes, [-cut], x0, best)


def circuits() -> list[Cell]:
    small = each_with((500, 3000), vqe(4, 3), vqe(6, 4), vqe(6, 8), qaoa(6, 2))
    return [*small, (vqe(5, 30), 3000)]


def engine(size: int, room: float = 2, label: str = "") -> Problem:
    """The loss is in Elo, 40 at the start. A call is 1 for a game lost against the start."""
    rng = default_rng(size)
    x0 = np.exp(rng.uniform(np.log(10), np.log(2000), size)).round()
    best, weights = 1 + rng.uniform(-1, 1, size) / 4, rng.exponential(size=size)
    weights[::3] = 0  # settings that do nothing
    weights *= 40 / (weights @ (best - 1) ** 2)

    def loss(x: Array) -> Array:
        return weights @ (x / x0 - best) ** 2

    def sample(x: Array, rng: Generator) -> Array:
        return 1.0 * (rng.random() < special.expit(ELO * (loss(x) - 40)))

    return Problem(
        f"engine{size}{label}", loss, sample, x0, 0, box(0, room * x0, size) if room else None
    )


def games() -> list[Cell]:
    sixes = engine(6), engine(6, 10, "-wide"), engine(6, 0, "-free")
    return [*each_with((4000, 20_000), *sixes), (engine(24), 20_000)]


def wild() -> list[Cell]:
    """Noise that is far from normal. Rare costs count, where their chance depends on x."""
    bowl, x0, limits = quadratic(4, 10, True), np.full(4, 3.0), box(-5, 5, 4)

    def chance(x: Array) -> Array:
        return special.expit(x[0] + x[1]) / 50

    def crash(x: Array, rng: Generator) -> Array:
        return rng.normal(bowl(x), 0.1) if rng.random() > 0.05 else 1e6

    def bill(x: Array, rng: Generator) -> Array:
        return rng.normal(bowl(x), 0.1) + 300 * rng.binomial(1, chance(x))

    def spike(x: Array, rng: Generator) -> Array:
        return rosenbrock(x) * (1 + rng.binomial(1, 0.5) * rng.uniform(0, 100))

    def billed(x: Array) -> Array:
        return bowl(x) + 300 * chance(x)

    on_bowl = partial(Problem, loss=bowl, x0=x0, best=0, bounds=limits)
    tails = (
        on_bowl("crashes4", sample=crash),
        on_bowl("lognormal4", sample=lambda x, rng: 80 + bowl(x) * rng.lognormal(0, 1.5)),
        on_bowl("cauchy4", sample=lambda x, rng: bowl(x) + rng.standard_cauchy()),
    )
    bills = Problem("bills4", billed, bill, x0, optimize.minimize(billed, x0).fun, limits)
    valley = Problem("spiked-valley4", rosenbrock, spike, np.zeros(4), 0)
    return [*each_with((300, 3000), *tails), (bills, 3000), (valley, 3000)]


def moved(shape: Loss, centre: Array) -> Loss:
    return lambda x: shape(x - centre)


def rough() -> list[Cell]:
    turn = np.linalg.qr(default_rng(5).normal(size=(5, 5)))[0]
    shapes = {
        "backlog5": lambda d: np.where(d > 0, d, -10 * d).sum(),
        "worst-of5": lambda d: np.linalg.norm(d @ turn, np.inf),
        "steps5": lambda d: np.rint(2 * d @ turn) ** 2 @ np.logspace(0, 2, 5),
        "ripples5": lambda d: d @ d + 6 * (np.sin(3 * d @ turn) ** 2).sum(),
    }
    centre, x0, limits = np.linspace(-1.3, 1.7, 5), np.full(5, 4.0), box(-5, 5, 5)
    return each_with(
        (300, 3000), *(with_noise(n, moved(f, centre), x0, 1e-4, limits) for n, f in shapes.items())
    )


def quadratics(size: int) -> Iterator[Problem]:
    rng = default_rng(size)
    centre, directions = rng.uniform(-1, 1, size), rng.normal(size=(10, size))
    shapes = {
        "scaled": partial(lambda d, weights: d**2 @ weights, weights=np.logspace(0, 3, size)),
        "chain": lambda d: np.sum(np.diff(d) ** 2) + d @ d / 20,
        "low-rank": lambda d: np.sum((directions @ d) ** 2),
    }
    for name, shape in shapes.items():
        yield with_noise(f"{name}{size}", moved(shape, centre), np.zeros(size), 3e-3)


def large() -> list[Cell]:
    return [(problem, 20 * size) for size in (60, 150, 600) for problem in quadratics(size)]


def few() -> list[Cell]:
    def dip(x: Array) -> Array:
        return -np.expm1(-np.sum((x - 1) ** 2) / 4)

    def training(x: Array) -> Array:
        return np.array([1, 2, 0.1]) @ np.square([np.log10(x[0]) + 3, x[1] - 0.9, x[2] - 2])

    return each_with(
        (25, 80),
        *(
            with_noise(f"bowl{n}", quadratic(n, 10, True), np.full(n, 3.0), 0.01, box(-5, 5, n))
            for n in (2, 6)
        ),
        with_noise("valley2", rosenbrock, np.array([-1.2, 1]), 0.01, box(-2, 2, 2)),
        with_noise("dip3", dip, np.zeros(3), 0.03, box(-4, 4, 3)),
        with_noise(
            "rates3",
            training,
            np.array([0.1, 0.5, 5]),
            0.01,
            box(np.array([1e-5, 0, 0]), np.array([1, 1, 8]), 3),
        ),
    )


def classic(kind: str) -> list[Cell]:
    """The test functions under one kind of noise, or with no kind the simulations."""
    return each_with((300, 3000), *(p for p in suite() if p.name.partition("/")[2] == kind))


FIELDS = {
    **{kind: partial(classic, kind) for kind in ("low", "heavy", "relative")},
    "simulations": partial(classic, ""),
    **{field.__name__: field for field in (circuits, games, wild, rough, large, few)},
    "generated": lambda: [generator.draw(seed) for seed in generator.DEVELOPMENT],
    "held-out": lambda: [generator.draw(seed) for seed in generator.HELD_OUT],
    "faint": lambda: [generator.draw_faint(seed) for seed in generator.DEVELOPMENT],
    "faint-held-out": lambda: [generator.draw_faint(seed) for seed in generator.HELD_OUT],
    "struck": lambda: [generator.draw_faint(seed, struck=True) for seed in generator.DEVELOPMENT],
    "struck-held-out": lambda: [generator.draw_faint(s, struck=True) for s in generator.HELD_OUT],
}
