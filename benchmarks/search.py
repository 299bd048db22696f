"""A seeded search for resolved numbers that are wrong, over graphs, states, schemes and times.

Fermions with pairing judge long systems, and dense matrices judge short interacting ones and
drives. Without pairing the search could not fail, as the error estimate solves free fermions.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

import jaxflow as jf
from benchmarks.harness import Table

REALIZATIONS = 8
PAIRING = 0.5
KINDS = {"paired": 0.6, "interacting": 0.2, "ising": 0.08, "drive": 0.12}
SITES = {"paired": 24, "interacting": 10, "ising": 8, "drive": 8}
"""One size for each kind, so that the draws share their programs."""


class Draw(NamedTuple):
    description: str
    kind: str
    model: Any
    state: np.ndarray
    times: np.ndarray
    options: dict[str, Any]


def _pick(rng: np.random.Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def _bonds(rng: np.random.Generator, n: int) -> tuple[str, Any, bool, np.ndarray, np.ndarray]:
    """A name, a shape, whether that is periodic, the bonds and their relative strengths."""
    name = _pick(rng, "chain", "chain", "ring", "far hops", "far hops", "ladder", "square", "graph")
    if name in ("chain", "ring"):
        pairs = jf.bonds(n, name == "ring")
        return name, n, name == "ring", pairs, np.ones(len(pairs))
    if name == "far hops":
        hops = _pick(rng, {2: 1}, {3: 1}, {1: 1, 2: 0.5}, {1: 0.1, 3: 1}, {1: 1, 5: 0.1})
        each = [jf.bonds(n, neighbour=length) for length in hops]
        strengths = np.repeat(list(hops.values()), [len(x) for x in each])
        return f"hops {hops}", n, False, np.concatenate(each), strengths
    if name == "graph":
        tree = [(rng.integers(max(site - 3, 0), site), site) for site in range(1, n)]
        loops = [rng.choice(n, 2, replace=False) for _ in range(rng.integers(3))]
        graph = jf.Graph([*tree, *loops])
        return name, graph, False, jf.bonds(graph), np.ones(len(graph.bonds))
    shape = (n // 4, 4) if name == "square" and n % 4 == 0 else (n // 2, 2)
    pairs, rungs = jf.bonds(shape), _pick(rng, 1.0, 0.05)
    strengths = np.where(pairs[:, 1] - pairs[:, 0] == 1, rungs, 1.0)
    return f"{shape} with rungs of {rungs}", shape, False, pairs, strengths


def _potential(rng: np.random.Generator, n: int) -> tuple[str, np.ndarray]:
    name = _pick(rng, "random", "random", "random", "periodic", "quasiperiodic", "tilted", "no")
    W, sites = _pick(rng, 0.5, 2.0, 4.0, 8.0, 16.0), np.arange(n)
    phases = rng.uniform(0, 2 * np.pi, (REALIZATIONS, 1))
    wave = _pick(rng, 1 / 2, 1 / 3, 2 / 5, 3 / 7) if name == "periodic" else (5**0.5 - 1) / 2
    values = {
        "random": rng.uniform(-1, 1, (REALIZATIONS, n)),
        "tilted": sites / 2 + rng.uniform(-0.05, 0.05, (REALIZATIONS, n)),
        "no": np.zeros((REALIZATIONS, n)),
    }.get(name, np.cos(2 * np.pi * wave * sites + phases))
    return f"{name} potential of {W}", W * values


def _state(rng: np.random.Generator, n: int) -> tuple[str, np.ndarray]:
    name, sites = _pick(rng, "neel", "wall", "random", "dilute", "stripes"), np.arange(n)
    up = {
        "neel": sites % 2 == 0,
        "wall": sites < n // 2,
        "random": rng.permutation(n) < n // 2,
        "dilute": rng.permutation(n) < 2,
        "stripes": sites % 6 < 3,
    }[name]
    return name, np.where(up, 1, -1)


def _scheme(rng: np.random.Generator, shape: Any, n: int) -> dict[str, Any]:
    size = _pick(rng, 4, 6, 8) if n > 10 else _pick(rng, 4, 6)
    if isinstance(shape, jf.Graph) or rng.random() < 0.3:
        scheme, can_grow = jf.Clusters(min(size, 6) if np.ndim(shape) == 0 else 4), True
    elif isinstance(shape, tuple):
        scheme, can_grow = jf.Windows((size // 2, 2)), shape[1] == 2
    else:
        scheme, can_grow = jf.Windows(size), True
    grows = can_grow and rng.random() < 0.15
    return {"scheme": scheme} | ({"tolerance": 0.01, "widest": min(8, n - 2)} if grows else {})


def draw(seed: int, pairing: float = PAIRING) -> Draw:
    """One case. ``pairing`` is the amplitude of a pair of fermions, over that of their hop."""
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
    n = SITES[kind]
    graph, shape, periodic, pairs, strengths = _bonds(rng, n)
    (potential, w), (state, spins) = _potential(rng, n), _state(rng, n)
    numbering = _pick(rng, *["natural"] * 4, "without its shape", "shuffled")
    if numbering != "natural":
        shape, periodic = n, False
    if numbering == "shuffled":
        new = rng.permutation(n)
        pairs, w, spins = new[pairs], w[:, np.argsort(new)], spins[np.argsort(new)]

    sites, times = np.arange(n), np.sort(10 ** rng.uniform(-0.5, 4, 4))
    hops = [("+-", pairs, -strengths / 2), ("+-", pairs[:, ::-1], -strengths / 2)]
    ising = [("z", sites, w / 2), ("zz", pairs, strengths * _pick(rng, 0.25, 0.7))]

    def spin_model(terms: list) -> jf.SpinModel:
        return jf.SpinModel(shape, terms, periodic=periodic)

    if kind == "paired":
        amplitudes = pairing * strengths / 2
        of_pairs = [("++", pairs, amplitudes), ("--", pairs[:, ::-1], amplitudes)]
        terms = [("n", sites, w), *hops, *(of_pairs if pairing else [])]
        model: Any = jf.FermionModel(shape, terms, periodic=periodic)
    elif kind == "interacting":
        model = spin_model([*ising, *hops])
    elif kind == "ising":
        model = spin_model([*ising, ("x", sites, _pick(rng, 0.1, 0.3))])
    else:
        kick = spin_model([("x", sites, _pick(rng, 0.05, 0.2, 0.4, 1.45, 1.52))])
        model, times = jf.Drive([(kick, 1.0), (spin_model(ising), 1.0)]), np.ceil(times)
    options = _scheme(rng, shape, n)
    description = f"{kind}, {graph}, {numbering}, {potential}, {state}, {options}"
    return Draw(description, kind, model, spins, times, options)


def by_bogoliubov(model: jf.FermionModel, state: np.ndarray, times: np.ndarray) -> np.ndarray:
    """<Z> of a batch of real quadratic models, from the motion of the operators c and c^dagger."""
    n = model.n_sites
    hopping, pairing = np.zeros((2, *model.batch_shape, n, n))
    for letters, sites, values in model.terms:
        if letters != "--":  # the adjoint of "++"
            matrix = pairing if letters == "++" else hopping
            np.add.at(matrix, (slice(None), sites[:, 0], sites[:, -1]), values)
    pairing = pairing - pairing.mT
    energies, V = np.linalg.eigh(np.block([[hopping, pairing], [-pairing, -hopping]]))
    phases = np.exp(-1j * times[:, None, None] * energies[:, None, None])
    return np.abs(V[:, None, :n] * phases @ V.mT[:, None]) ** 2 @ np.append(state, -state)


def exact_magnetization(case: Draw) -> np.ndarray:
    """With the axes (realization, time, site)."""
    model = case.model
    if case.kind == "paired":
        return by_bogoliubov(model, case.state, case.times)
    basis = model.sector(int(np.sum(case.state > 0)) if model.basis.conserving else None)
    matrices, start = np.asarray(model.to_matrix(basis.n_up)), basis.position(case.state)
    if case.kind == "drive":
        states = np.zeros((REALIZATIONS, len(case.times), basis.size), complex)
        states[..., start] = 1
        periods = case.times.astype(int)
        while periods.any():  # by repeated squaring
            states[:, periods % 2 == 1] = states[:, periods % 2 == 1] @ matrices.mT
            matrices, periods = matrices @ matrices, periods // 2
    else:
        energies, V = np.linalg.eigh(matrices)
        states = np.exp(-1j * case.times[:, None] * energies[:, None]) * V[:, None, start] @ V.mT
    return np.abs(states) ** 2 @ basis.spins().T


class Marks(NamedTuple):
    """Counts of numbers, and the worst true error among those that are resolved."""

    numbers: int
    resolved: int
    missed: int
    """Resolved, and yet off by more than 0.01 and by more than three times the estimate."""
    worst: float


def _marks(values: Any, error: Any, resolved: Any, exact: np.ndarray) -> Marks:
    true = np.abs(values - exact)[np.asarray(resolved)]
    missed = true > np.maximum(0.01, 3 * np.asarray(error)[np.asarray(resolved)])
    return Marks(exact.size, true.size, int(missed.sum()), float(true.max(initial=0)))


def judge(case: Draw) -> dict[str, Marks]:
    """The magnetization, the imbalance and a mean over time, as single values and as means."""
    run = jf.evolve(
        case.model, case.state, case.times, ["magnetization", "imbalance"], **case.options
    )
    z = exact_magnetization(case)
    weights = case.state * (np.arange(len(case.state)) % 3 == 0) / (len(case.state) // 3)

    def late_sum(values: Any) -> Any:
        return values[:, 2:].mean(1) @ weights

    pairs = [
        (run["magnetization"], z),
        (run["imbalance"], z @ case.state / len(case.state)),
        (run["magnetization"].apply(late_sum), late_sum(z)),
    ]
    single = [_marks(x.values, x.scheme_error, x.resolved, exact) for x, exact in pairs]
    curves = [(x.average(), exact.mean(0)) for x, exact in pairs]
    means = [_marks(x.mean, x.scheme_error, x.resolved, exact) for x, exact in curves]
    return {"values": joined(single), "means": joined(means)}


def joined(marks: list[Marks]) -> Marks:
    numbers, resolved, missed, worst = zip(*marks, strict=True)
    return Marks(sum(numbers), sum(resolved), sum(missed), max(worst))


def wrong_numbers(quick: bool) -> Table:
    cases = [draw(seed) for seed in range(1 if quick else 200)]
    found = [(case.kind, judge(case)) for case in cases]
    rows = []
    for kind, what in itertools.product(KINDS, ("values", "means")):
        if each := [marks[what] for own, marks in found if own == kind]:
            total = joined(each)
            row = {"systems": kind, "draws": len(each), "numbers": what}
            row |= {"resolved": total.resolved, "share": f"{total.resolved / total.numbers:.0%}"}
            missed = f"{total.missed / max(total.resolved, 1):.3%}"
            rows.append(row | {"of those missed": missed, "worst error": total.worst})
    return Table(f"Resolved numbers against exact answers, in {len(cases)} draws", rows)


TABLES = [wrong_numbers]
