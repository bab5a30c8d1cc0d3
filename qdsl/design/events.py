"""How a column says which rows had the event, were censored, or failed of another cause."""

from __future__ import annotations

import re

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.design.evaluation import Evaluator, is_logical
from qdsl.design.levels import match_labels, truth_of
from qdsl.design.values import Labelled
from qdsl.errors import QdslError, listing
from qdsl.ir.expressions import Expression
from qdsl.ir.printing import label

_MOST_CODES = 10  # a column with more values is no event
_NO_EVENT = re.compile(r"censor\w*|alive|living|surviv\w*|(no|nein|non|nee|nej)( (?!cens|surv).*)?")


def censored_code(event: Expression, evaluator: Evaluator) -> int:
    """0 or 1, as the training rows use it; an event is the next integer."""
    if is_logical(event):
        return 0
    values = evaluator.labelled(event)
    used, stored = np.flatnonzero(values.counts()), _event_codes(values)
    for censored in (0, 1):
        events = match_labels([stored[i] for i in used], [str(censored), str(censored + 1)])
        if (events >= 0).all():
            _refuse_reversed(event, values, str(censored + 1))
            return censored
    raise _coding_error(event, _found(values), "0/1, true/false or 1/2")


def read_events(event: Expression, censored: int, evaluator: Evaluator) -> Floats:
    if is_logical(event):
        return evaluator.numbers(event)
    values = evaluator.labelled(event)
    censored = 0 if _are_truths(values) else censored
    coding = [str(censored), str(censored + 1)]
    events = match_labels(_event_codes(values), coding)[values.codes]
    if (events < 0).any():
        expected = f"{'/'.join(coding)}, as when the model was fitted"
        raise _coding_error(event, _found(values), expected)
    return events.astype(float)


def read_causes(
    status: Expression, cause: str, censored: str | None, evaluator: Evaluator
) -> tuple[Floats, Floats]:
    """Which rows failed of `cause`, and which of another."""
    values = evaluator.labelled(status)
    event = _is(values, cause)
    return event.astype(float), (~(event | _is(values, censored or "0"))).astype(float)


def require_causes(
    status: Expression, cause: str, censored: str | None, evaluator: Evaluator
) -> None:
    """Refuse training rows on which a code would be misread."""
    values, name = evaluator.labelled(status), label(status)
    held = f"`{name}` holds {listing(_found(values))}"
    for argument, code in (("cause", cause), ("censored", censored)):
        if (
            code is not None
            and (argument, code) != ("censored", "0")
            and not _is(values, code).any()
        ):
            raise QdslError(f"no row has `{argument}={code}`", status.span, held)
    if len(_found(values)) > _MOST_CODES:
        raise _coding_error(status, _found(values), "by a few values")
    if censored is None and not _is(values, "0").any():
        raise QdslError(
            f"no row has the code 0, so it is not clear which are censored: {held}",
            status.span,
            "name their code or label with `censored=`, or write `censored=0` if there are none",
        )


def _is(values: Labelled, code: str) -> Bools:
    """A labelled value goes by its label and by its code."""
    named = match_labels(values.labels, [code]) == 0
    return (named | (match_labels(_event_codes(values), [code]) == 0))[values.codes]


def _found(values: Labelled) -> list[str]:
    return [values.labels[i] for i in np.flatnonzero(values.counts())]


def _are_truths(values: Labelled) -> bool:
    return not np.isnan([truth_of(each) for each in values.labels]).any()


def _event_codes(values: Labelled) -> list[str]:
    return values.stored if values.by_code and not _are_truths(values) else values.labels


def _refuse_reversed(event: Expression, values: Labelled, code: str) -> None:
    """Refuse to take as the event a code whose label says that it is none."""
    word = values.book.label_for([code])[0] if values.book else None
    if word and _NO_EVENT.fullmatch(word.strip().casefold()):
        raise QdslError(
            f"the code {code} of `{label(event)}` would be the event, but its label is `{word}`",
            event.span,
            f'say which label is the event: Surv(time, {label(event)} == "...")',
        )


def _coding_error(event: Expression, found: list[str], expected: str) -> QdslError:
    name = label(event)
    values = [each if each.isdecimal() else f'"{each}"' for each in found]
    choices = (f"Surv(time, {name} == {each})" for each in (values if len(found) < 3 else ["..."]))
    hint = f"say which value is the event: {' or '.join(choices)}"
    if len(found) > 2:
        given = f"cause={values[found[0] == '0']}" if "0" in found else "cause=..., censored=..."
        hint = (
            f"for competing risks, name the cause: Surv(time, {name}, {given}); "
            "if the other values are censorings that could still end in the event, "
            f"write Surv(time, {name} == ...)"
        )
    if len(found) > _MOST_CODES:
        hint = (
            "the time comes first and the event second: Surv(time, event); "
            "with delayed entry, Surv(entry, exit, event)"
        )
    message = f"events must be coded {expected}, but `{name}` holds {listing(found)}"
    return QdslError(message, event.span, hint)
