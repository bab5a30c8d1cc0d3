"""The active-set method and its routes through the interior, on awkward programs."""

from dataclasses import replace

import numpy as np
import pytest

from qdsl.methods.survival.recursion import Recursion
from qdsl.solvers.bounds import Bounds
from qdsl.solvers.fusion import Fusion, term_sizes
from qdsl.solvers.joint import JointSolver
from qdsl.solvers.program import Costs
from qdsl.solvers.stacked import active_set, quadratic, strategy
from qdsl.solvers.stacked.coupled import CoupledSolver
from qdsl.solvers.stacked.objective import Stalled
from qdsl.solvers.stacked.quadratic import ElasticNetSolver
from tests.programs import KINDS, random_problem

TAUS = np.array([0.2, 0.25, 0.5, 0.9])


def take_route(monkeypatch, name):
    if name != "active set":
        for limit in ("_MOST_COLD", "_MOST_COLD_TALL", "_MOST_WARM"):
            monkeypatch.setattr(strategy, limit, 0)
    if name == "interior point":
        monkeypatch.setattr(strategy, "_MOST_FINISHED", 0)


def coupling(sample, seed):
    columns = np.arange(sample.X.shape[1])
    return (columns % 3 == 1) & (seed % 3 > 0), seed % 3 != 1


def stall(self):
    raise Stalled


