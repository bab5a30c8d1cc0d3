import cvxpy as cp
import numpy as np
import pytest

from qdsl.ir.penalties import Concave
from qdsl.methods.penalties.concave import ConcaveShrinkage
from qdsl.methods.penalties.path import Setting
from qdsl.methods.penalties.summed import SummedPath
from qdsl.methods.problem import Problem
from qdsl.methods.task import Levels, Task

TAUS, LAMBDA = np.array([0.3, 0.6]), 0.12


def penalty_and_slope(shape, size):
    """Sherwood and Wang's section 3.1."""
    if shape == "mcp":
        inside = np.minimum(size, 3 * LAMBDA)
        return LAMBDA * inside - inside**2 / 6, LAMBDA - inside / 3
    a, low, high = 3.7, size < LAMBDA, size > 3.7 * LAMBDA
    middle = (a * LAMBDA * size - (size**2 + LAMBDA**2) / 2) / (a - 1)
    value = np.select([low, high], [LAMBDA * size, (a + 1) * LAMBDA**2 / 2], middle)
    return value, np.select([low, high], [LAMBDA, 0.0], (a * LAMBDA - size) / (a - 1))


@pytest.mark.parametrize("pooling", ["group", "pointwise"])
@pytest.mark.parametrize("shape", ["scad", "mcp"])
def test_rounds_descend_to_a_fixed_point(shape, pooling):
    random = np.random.default_rng(0)
    X = np.column_stack([np.ones(81), random.normal(size=(81, 30))])
    y = X[:, 1:7] @ [2, 1, 0.6, 0.4, 0.3, 0.2] + 0.5 * random.normal(size=81)
    problem = Problem.of(X, y, penalised=np.arange(31) > 0, standardize=False)
    task, setting = Task(problem, Levels.of(TAUS)), Setting(LAMBDA)
    path = SummedPath(task, [ConcaveShrinkage(task, np.arange(1, 31), Concave(shape, pooling))])
    coef = cp.Variable((2, 31))
    residuals = y[None, :] - coef @ X.T
    loss = cp.sum(cp.abs(residuals) / 2 + cp.multiply(TAUS[:, None] - 0.5, residuals)) / 81

    def evaluate(solution):
        columns, values = problem.in_data_units(solution)
        dense = np.zeros((2, 31))
        dense[:, columns] = values
        coef.value, sizes = dense, np.abs(dense[:, 1:])
        value, slope = penalty_and_slope(
            shape, sizes.sum(0, keepdims=True) if pooling == "group" else sizes
        )
        return loss.value + value.sum(), slope

    ends = []
    for descent in path.descents(setting):
        objectives = [evaluate(solution)[0] for solution in descent]
        assert (np.diff(objectives) <= 1e-12).all()
        assert objectives[-1] < objectives[0]
        assert path.value(setting, descent[-1]) == pytest.approx(objectives[-1])
        linearised = loss + cp.sum(cp.multiply(evaluate(descent[-1])[1], cp.abs(coef[:, 1:])))
        reached = linearised.value
        assert cp.Problem(cp.Minimize(linearised)).solve(cp.HIGHS) == pytest.approx(
            reached, rel=1e-8
        )
        ends.append(objectives[-1])
    assert evaluate(path.fit(setting).solution)[0] == pytest.approx(min(ends))
