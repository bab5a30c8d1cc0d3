"""The sparse design against the dense one, which is itself checked against R."""

import pickle

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl.design import build, large_factors
from qdsl.sparse import MixedMatrix, residualise


def table(n=900, seed=0):
    rng = np.random.default_rng(seed)
    g = rng.integers(0, 120, n)
    frame = pd.DataFrame({"y": rng.normal(size=n), "x": rng.normal(size=n)})
    frame["z"] = rng.normal(size=120)[g]
    frame["stamp"] = 1.7e9 + 1e5 * rng.random(n)
    frame["w"] = np.where(g % 17 == 0, 0.0, rng.random(n))
    codes = {
        "g": g,
        "t": rng.integers(0, 12, n),
        "region": g % 9,
        "firm": 10 * (g % 7) + rng.integers(0, 10, n),  # seven sets that no row connects
        "few": rng.integers(0, 3, n),
    }
    frame["both"] = frame["z"] + np.sqrt(codes["t"]) + 2 * frame["x"]
    return frame.assign(**{name: pd.Categorical(code) for name, code in codes.items()})


@pytest.mark.parametrize(
    "terms",
    [
        "x + g",
        "0 + g",
        "0 + few + g + x",
        "z + x + g",
        "g + z + x",
        "region + g",
        "g + region + t",
        "firm + g + t",
        "g + firm + x",
        "both + x + g + t + z",
        "x + region:t + g",
        "few * g",
        "g + g:x",
        "x + g:stamp + g",
        "g:poly(x, 2) + t",
        "z + g + firm | weights=w",
    ],
)
def test_columns_names_and_dropped_ones_are_those_of_the_dense_design(terms, monkeypatch):
    model, frame = qdsl.parse(f"y ~ {terms}"), table()
    design = build(model, frame, penalised=False)
    assert isinstance(design.X, MixedMatrix)
    np.testing.assert_array_equal(design.recipe.rows(frame).X, design.X)
    monkeypatch.setattr(large_factors, "large_terms", lambda *_: [])
    dense = build(model, frame, penalised=False)
    assert isinstance(dense.X, np.ndarray)
    assert design.recipe.dropped == dense.recipe.dropped
    np.testing.assert_array_equal(np.asarray(design.X), dense.X)


def test_a_column_that_is_constant_within_the_groups_is_named():
    warnings = build(qdsl.parse("y ~ z + x + g"), table(), penalised=False).warnings
    assert "a large factor determines `z`:" in warnings[-1]
    assert len(build(qdsl.parse("y ~ x + region + g"), table(), penalised=False).warnings) == 1


def test_a_mixed_matrix_answers_as_its_array_does():
    X = build(qdsl.parse("y ~ x + g + z:x + t"), table(), penalised=False).X
    (n, p), rng = X.shape, np.random.default_rng(1)
    v, u, rows, columns = rng.random((p, 2)), rng.random(n), np.array([5, 2, 2]), [p - 1, 0, 7]
    sparse = [
        lambda X: X[rows],
        lambda X: X[u > 0.5],
        lambda X: X[:, columns],
        lambda X: X[np.ix_(rows, columns)],
        lambda X: X.take(columns, axis=1),
        lambda X: u[:, None] * X / v[:, 0],
        lambda X: pickle.loads(pickle.dumps(X)),
    ]
    dense = [
        lambda X: X @ v,
        lambda X: u @ X,
        lambda X: v.T @ X.T,
        lambda X: X.T @ (X * u[:, None]),
        lambda X: X[3],
        lambda X: X[rows, 9],
        lambda X: X[rows, columns],
        lambda X: X[2:9, :2],
        lambda X: abs(X - 1).sum(axis=0),
        lambda X: X.T[4] + X.max(),
        lambda X: np.hstack([X, X]),
        lambda X: residualise(X, np.column_stack([u, u * u]), u) + 1,
    ]
    for operation in sparse + dense:
        result = operation(X)
        assert isinstance(result, MixedMatrix if operation in sparse else np.ndarray)
        np.testing.assert_allclose(np.asarray(result), operation(np.asarray(X)), 1e-9, 1e-12)
