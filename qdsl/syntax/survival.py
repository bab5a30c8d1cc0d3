"""The forms of `Surv()`."""

from __future__ import annotations

from qdsl.errors import QdslError
from qdsl.ir.terms import Surv
from qdsl.syntax.tree import Apply, Syntax, Text
from qdsl.syntax.values import Read, bind, boolean, number, one_of, ungrouped

_TIME_NAMES = (("entry", "exit"), ("time", "time2"))  # ours, and R's


def surv(call: Apply, column: Read) -> Surv:
    """`column` reads an argument that differs from row to row."""
    named = {argument.name.text for argument in call.arguments if argument.name}
    unnamed = sum(argument.name is None for argument in call.arguments)
    delayed = (
        bool(named & {"entry", "exit", "time2"}) or unnamed + len(named & {"time", "event"}) > 2
    )
    times = _TIME_NAMES[bool(named & {"time", "time2"})] if delayed else ("time",)
    readers = dict.fromkeys((*times, "event"), column) | {"cause": _code, "censored": _code}
    readers |= {"log": boolean, "type": one_of("right", "left", *["counting"] * delayed)}
    given = bind(call, readers, positional=len(times) + 1, required=len(times) + 1)
    time, entry = given.pop(times[-1]), given.pop(times[0], None)
    result = Surv(
        time, entry=entry, left=given.pop("type", None) == "left", **given, span=call.span
    )
    _refuse_clashes(result)
    return result


def _code(node: Syntax, what: str) -> str:
    if isinstance(text := ungrouped(node), Text):
        return text.value
    try:
        return f"{number(node, what):.15g}"
    except QdslError:
        message = f"`{what}` must be one code or label"
        raise QdslError(message, node.span, f'write {what}=1 or {what}="relapse"') from None


def _refuse_clashes(surv: Surv) -> None:
    forms = {
        "delayed entry": surv.entry,
        "`cause`": surv.cause,
        "left censoring": surv.left or None,
    }
    if len(used := [name for name, part in forms.items() if part is not None]) > 1:
        message = f"`Surv()` has no method for {used[0]} together with {used[1]}"
        raise QdslError(message, surv.span, "keep one of them")
    if surv.cause is None and surv.censored is not None:
        hint = "add `cause=`, or write the event as a comparison such as `status != 0`"
        raise QdslError("`censored` belongs to competing risks", surv.span, hint)
    if surv.cause is not None and surv.cause == (surv.censored or "0"):
        hint = "name the code of the censored rows with `censored=`"
        raise QdslError(f"the cause {surv.cause} is also the code for censoring", surv.span, hint)
