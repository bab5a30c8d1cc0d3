"""Blocks, weights, groups and candidate curves, against programs written from the manual."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import median_abs_deviation

import qdsl
from tests.conftest import make_mixed

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

TAUS = np.array([0.3, 0.6])
DATA = make_mixed(n=81).assign(w=lambda data: np.arange(len(data)) % 3 + 1.0)
SHARES = DATA.w.to_numpy() / DATA.w.sum()
SPREAD = median_abs_deviation(np.repeat(DATA.y, DATA.w.astype(int)), scale="normal")
PRECISE = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def centred(columns):
    X = (DATA[columns.split()] if isinstance(columns, str) else columns).to_numpy(float)
    return X - SHARES @ X


def root_mean_square(fitted):
    """At each level. Of a group's part of the fit, it is the norm of its orthonormal slopes."""
    triangle = np.linalg.qr(np.sqrt(SHARES)[:, None] * fitted[0], mode="r")
    return cp.norm(triangle @ fitted[1], axis=0)


class Program:
    """Each part has slopes of its own, so that a column may stand in several."""

    def __init__(self):
        self.fitted = np.ones((len(DATA), 1)) @ cp.Variable((1, len(TAUS)))
        self.penalty, self.constraints = 0.0, []

    def free(self, X, shared=False):
        slopes = cp.Variable((X.shape[1], len(TAUS)))
        self.fitted = self.fitted + X @ slopes
        self.constraints += [slopes[:, 0] == slopes[:, 1]] if shared else []
        return slopes

    def singles(self, names, cost, squares=0.0, shared=False):
        X = centred(names)
        slopes = self.free(X / np.sqrt(SHARES @ X**2), shared)
        self.penalty += cp.sum(np.broadcast_to(cost, X.shape[1]) @ cp.abs(slopes))
        self.penalty += squares / 2 * cp.sum_squares(slopes) / SPREAD if squares else 0.0

    def group(self, X, cost, squares=0.0, shared=False):
        size = root_mean_square((X, self.free(X, shared)))
        self.penalty += cost * np.sqrt(X.shape[1]) * cp.sum(size)
        self.penalty += squares / 2 * cp.sum_squares(size) / SPREAD if squares else 0.0

    def least(self, more=0.0):
        residuals = DATA.y.to_numpy()[:, None] - self.fitted
        loss = cp.sum(SHARES @ (cp.abs(residuals) / 2 + residuals @ np.diag(TAUS - 0.5)))
        problem = cp.Problem(cp.Minimize(loss + self.penalty + more), self.constraints)
        return problem.solve(cp.CLARABEL, **PRECISE)


def first_sizes(terms, *parts):
    """Each part's largest size per column over the levels, in the fit without a penalty."""
    coef = qdsl.fit(f"y ~ {terms}", DATA, tau=TAUS, weights="w").coef()
    return [
        np.sqrt(SHARES @ (centred(p) @ coef.loc[p.split()].to_numpy()) ** 2 / len(p.split())).max()
        for p in parts
    ]


def blocks(program):
    program.singles("x1 x2", 0.03)
    program.singles("x3 x4", 0.06)
    program.singles("x5 x6", 0.01)


def weights(program):
    program.singles("x1 x2 x3 x4", 0.04 * np.array([3, 1, 0, 0.5]))


def squares(program):
    program.singles("x1 x2", 0.05)
    program.singles("x3 x4", 0.0, squares=0.3)
    program.singles("x5 x6", 0.25 * 0.1, squares=0.75 * 0.1)


def shared_scale(program):
    """A ridge block beside a lasso has twice the square of lambda for each of its columns."""
    program.singles("x1 x2", 0.1)
    program.singles("x3 x4 x5", 0.0, squares=2 * 0.1**2 * 3)


def groups(program):
    program.group(centred(pd.get_dummies(DATA.g).iloc[:, :2]), 0.06)  # another reference level
    program.group(centred("x1 x2"), 0.06)
    program.group(centred("x4 x5 x6"), 0.06)
    program.singles("x3", 0.06)


def overlapping(program):
    program.group(centred("x1 x2 x3"), 0.04)
    program.group(centred("x2 x4"), 0.04 * 0.5)
    program.singles("x5", 0.04)


def elastic_groups(program):
    program.group(centred("x1 x2"), 0.04, squares=0.04)
    program.singles("x3 x4", 0.04, squares=0.04)


def adaptive_groups(program):
    parts = "x1 x2", "x3 x4 x5", "x6"
    for part, size in zip(parts, first_sizes("x1..x6", *parts), strict=True):
        program.group(centred(part), 0.01 / size**2)


def constant_group(program):
    program.group(centred("x1 x2"), 0.05, shared=True)
    program.group(centred("x3 x4"), 0.05)
    program.free(centred("x5"), shared=True)


def curves(program):
    """`s()` is one cubic: a line, and a group for what the line leaves of the higher powers."""
    for name in ("z", "x1", "x4"):
        line, powers = centred(name), centred(pd.concat([DATA[name] ** 2, DATA[name] ** 3], axis=1))
        program.singles(name, 0.03)
        program.group(powers - line * ((SHARES * line.T) @ powers) / (SHARES @ line**2), 0.03)