@pytest.mark.parametrize("name", ["active set", "crossover", "interior point"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_route_reaches_the_minimum_with_exact_zeros(kind, name, monkeypatch):
    take_route(monkeypatch, name)
    seed = KINDS.index(kind)
    problem = random_problem(kind, seed)
    sample, p = problem.sample, problem.p
    ours, highs = (
        solver(sample, *coupling(sample, seed)) for solver in (CoupledSolver, JointSolver)
    )
    for lambda_ in (0.1, 0.01, 0.03):
        costs = Costs.of(lambda_ * problem.penalised, len(TAUS))
        found, least = ours.solve(TAUS, costs), highs.solve(TAUS, costs)
        objectives = [s.loss.sum() + np.abs(s.dense(p) * costs.at(0)).sum() for s in (found, least)]
        assert objectives[0] == pytest.approx(objectives[1], rel=1e-9)
        assert found.gap < 1e-9 and not found.fallbacks
        slopes = np.abs(found.dense(p)[:, 1:])
        assert slopes[slopes > 0].min(initial=1.0) > 1e-8


@pytest.mark.parametrize("norm", ["lasso", "sup"])
@pytest.mark.parametrize(("kind", "n"), [*((kind, None) for kind in KINDS[2:]), ("ties", 1600)])
def test_budgets_may_rise_and_fall(kind, n, norm):
    seed = KINDS.index(kind)
    problem = random_problem(kind, seed, n)
    problem = problem.take_columns(np.arange(min(problem.p, 4 if n else 12)))
    sample, free = problem.sample, Costs.of(np.zeros(problem.p), len(TAUS))
    ours, highs = (
        solver(sample, *coupling(sample, seed)) for solver in (CoupledSolver, JointSolver)
    )
    initial = ours.solve(TAUS, free).dense(problem.p)
    with np.errstate(divide="ignore"):
        weights = [np.where(problem.penalised, 1 / size, 0) for size in term_sizes(norm, initial)]
    fusion = Fusion(norm, *weights)
    for budget in fusion.value(initial) * np.array([0.4, 0.0, 0.1, 1.5]):
        (found, _, used), least = (
            s.solve_fused(TAUS, fusion, budget=budget) for s in (ours, highs)
        )
        assert found.loss.sum() == pytest.approx(least[0].loss.sum(), rel=1e-9, abs=1e-11)
        assert found.gap < 1e-9 and not found.fallbacks and used <= budget + 1e-8


@pytest.mark.parametrize("l1", [0.0, 0.6])
@pytest.mark.parametrize(("kind", "n"), [*((kind, None) for kind in KINDS), ("normal", 1600)])
def test_the_active_set_and_the_interior_agree_on_squared_terms(kind, n, l1, monkeypatch):
    problem = random_problem(kind, 2, n)
    penalised, apart = 1.0 * problem.penalised, np.zeros(problem.p, bool)

    def objectives():
        solver = ElasticNetSolver(problem.sample, l1 * penalised, penalised, apart, False)
        for lambda_ in (0.5, 0.003, 0.05):
            costs = Costs.of(lambda_ * l1 * penalised, len(TAUS[2:]))
            solution = solver.solve(TAUS[2:], costs, lambda_ * (1 - l1))
            b = solution.dense(problem.p) * penalised
            assert solution.gap < 1e-9
            yield solution.loss.sum() + lambda_ * (l1 * np.abs(b) + (1 - l1) / 2 * b**2).sum()

    pivoted = list(objectives())
    monkeypatch.setattr(quadratic, "_MOST_ROWS", {False: 0, True: 0})
    assert pivoted == pytest.approx(list(objectives()), rel=1e-9)
    monkeypatch.setattr(active_set.ActiveSetSolver, "solve", stall)
    assert pivoted == pytest.approx(list(objectives()), rel=1e-9)


@pytest.mark.parametrize("name", ["active set", "crossover"])
def test_tied_intercepts_are_the_lowest_in_any_order_of_the_rows(name, monkeypatch):
    take_route(monkeypatch, name)
    problem = random_problem("normal", 0, n=200)
    sample, costs = problem.sample, Costs.of(np.zeros(problem.p), len(TAUS))
    turned = replace(sample, X=sample.X[::-1], y=sample.y[::-1])
    one, other = (
        CoupledSolver(each, problem.penalised, False).solve(TAUS, costs)
        for each in (sample, turned)
    )
    np.testing.assert_allclose(one.values, other.values, atol=1e-10)
    residuals = np.sort(sample.y - sample.X[:, 1:] @ one.values[0, 1:])
    np.testing.assert_allclose(one.values[:, 0], residuals[np.rint(200 * TAUS).astype(int) - 1])


def test_a_program_that_stalls_goes_to_highs_and_is_counted(monkeypatch):
    problem = random_problem("normal", 0)
    fusion = Fusion("sup", *np.tile(1.0 * problem.penalised, (2, 1, 1)))
    solver = CoupledSolver(problem.sample, problem.shared, False)
    own = solver.solve_fused(TAUS, fusion, budget=1.0)[0]
    monkeypatch.setattr(active_set.ActiveSetSolver, "solve", stall)
    handed = solver.solve_fused(TAUS, fusion, budget=1.0)[0]
    assert handed.fallbacks == len(TAUS) and handed.loss.sum() == pytest.approx(own.loss.sum())


@pytest.mark.parametrize("l1", [0.0, 0.6])
@pytest.mark.parametrize("kind", KINDS)
def test_the_compiled_sweep_follows_a_censored_path_as_the_outer_loop_does(kind, l1, monkeypatch):
    problem, taus = random_problem(kind, 3, 60, censored=True), np.arange(1, 13) / 25
    penalised, apart = 1.0 * problem.penalised, np.zeros(problem.p, bool)

    def path(hazards):
        solver = ElasticNetSolver(problem.sample, l1 * penalised, penalised, apart, False)
        for lambda_, bounds in zip((0.5, 0.01, 0.05), hazards, strict=True):
            costs = Costs.of(lambda_ * l1 * penalised, len(taus))
            solution = solver.solve(taus, costs, lambda_ * (1 - l1), bounds)
            b = solution.dense(problem.p) * penalised
            assert solution.gap < 1e-9
            yield solution, solution.loss + lambda_ * (l1 * abs(b) + (1 - l1) / 2 * b**2).sum(1)

    with monkeypatch.context() as patch:
        patch.delattr(active_set.ActiveSetSolver, "solve")
        swept = list(
            path(
                [
                    Recursion.of(
                        problem.sample.y, problem.sample.event, problem.sample.weights
                    ).starting(taus[0])
                ]
                * 3
            )
        )
    monkeypatch.setattr(quadratic, "_MOST_ROWS", {False: 0, True: 0})
    looped = path([Bounds(solution.hazard) for solution, _ in swept])
    for (_, one), (_, other) in zip(swept, looped, strict=True):
        assert one == pytest.approx(other, rel=1e-8, abs=1e-11)
