"""What takes several fits: the test between them, and their table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Unpack

from numpy.typing import ArrayLike

from qdsl.errors import QdslError
from qdsl.results.fit import Fit

if TYPE_CHECKING:
    from qdsl.inference.hypotheses import FTest
    from qdsl.inference.request import TestArguments


def anova(
    small: Fit,
    large: Fit,
    *others: Fit,
    tau: ArrayLike | None = None,
    se: str | None = None,
    **inference: Unpack[TestArguments],
) -> FTest:
    """Test that the terms which `large` adds to `small` are zero, at `tau` or at all levels.

    Fits of one model at different levels get the test of equal slopes instead. Other arguments as
    for `Fit.tidy`.
    """
    from qdsl.inference.nested import compare_fits

    fits = _checked("anova", (small, large, *others))
    return compare_fits([(fit._record, fit._training) for fit in fits], tau, se, **inference)


def _checked(function: str, given: Iterable[object]) -> list[Fit]:
    fits = []
    for each in given:
        if not isinstance(each, Fit):
            message = f"`{function}` takes fits, not a {type(each).__name__}"
            raise QdslError(message, hint="give what `qdsl.fit` returns")
        fits.append(each)
    return fits
