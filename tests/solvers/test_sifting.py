"""Solving on a pool of the columns gives the answers of solving on them all."""

import numpy as np
import pytest

from qdsl.methods.pivot import _by_products
from qdsl.methods.problem import Problem
from qdsl.solvers.chance_scores import largest_scores
from qdsl.solvers.program import Costs
from qdsl.solvers.simplex import SimplexSolver, sifting
from qdsl.solvers.stacked.quadratic import ElasticNetSolver
from tests.programs import objective, optimum

N, P = 48, 700
TAUS = np.arange(0.1, 0.65, 0.05)
KINDS = ["plain", "single", "tied", "copies", "weighted", "censored", "unbounded"]


def wide_problem(kind):
    random = np.random.default_rng(1)
    X = random.normal(size=(N, P))
    if kind == "tied":
        X = (X > 0.5) * 1.0
    if kind == "copies":
        X[:, P // 2 :] = X[:, : P // 2]
    y = X[:, :6].sum(axis=1) + random.normal(size=N)
    events = {"censored": 0.85, "unbounded": 0.45}.get(kind)
    return Problem.of(
        np.column_stack([np.ones(N), X]),
        y.round() if kind == "tied" else y,
        penalised=np.arange(P + 1) > 0,
        weights=random.integers(0, 4, N) * 1.0 if kind == "weighted" else None,
        event=None if events is None else (random.random(N) < events) * 1.0,
    )


def path(problem, kind, squares):
    taus = TAUS[5:6] if kind == "single" else TAUS
    bounds, own = problem.bounds.starting(taus[0], True), problem.penalised * 1.0
    costs = [Costs(own[None], np.full(len(taus), each)) for each in (0.15, 0.1, 0.05, 0.12)]
    if not squares:
        solver = SimplexSolver(problem.sample)
        return [(each, solver.solve(taus, each, bounds)) for each in costs]
    solver = ElasticNetSolver(problem.sample, own, own, problem.shared, False)
    return [(each, solver.solve(taus, each, each.by_level[0], bounds)) for each in costs]


@pytest.mark.parametrize("squares", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_sifted_path_is_the_path_on_all_columns(monkeypatch, kind, squares):
    problem, renew, pools = wide_problem(kind), sifting.Sieve._renew, []
    whole = path(problem, kind, squares)
    for name, value in {"_FEWEST_VALUES": 0, "_SPARE": 8, "_PER_ACTIVE": 1}.items():
        monkeypatch.setattr(sifting, name, value)
    monkeypatch.setattr(sifting.Sieve, "_renew", lambda *given: pools.append(renew(*given)))
    sifted = path(problem, kind, squares)
    assert len(pools) > 1
    for (_, one), (_, other) in zip(sifted, whole, strict=True):
        assert one.gap < 1e-9 and one.fallbacks == 0
        assert one.dense(problem.p) == pytest.approx(other.dense(problem.p), abs=1e-7)
        assert np.array_equal(one.unique, other.unique)
    if not squares and not problem.censored:
        (costs, last), tau = sifted[-1], TAUS[5 if kind == "single" else -1]
        program = problem.sample, tau, costs.at(0)
        found = objective(*program, last.dense(problem.p)[-1])
        assert found == pytest.approx(optimum(*program), rel=1e-8)


def test_running_sums_give_the_scores_of_a_matrix_product():
    random = np.random.default_rng(0)
    columns, taus = np.flatnonzero(random.random(1500) < 0.8), np.array([0.02, 0.3, 0.31, 0.9])
    X, ranks = random.normal(size=(61, 1500)), random.random((30, 61))
    given = X, 2 * random.random(61), columns, random.random(len(columns)), ranks, taus
    assert largest_scores(*given) == pytest.approx(_by_products(*given), rel=1e-5)
