"""The names that R gives to coefficients and to levels."""

from __future__ import annotations

import re
from collections.abc import Iterable

from qdsl.design import Recipe

_TRUTHS = {"[True]": "TRUE", "[False]": "FALSE"}


def syntactic(name: object) -> str:
    """R's `make.names`: `food exp` is `food.exp`, and `2020` is `X2020`."""
    text = str(name)
    return re.sub(r"[^\w.]", ".", text if re.match(r"[^\W\d_]|\.(?!\d)", text) else f"X{text}")


def coefficient_names(recipe: Recipe) -> list[str]:
    """`(Intercept)` and `sexmale`, for `Intercept` and `sex[male]`."""
    parts = {
        variable.label + suffix: variable.label + _TRUTHS.get(suffix, suffix[1:-1])
        for variable in recipe.predictors.variables
        for suffix in variable.suffixes()
    }
    names = [
        parts.get(name) or ":".join(parts.get(part, part) for part in name.split(":"))
        for name in recipe.layout.names
    ]
    return ["(Intercept)", *names[1:]] if recipe.layout.has_intercept else names


def level_names(taus: Iterable[float]) -> list[str]:
    """`tau= 0.25` and `tau= 0.50`, with as many decimals in each."""
    rounded = [round(float(tau), 3) for tau in taus]
    decimals = max(len(f"{tau:g}".partition(".")[2]) for tau in rounded)
    return [f"tau= {tau:.{decimals}f}" for tau in rounded]