def noncrossing(program):
    program.singles("x1 x2 x3", 0.002)
    program.singles("x4 x5 x6 x7 x8", 0.0, squares=0.001)
    program.constraints.append(program.fitted[:, 0] <= program.fitted[:, 1])


MODELS = {
    blocks: "global(x1:x2) + global(x3:x4, multiplier=2) + global(x5:x6, lambda=0.01)"
    " | penalty=lasso, lambda=0.03",
    weights: "global(x1:x4) | penalty=lasso, lambda=0.04, penalty_weights=c(x1=3, x3=0, x4=0.5)",
    squares: "global(x1:x2, penalty=lasso, lambda=0.05) + global(x3:x4, penalty=ridge, lambda=0.3)"
    " + global(x5:x6, penalty=enet(l1=0.25), lambda=0.1)",
    shared_scale: "global(x1:x2) + global(x3:x5, penalty=ridge) | penalty=lasso, lambda=0.1",
    groups: "global(group(g) + group(x1:x2) + group(x4:x6) + x3) | penalty=lasso, lambda=0.06",
    overlapping: "global(by_set(x1:x5)) | penalty=lasso, lambda=0.04, penalty_weights=c(B=0.5),"
    ' sets=list(A=c("x1", "x2", "x3"), B=c("x2", "x4"))',
    elastic_groups: "global(group(x1:x2) + x3:x4) | penalty=enet, lambda=0.08",
    adaptive_groups: "global(group(x1:x2) + group(x3:x5) + x6)"
    " | penalty=alasso(init=rq, gamma=2), lambda=0.01",
    constant_group: "global(const(group(x1:x2)) + group(x3:x4)) + const(x5)"
    " | penalty=lasso, lambda=0.05",
    curves: "global(s(z) + s(x1) + s(x4)) | penalty=lasso, lambda=0.03",
    noncrossing: "global(x1:x3, penalty=lasso, lambda=0.002)"
    " + global(x4:x8, penalty=ridge, lambda=0.001) | noncrossing=true",
}


@pytest.mark.parametrize("build", MODELS)
def test_a_convex_form_reaches_the_optimum_and_is_exported(build):
    formula, options = f"y ~ {MODELS[build]}", {"tau": TAUS, "weights": "w"}
    assert qdsl.parse(str(model := qdsl.parse(formula))) == model
    fit, program = qdsl.fit(formula, DATA, **options), Program()
    build(program)
    best = program.least()
    # The slopes' least penalty: an exact price on any distance from the fit holds them there.
    distance = cp.sum(SHARES @ cp.abs(program.fitted - fit.predict(DATA).to_numpy()))
    assert program.least(more=10 * distance) == pytest.approx(best, rel=1e-7)
    assert fit.gap < 1e-8
    exported = qdsl.to_cvxpy(formula, DATA, **options)
    assert exported.solve(cp.CLARABEL, **PRECISE) == pytest.approx(best, rel=1e-7)
    np.testing.assert_allclose(exported.var_dict["coef"].value, fit.coef(), atol=1e-3)


def test_a_grouped_mcp_ends_where_its_own_weights_leave_it():
    parts = "x1 x2", "x3 x4", "x5 x6"
    formula = "y ~ global(group(x1:x2) + group(x3:x4) + group(x5:x6)) | penalty=mcp(a=30)"
    fit = qdsl.fit(formula, DATA, tau=TAUS, weights="w", lambda_=0.05, standardize=False)
    program = Program()
    for part in parts:
        size = np.linalg.norm(fit.coef().loc[part.split()], axis=0).sum() / np.sqrt(2)
        cost = 0.05 * max(1 - size / (30 * 0.05), 0) * np.sqrt(2)
        program.penalty += cost * cp.sum(cp.norm(program.free(centred(part)), axis=0))
    distance = cp.sum(SHARES @ cp.abs(program.fitted - fit.predict(DATA).to_numpy()))
    assert program.least(more=10 * distance) == pytest.approx(program.least(), rel=1e-7)


@pytest.mark.parametrize("penalty", ["fused(lasso)", "supnorm"])
def test_multipliers_and_weights_scale_a_fused_penalty(penalty):
    formula = "y ~ global(x1:x2) + global(x3:x4, multiplier=2) | penalty_weights=c(x1=3)"
    fit = qdsl.fit(formula, DATA, tau=TAUS, weights="w", penalty=penalty, lambda_=0.005)
    first = qdsl.fit("y ~ x1..x4", DATA, tau=TAUS, weights="w").coef().to_numpy()[1:]
    program, costs = Program(), 0.005 * np.array([3, 1, 2, 2])
    slopes = program.free(centred("x1 x2 x3 x4"))
    if penalty == "supnorm":
        program.penalty = costs / np.abs(first).max(axis=1) @ cp.max(cp.abs(slopes), axis=1)
    else:
        steps = cp.abs(cp.diff(slopes, axis=1) / np.diff(first))
        program.penalty = cp.sum(costs @ cp.hstack([cp.abs(slopes / first), steps]))
    distance = cp.sum(SHARES @ cp.abs(program.fitted - fit.predict(DATA).to_numpy()))
    assert program.least(more=10 * distance) == pytest.approx(program.least(), rel=1e-7)
    assert fit.gap < 1e-8
