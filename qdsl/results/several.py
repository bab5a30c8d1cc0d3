"""What takes several fits: the test between them, and their table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Unpack

from numpy.typing import ArrayLike

from qdsl.arguments import ErrorMethod, IntervalArguments, TestArguments, spelled_out
from qdsl.errors import QdslError, listing
from qdsl.results.fit import Fit
from qdsl.runtime.floating_point import shielded

if TYPE_CHECKING:
    from qdsl.inference.f_test import FTest
    from qdsl.presentation.paper import PaperTable


@shielded
@spelled_out
def anova(
    small: Fit,
    large: Fit,
    *others: Fit,
    tau: ArrayLike | None = None,
    se: ErrorMethod | None = None,
    **inference: Unpack[TestArguments],
) -> FTest:
    """Test that the terms which `large` adds to `small` are zero, at `tau` or at all levels.

    Fits of one model at different levels get the test of equal slopes instead. Other arguments as
    for `Fit.tidy`.

    >>> small = qdsl.fit("y ~ x1", data, tau=fit.taus)
    >>> qdsl.anova(small, fit, tau=0.5).terms
    ('x2',)
    """
    from qdsl.inference.nested import compare_fits

    fits = _checked("anova", (small, large, *others))
    return compare_fits([(fit._record, fit._training) for fit in fits], tau, se, **inference)


@shielded
@spelled_out
def table(
    *fits: Fit | Mapping[str, Fit],
    tau: ArrayLike | None = None,
    se: ErrorMethod | bool | None = None,
    digits: int | None = None,
    stars: bool = True,
    exponentiate: bool = False,
    intervals: bool | None = None,
    labels: Mapping[str, str] | None = None,
    **inference: Unpack[IntervalArguments],
) -> PaperTable:
    """Terms by levels and models, with errors, stars and measures of fit.

    Give the fits one by one, or one dict of them by name. `digits` fixes the decimals, which
    otherwise follow each term's errors. `intervals` stand in place of the errors, as they do by
    default for ratios. `labels` renames terms. Other arguments as for `Fit.tidy`.

    >>> qdsl.table({"two slopes": fit}, digits=2).save("table.tex")
    """
    from qdsl.presentation.paper import PaperTable
    from qdsl.presentation.paper.content import Style, make_grid
    from qdsl.presentation.summary.facts import response_scale

    if len(fits) == 1 and isinstance(fits[0], Mapping):
        names, given = [str(name) for name in fits[0]], _checked("table", fits[0].values())
    else:
        given = _checked("table", fits)
        names = [f"({number})" for number in range(1, len(given) + 1)]
        names = [response_scale(given[0]._record)] if len(given) == 1 else names
    if not given:
        raise QdslError("`table` needs a fit", hint="give what `qdsl.fit` returns")
    named = {name: (fit._record, fit._training) for name, fit in zip(names, given, strict=True)}
    if len(named) < len(names):
        message = f"two models would have the same heading, among {listing(names)}"
        raise QdslError(message, hint="give them names that differ as text")
    intervals = exponentiate if intervals is None else intervals
    style = Style(digits, stars, exponentiate, intervals, {} if labels is None else labels)
    return PaperTable(make_grid(named, tau, se, style, inference))


def _checked(function: str, given: Iterable[object]) -> list[Fit]:
    fits = []
    for each in given:
        if not isinstance(each, Fit):
            message = f"`{function}` takes fits, not a {type(each).__name__}"
            raise QdslError(message, hint="give what `qdsl.fit` returns")
        fits.append(each)
    return fits
