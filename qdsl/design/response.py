"""The response, the events and the case weights."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats
from qdsl.design.evaluation import Evaluator, columns_in, is_logical, unwrapped
from qdsl.design.levels import match_labels, truth_of
from qdsl.design.matrices import Outcome
from qdsl.design.values import Labelled
from qdsl.errors import QdslError, listing
from qdsl.ir.expressions import Call, Column, Expression
from qdsl.ir.model import Model
from qdsl.ir.printing import label
from qdsl.ir.terms import Surv

_MOST_CODES = 10  # a column with more values is no event
_NO_EVENT = re.compile(r"censor\w*|alive|living|surviv\w*|(no|nein|non|nee|nej)( (?!cens|surv).*)?")


@dataclass(frozen=True)
class ResponseCoding:
    value: Expression
    weights: Column | None = None
    event: Expression | None = None
    log: bool = False
    censored_code: int = 0  # an event is the next integer

    @classmethod
    def of(cls, model: Model) -> ResponseCoding:
        response, weights = model.response, model.options.weights
        if isinstance(response, Surv):
            return cls(response.time, weights, response.event, response.log)
        return cls(response, weights)

    def columns(self) -> list[Column]:
        parts = (self.value, self.event, self.weights)
        return [column for part in parts if part is not None for column in columns_in(part)]

    def learned(self, evaluator: Evaluator) -> ResponseCoding:
        """With the coding of the events that the training rows use."""
        if self.event is None or is_logical(self.event):
            return self
        values = evaluator.labelled(self.event)
        used, stored = np.flatnonzero(values.counts()), _event_codes(values)
        for censored in (0, 1):
            events = match_labels([stored[i] for i in used], [str(censored), str(censored + 1)])
            if (events >= 0).all():
                _refuse_reversed(self.event, values, str(censored + 1))
                return replace(self, censored_code=censored)
        raise _coding_error(self.event, [values.labels[i] for i in used], "0/1, true/false or 1/2")

    def outcome(self, evaluator: Evaluator) -> Outcome:
        y = self._values(evaluator)
        event = None if self.event is None else self._events(self.event, evaluator)
        weights = None if self.weights is None else _weights(self.weights, evaluator)
        return Outcome(self._log_time(y, evaluator) if self.log else y.copy(), event, weights)

    def _values(self, evaluator: Evaluator) -> Floats:
        column = unwrapped(self.value)
        if isinstance(column, Column):
            values = evaluator.table.values(column)
            if _is_text(values) and _is_text(evaluator.labelled(column)):
                raise QdslError(
                    f"the response `{column.name}` holds text, not numbers",
                    column.span,
                    "quantile regression needs a numeric response",
                )
        return evaluator.numbers(self.value)

    def _log_time(self, time: Floats, evaluator: Evaluator) -> Floats:
        bad = time <= 0
        if bad.any():
            raise QdslError(
                f"`{label(self.value)}` is zero or negative in {counted(bad.sum(), 'row')} "
                f"(first in {evaluator.table.complete_row_name(bad)}), and Surv() takes its log",
                self.value.span,
                "remove those rows, add a small constant to the time, "
                "or write Surv(..., log=false) to fit it without the log",
            )
        return np.log(time)

    def _events(self, event: Expression, evaluator: Evaluator) -> Floats:
        if is_logical(event):
            return evaluator.numbers(event)
        values = evaluator.labelled(event)
        truths = not np.isnan([truth_of(each) for each in values.labels]).any()
        censored = 0 if truths else self.censored_code
        coding = [str(censored), str(censored + 1)]
        events = match_labels(_event_codes(values), coding)[values.codes]
        if (events < 0).any():
            found = [values.labels[i] for i in np.flatnonzero(values.counts())]
            raise _coding_error(event, found, f"{'/'.join(coding)}, as when the model was fitted")
        return events.astype(float)

    def require_information(self, outcome: Outcome, evaluator: Evaluator) -> None:
        """Refuse training rows with no weight or no event."""
        if self.weights and outcome.weights is not None and not outcome.weights.any():
            raise QdslError(f"the weights `{self.weights.name}` are all zero", self.weights.span)
        if self.event is None or outcome.event is None:
            return
        if not (
            outcome.event if outcome.weights is None else outcome.event * outcome.weights
        ).any():
            held = [
                f"`{column.name}` holds {listing(evaluator.labelled(column).labels)}"
                for column in columns_in(self.event)[:1]
            ]
            raise QdslError(
                f"there are no events: by `{label(self.event)}` every row used is censored",
                self.event.span,
                "; ".join([*held, "an event is 1 or true, or 2 in a 1/2 coding"]),
            )

    def warnings(self) -> list[str]:
        time = unwrapped(self.value)
        if not (self.log and isinstance(time, Call) and time.function.startswith("log")):
            return []
        return [
            f"Surv() takes the log itself, so this fits log({label(time)}); "
            "give it the plain time, or add `log=false`"
        ]

    def notes(self) -> tuple[str, ...]:
        if self.event is None or not self.censored_code:
            return ()
        return (f"`{label(self.event)}` is coded 1/2: 2 is the event, 1 is censored",)


def _is_text(values: Floats | Labelled) -> bool:
    if not isinstance(values, Labelled) or values.kind == "dates" or values.meant_as_numbers():
        return False
    truths = match_labels(values.labels, ["false", "true"]) >= 0
    return bool(np.isnan(values.numbers).any() and not truths.all())


def _event_codes(values: Labelled) -> list[str]:
    truths = not np.isnan([truth_of(each) for each in values.labels]).any()
    return values.stored if values.by_code and not truths else values.labels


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
    if len(found) > _MOST_CODES:
        hint = "the time comes first and the event second: Surv(time, event)"
    message = f"events must be coded {expected}, but `{name}` holds {listing(found)}"
    return QdslError(message, event.span, hint)


def _weights(column: Column, evaluator: Evaluator) -> Floats:
    weights = evaluator.numbers(column)
    if (weights < 0).any():
        raise QdslError(
            f"the weight `{column.name}` is negative "
            f"in {evaluator.table.complete_row_name(weights < 0)}",
            column.span,
            "weights must be zero or more",
        )
    return weights.copy()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
