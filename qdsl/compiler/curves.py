"""Between the curves of a design and what the methods know of them."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.design import Recipe, SplineEffect
from qdsl.errors import QdslError, listing
from qdsl.methods.curves.fitting import CurvedEstimate
from qdsl.methods.curves.structure import Curve
from qdsl.methods.estimation import Estimate

SOLVER_IN_WORDS = "interior point, because a roughness penalty or a shape only adds to its steps"


def curves_of(recipe: Recipe, sign: float) -> tuple[Curve, ...]:
    """Those that are penalised, shaped or candidates. The methods fit `sign` times the response."""
    if not recipe.predictors.coded:
        return ()
    return tuple(
        _curve(number, effect, sign)
        for number, effect in enumerate(recipe.splines.values())
        if len(effect.columns) and (effect.spline.bends or effect.spline.shape)
    )


def _curve(number: int, effect: SplineEffect, sign: float) -> Curve:
    spline, kept = effect.spline, effect.kept
    if spline.shape and len(kept) < len(spline.means):
        other = "" if spline.auto else ", or use `df=auto`"
        raise QdslError(
            f"`{effect.label}` cannot have a shape, since other terms or too few rows "
            "leave part of it undetermined",
            spline.argument.span,
            f"remove any other term in `{effect.argument}`{other}",
        )
    spreads = np.zeros(len(spline.means))
    if spline.bends:
        # Bends are expected where the knots are close, so roughness is judged on the input's ranks.
        widths = spline.bend_widths()
        spreads[1:] = (spline.knots[-1] - spline.knots[0]) / widths
    shape = sign * spline.shape_rows()[:, kept]
    return Curve(number, effect.columns, spreads[kept], spline.auto, shape)


def curve_degrees(recipe: Recipe, result: Estimate) -> Floats | None:
    """(K, curves) effective degrees of freedom, unless each curve has one for each column."""
    if not isinstance(result, CurvedEstimate):
        return None
    effects = recipe.splines.values()
    sums = [result.degrees[: len(result.taus), effect.columns].sum(axis=1) for effect in effects]
    return np.maximum(np.column_stack(sums), 0.0)


def curve_stages(recipe: Recipe, selects: bool, tests_lines: bool) -> list[str]:
    """What follows any selection, for `explain`."""
    effects, stages = recipe.splines.values(), []
    candidates = [e.label for e in effects if recipe.layout.penalised[e.columns].any()]
    if candidates and tests_lines:
        stages.append(f"each selected curve ({listing(candidates)}) is tested against its line")
    if auto := [effect.label for effect in effects if effect.spline.auto]:
        after = ", after a selection beside a few smooth columns for each" if selects else ""
        stages.append(
            f"a roughness penalty on {listing(auto)}, around a pilot fit of location and scale, "
            f"with its strength chosen by marginal likelihood{after}"
        )
    if shaped := [effect.label for effect in effects if effect.spline.shape]:
        stages.append(f"linear constraints give {listing(shaped)} their shapes")
    return stages
