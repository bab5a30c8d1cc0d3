"""R's `lm`, for the mean that an analysis sets beside its quantiles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qdsl.design import Recipe, as_frame, build
from qdsl.errors import warn
from qdsl.frontends.scripts.console import shown
from qdsl.frontends.scripts.objects import Fields, Matrix, Vector, by_row, vector
from qdsl.frontends.scripts.r_names import coefficient_names
from qdsl.ir.model import Model


@dataclass
class LeastSquares(Fields):
    recipe: Any = None

    def predict(self, frame: pd.DataFrame) -> Vector:
        recipe: Recipe = self.recipe
        rows, values = recipe.rows(as_frame(frame)), np.full(len(frame), np.nan)
        offset = 0.0 if rows.offset is None else rows.offset
        values[rows.complete] = rows.X @ self.parts["coefficients"].to_numpy() + offset
        return vector(values, frame.index)


def least_squares(model: Model, frame: pd.DataFrame) -> LeastSquares:
    from scipy import stats

    design = build(model, as_frame(frame), penalised=False)
    for message in design.warnings:
        warn(message)
    X, names = np.asarray(design.X), coefficient_names(design.recipe)
    y = design.outcome.y - (0.0 if design.offset is None else design.offset)
    weights = np.ones(len(y)) if design.outcome.weights is None else design.outcome.weights
    q, r = np.linalg.qr(X * np.sqrt(weights)[:, None])
    inverse = np.linalg.inv(r)
    estimates = inverse @ (q.T @ (y * np.sqrt(weights)))
    residuals, df = y - X @ estimates, np.count_nonzero(weights) - len(names)
    centre = np.average(y, weights=weights) if design.recipe.layout.has_intercept else 0.0
    with np.errstate(all="ignore"):
        sigma = np.sqrt(weights @ residuals**2 / df)
        errors = sigma * np.linalg.norm(inverse, axis=1)
        r_squared = 1 - weights @ residuals**2 / (weights @ (y - centre) ** 2)
        t = estimates / errors
    columns = {"Estimate": estimates, "Std. Error": errors, "t value": t}
    table = Matrix({**columns, "Pr(>|t|)": 2 * stats.t.sf(abs(t), df)}, index=names)
    measures = f"Residual standard error: {sigma:.4g} on {df} degrees of freedom"
    summary = Fields(
        {"coefficients": table, "sigma": vector(sigma), "r.squared": vector(r_squared)},
        f"Least squares: {model}\n\n{shown(table)}\n\n{measures}\nR-squared: {r_squared:.4g}",
    )
    rows, coefficients = frame.index[design.complete], vector(estimates, names)
    parts = {
        "coefficients": coefficients,
        "residuals": by_row(vector(residuals, rows)),
        "fitted.values": by_row(vector(design.outcome.y - residuals, rows)),
        "summary": summary,
    }
    text = f"Least squares: {model}\n\n{shown(coefficients)}"
    return LeastSquares(parts, text, recipe=design.recipe)
