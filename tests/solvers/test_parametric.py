import numpy as np
import pytest

import qdsl
from qdsl.solvers import parametric
from tests.programs import objective, optimum, random_problem


@pytest.mark.parametrize(
    ("kind", "lambda_"),
    [("normal", 0.0), ("normal", 0.05), ("ties", 0.0), ("zero weights", 0.02), ("collinear", 0.0)],
)
def test_merging_far_rows_leaves_the_process_as_it_is(kind, lambda_, monkeypatch):
    problem = random_problem(kind, 1, n=800).take_columns(np.arange(3))
    sample, cost, taus = problem.sample, lambda_ * problem.penalised, np.linspace(0.11, 0.29, 40)

    def values():
        starts, pieces = zip(*parametric.trace(sample, cost, 0.1, 0.3), strict=True)
        assert np.all(np.diff(starts) > 0) and max(piece.gap for piece in pieces) < 1e-9
        for start, piece in list(zip(starts, pieces, strict=True))[::25]:
            loss = objective(sample, start, 0 * cost, piece.dense(3)[0])
            assert piece.loss[0] == pytest.approx(loss, rel=1e-6)
        found = [pieces[place].dense(3)[0] for place in np.searchsorted(starts, taus) - 1]
        return [objective(sample, tau, cost, b) for tau, b in zip(taus, found, strict=True)]

    whole = values()
    monkeypatch.setattr(parametric, "_FEWEST_NEAR", 90)
    merged = values()
    assert merged == pytest.approx(whole, rel=1e-11)
    assert merged[20] == pytest.approx(optimum(sample, taus[20], cost), rel=1e-9)


def test_raw_powers_have_the_process_of_their_orthogonal_twin():
    rng = np.random.default_rng(0)
    year = rng.uniform(1990, 2020, 150)
    data = {"x": year, "y": np.sin((year - 1990) / 5) + 0.2 * rng.normal(size=150)}
    raw, twin = (
        qdsl.fit(f"y ~ {terms} | tau in [0.4, 0.6], grid=exact", data)
        for terms in ("x + I(x^2) + I(x^3) + I(x^4)", "poly(x, 4)")
    )
    np.testing.assert_allclose(raw.taus, twin.taus, atol=1e-5)
    np.testing.assert_allclose(raw.predict(data), twin.predict(data), atol=1e-4)
