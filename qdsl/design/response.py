"""The response, the events and the case weights."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.design.evaluation import Evaluator, columns_in, unwrapped
from qdsl.design.events import censored_code, read_causes, read_events, require_causes
from qdsl.design.levels import match_labels
from qdsl.design.matrices import Outcome
from qdsl.design.table import Table
from qdsl.design.values import Labelled
from qdsl.errors import QdslError, listing
from qdsl.ir.expressions import Call, Column, Expression
from qdsl.ir.model import Model
from qdsl.ir.printing import label
from qdsl.ir.terms import Surv

_FEWEST_DROPPED = 5
_TIME_HINT = (
    "remove those rows, add a small constant to the time, "
    "or write Surv(..., log=false) to fit it without the log"
)
_LIMIT_HINT = (
    "a row that is censored from the left must hold its limit of detection: "
    "write pmax({}, limit), or Surv(..., log=false) if the limit itself is 0"
)


@dataclass(frozen=True)
class ResponseCoding:
    value: Expression
    weights: Column | None = None
    event: Expression | None = None
    log: bool = False
    censored_code: int = 0  # an event is the next integer
    entry: Expression | None = None
    cause: str | None = None  # its code or label, like `censored`
    censored: str | None = None
    left: bool = field(default=False, compare=False)  # only for the wording of hints

    @classmethod
    def of(cls, model: Model) -> ResponseCoding:
        surv, weights = model.response, model.options.weights
        if not isinstance(surv, Surv):
            return cls(surv, weights)
        codes = surv.cause, surv.censored
        return cls(surv.time, weights, surv.event, surv.log, 0, surv.entry, *codes, surv.left)

    def columns(self) -> list[Column]:
        parts = (self.entry, self.value, self.event, self.weights)
        return [column for part in parts if part is not None for column in columns_in(part)]

    def learned(self, evaluator: Evaluator) -> ResponseCoding:
        """With the coding of the events that the training rows use."""
        if self.event is None:
            return self
        if self.cause is None:
            return replace(self, censored_code=censored_code(self.event, evaluator))
        require_causes(self.event, self.cause, self.censored, evaluator)
        return self

    def outcome(self, evaluator: Evaluator) -> Outcome:
        y, event, competing = self._values(evaluator), None, None
        if self.event is not None and self.cause is not None:
            event, competing = read_causes(self.event, self.cause, self.censored, evaluator)
        elif self.event is not None:
            event = read_events(self.event, self.censored_code, evaluator)
        weights = None if self.weights is None else _weights(self.weights, evaluator)
        entry = None if self.entry is None else self._entry(self.entry, evaluator)
        y = self._log_time(y, evaluator) if self.log else y.copy()
        return Outcome(y, event, weights, entry, competing)

    def drop_unfollowed(self, table: Table, evaluator: Evaluator) -> list[str]:
        """Leave out the rows that are never at risk, and say so."""
        if self.entry is None or not table.n_complete:
            return []
        unfollowed = evaluator.numbers(self.entry) >= evaluator.numbers(self.value)
        if not unfollowed.any():
            return []
        entry, exit = label(self.entry), label(self.value)
        if unfollowed.all() and evaluator.learning:
            raise QdslError(
                f"`{entry}` is nowhere before `{exit}`",
                self.entry.span,
                "the order is Surv(entry, exit, event)",
            )
        first, rows = (
            table.complete_row_name(unfollowed),
            np.flatnonzero(table.complete)[unfollowed],
        )
        table.complete[rows], table.gaps[entry] = False, int(rows[0])
        return [
            f"dropped {counted(len(rows), 'row')} whose `{exit}` is not after `{entry}` "
            f"(first {first})"
        ]

    def doubt_dropped(self, table: Table) -> list[str]:
        """Warns if the rows that are dropped as missing are mostly the censored ones."""
        if self.event is None or not table.gaps:
            return []
        every = copy(table)
        every.complete, every.gaps = np.ones_like(table.complete), {}
        for column in columns_in(self.event):
            every.check(column)
        try:
            evaluator = Evaluator(every, {}, learning=True)
            ended = self.learned(evaluator)._ended(self.event, evaluator)
        except QdslError:  # the rows that are used get their own error, if they have the fault
            return []
        dropped = ~table.complete[every.complete]
        censored, events = int(dropped[~ended].sum()), int(dropped[ended].sum())
        share = censored / max((~ended).sum(), 1)
        if censored < _FEWEST_DROPPED or share < max(0.25, 3 * events / max(ended.sum(), 1)):
            return []
        lacks_time = any(column.name in table.gaps for column in columns_in(self.value))
        needed = "limit of detection" if self.left else "time of last follow-up"
        remedy = (
            f"give each its {needed} in `{label(self.value)}`" if lacks_time else "fill them in"
        )
        return [
            f"the rows dropped as missing are the censored ones: {censored:,} of "
            f"{(~ended).sum():,}, against {events:,} of {counted(ended.sum(), 'event')}. "
            f"That biases the fit; {remedy}"
        ]

    def _ended(self, event: Expression, evaluator: Evaluator) -> Bools:
        if self.cause is None:
            return read_events(event, self.censored_code, evaluator) > 0
        return np.add(*read_causes(event, self.cause, self.censored, evaluator)) > 0

    def _entry(self, entry: Expression, evaluator: Evaluator) -> Floats:
        values = evaluator.numbers(entry)
        if self.log and (values < 0).any():
            raise QdslError(
                f"`{label(entry)}` is negative in {evaluator.table.complete_row_name(values < 0)}",
                entry.span,
                f"a row that is followed from the start enters at 0: write pmax({label(entry)}, 0)",
            )
        with np.errstate(divide="ignore"):
            return np.log(values) if self.log else values.copy()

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
                _LIMIT_HINT.format(label(self.value)) if self.left else _TIME_HINT,
            )
        return np.log(time)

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
            gaps = listing(list(evaluator.table.gaps))
            dropped = [f"rows that lack {gaps} were dropped"] if evaluator.table.gaps else []
            raise QdslError(
                f"there are no events: by `{label(self.event)}` every row used is censored",
                self.event.span,
                "; ".join([*held, "an event is 1 or true, or 2 in a 1/2 coding", *dropped]),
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
