"""That terms are zero, or that their slopes are equal (Koenker and Bassett 1982)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdsl.arrays import Bools, Ints
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design import Layout
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.inference.assessment import estimator_of
from qdsl.inference.estimability import aliasing_of
from qdsl.inference.estimates import Estimates
from qdsl.inference.f_test import FTest, Hypothesis, Tester
from qdsl.inference.request import requested

Terms = str | Iterable[str]

_MOST_LEVELS_OF_FACTOR = 2000


def compare_slopes(
    record: Record, training: Training | None, terms: Terms | None, se: str | None, **arguments: Any
) -> FTest:
    """See `Fit.test_constant`."""
    layout = record.recipe.layout
    with requested(record, training, se, arguments, intervals=False) as request:
        estimator = estimator_of(record, training, request)
        estimates = estimator.estimates
        hypothesis = _equal_slopes(
            layout, estimates, terms, bool(terms) or not request.traits.short_groups
        )
        return Tester.of(record, estimator, request, None, "equal").run(hypothesis)


def compare_each_slope(
    record: Record, training: Training | None, most: int, se: str | None, **arguments: Any
) -> dict[str, FTest]:
    """For all terms but large factors and, if they are `most` or fewer, for each. Never warns."""
    layout = record.recipe.layout
    with requested(record, training, se, arguments, intervals=False) as request:
        estimator = estimator_of(record, training, request)
        estimates = estimator.estimates
        joint = _equal_slopes(layout, estimates, None, large=False)
        tester = Tester.of(record, estimator, request, None, "equal")
    each = {t: _equal_slopes(layout, estimates, t) for t in joint.terms if len(joint.terms) <= most}
    named = each if len(each) == 1 else {"all terms": joint, **each}
    return {name: tester.run(hypothesis, quietly=True) for name, hypothesis in named.items()}


def _equal_slopes(
    layout: Layout, estimates: Estimates, terms: Terms | None, large: bool = True
) -> Hypothesis:
    varying = ~(layout.shared if large else layout.shared | layout.large)[estimates.columns]
    varying[0] &= not layout.has_intercept
    if terms is not None:
        varying = _named(layout, estimates, terms, varying)
    if not varying.any():
        raise QdslError(
            "there is no slope to compare across the levels",
            hint="the intercept, `const()` terms, factors of short groups and terms that were not "
            "selected are not tested",
        )
    return _on_columns("Test of equal slopes", layout, estimates, varying)


def compare_with_zero(
    record: Record,
    training: Training | None,
    terms: Terms,
    tau: ArrayLike | None,
    se: str | None,
    **arguments: Any,
) -> FTest:
    """See `Fit.test`."""
    layout = record.recipe.layout
    with requested(record, training, se, arguments, intervals=False) as request:
        estimator = estimator_of(record, training, request)
        estimates = estimator.estimates
        tested = _named(layout, estimates, terms, np.ones(len(estimates.columns), bool))
        if not tested.any():
            raise QdslError(
                "there is no term to test", hint=f"name some of {listing(layout.terms)}"
            )
        _require_estimable(record, training, estimates.columns[tested])
        hypothesis = _on_columns("Test of no effect", layout, estimates, tested)
        return Tester.of(record, estimator, request, tau, hypothesis.purpose).run(hypothesis)


def _require_estimable(record: Record, training: Training | None, columns: Ints) -> None:
    """A factor that lost levels can be tested whole; what they were lost to cannot, without it."""
    aliasing, layout = aliasing_of(record, training), record.recipe.layout
    if aliasing is None or not (lost := columns[aliasing.coefficients[columns]]).size:
        return
    involved = np.flatnonzero(aliasing.coefficients)
    losing = [j for j in involved if layout.terms[layout.term_of[j]] in aliasing.dropped_from]
    if not (losing and np.isin(losing, columns).all()):
        hint = f"test {listing(aliasing.dropped_from)} along with it, or remove one of the two"
        raise QdslError(aliasing.message([layout.names[j] for j in lost]), hint=hint)


def require_few_levels(count: int) -> None:
    """A test needs the covariance of all that it tests."""
    if count > _MOST_LEVELS_OF_FACTOR:
        raise QdslError(
            f"{count:,} levels of a factor are too many to test at once",
            hint="test other `terms`; `qdsl.compare` shows whether the factor helps to predict",
        )


def _on_columns(title: str, layout: Layout, estimates: Estimates, tested: Bools) -> Hypothesis:
    columns = estimates.columns[tested]
    require_few_levels(int(layout.large[columns].sum()))
    terms = tuple(layout.terms[term] for term in np.unique(layout.term_of[columns]))
    contrasts = (np.flatnonzero(tested)[:, None] == np.arange(len(tested))).astype(float)
    return Hypothesis(title, contrasts, [layout.names[j] for j in columns], terms)


def _named(layout: Layout, estimates: Estimates, terms: Terms, eligible: Bools) -> Bools:
    """The eligible columns of the estimates that belong to `terms`."""
    asked = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    named = np.zeros(len(eligible), bool)
    for name in asked:
        own = np.isin(estimates.columns, columns_named(layout, name))
        if not (own & eligible).any():
            why = "has no slope that can vary" if own.any() else "was not selected"
            other = "" if own.any() else "; `evidence` tests every candidate"
            raise QdslError(f"`{name}` {why}", hint=f"leave it out of `terms`{other}")
        named |= own
    return named & eligible


def columns_named(layout: Layout, name: object) -> Ints:
    if isinstance(name, str) and name in layout.terms:
        return np.flatnonzero(layout.term_of == layout.terms.index(name))
    if isinstance(name, str) and name in layout.names:
        return np.array([layout.names.index(name)])
    around = [term for term in layout.terms if f"({name})" in term or f"({name}," in term]
    hint = f"did you mean `{around[0]}`?" if around else did_you_mean(str(name), layout.terms)
    raise QdslError(
        f"the model has no term `{name}`", hint=hint or f"it has {listing(layout.terms)}"
    )
