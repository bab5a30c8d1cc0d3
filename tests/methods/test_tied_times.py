"""On tied times `crq` depends on the order of the rows, so the reference is the equation itself."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import qdsl
from tests.real_data import r_data

COLUMNS = ["ND1", "ND2", "IV3", "TREAT", "FRAC", "RACE", "AGE", "SITE"]
FORMULA = f"Surv(TIME, CENSOR) ~ {' + '.join(COLUMNS)} | tau in [0.01, 0.8]"


def test_every_level_solves_peng_and_huangs_equation():
    """The events at or below the fit balance the hazard accumulated by the rows at risk."""
    data = r_data("quantreg", "uis")
    fit = qdsl.fit(FORMULA, data)
    X = np.column_stack([np.ones(len(data)), data[COLUMNS]])
    y, event = np.log(data.TIME.to_numpy(float)), data.CENSOR.to_numpy(float)
    hazard, at_risk = np.zeros(len(y)), np.ones(len(y))
    rises = np.diff(-np.log1p(-np.append(0, fit.taus)))
    for rise, coefficients in zip(rises, fit.coef().to_numpy().T, strict=True):
        hazard += rise * at_risk
        residuals = y - X @ coefficients
        on_fit, below = np.abs(residuals) < 1e-9, residuals <= -1e-9
        unexplained = X.T @ (hazard - event * below)
        shares = linprog(np.zeros(on_fit.sum()), A_eq=X[on_fit].T, b_eq=unexplained, bounds=(0, 1))
        assert shares.status == 0
        at_risk = 1.0 - below
        at_risk[on_fit] -= shares.x
    assert len(fit.taus) == 80


def test_the_order_of_tied_rows_changes_nothing():
    data = r_data("quantreg", "uis")
    shuffled = qdsl.fit(FORMULA, data.sample(frac=1, random_state=0))
    assert_allclose(shuffled.coef(), qdsl.fit(FORMULA, data).coef(), atol=1e-9)
