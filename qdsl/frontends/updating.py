"""Models as values: checked when built by hand, and changed without retyping."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

from qdsl.compiler.resolve import resolve
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.options import Options
from qdsl.syntax import parse, with_options
from qdsl.syntax.formulas import lower, read_formula
from qdsl.syntax.options import OPTIONS, check_name
from qdsl.syntax.rewriting import updated

# These only qualify another option, and have no effect without it.
_QUALIFIERS = ("tune", "grid", "start", "refit", "lambda_", "penalty_weights", "sets")


def checked_model(formula: str | Model) -> Model:
    """One that was put together by hand means what its text means, and meets the same checks."""
    if not isinstance(formula, Model):
        return parse(formula)
    try:
        text = str(formula)
    except (TypeError, ValueError, AttributeError, LookupError, RecursionError) as error:
        hint = "change a model with `qdsl.update`"
        raise QdslError(f"this model is not one that a formula gives: {error}", hint=hint) from None
    parsed = parse(text)
    return formula if repr(parsed) == repr(formula) else parsed


def changed(model: Model, formula: str | None, options: Mapping[str, object]) -> Model:
    """R's `update`. An option replaces the old one, and None removes it."""
    new = {field_of(name) for name in options}
    template = None if formula is None else read_formula(formula)
    model = without(model, new)
    if template is not None:
        new |= {field_of(each.name.text) for each in template.options if each.name}
        sides = read_formula(str(replace(model, options=Options())))
        model = with_options_of(model, lower(updated(sides, template, [])))
    model = with_options(model, options)
    return without(model, idle_options(model, OPTIONS.keys() - new))


def with_options_of(old: Model, new: Model) -> Model:
    """`new`, with those options of `old` that it does not give itself."""
    kept = {name: getattr(old.options, name) for name in OPTIONS.keys() - given_options(new)}
    return replace(new, options=replace(new.options, **kept))


def given_options(model: Model) -> set[str]:
    return {name for name in OPTIONS if getattr(model.options, name) is not None}


def field_of(option: str) -> str:
    check_name("lambda" if option == "lambda_" else str(option), None)
    return "lambda_" if option == "lambda" else option


def without(model: Model, fields: Collection[str]) -> Model:
    spans = tuple(pair for pair in model.options.spans if pair[0] not in fields)
    return replace(model, options=replace(model.options, **dict.fromkeys(fields), spans=spans))


def idle_options(model: Model, inherited: Collection[str]) -> tuple[str, ...]:
    """The fewest inherited options that must go, because they no longer apply.

    If the model has no method either way there are none, and fitting it says why.
    """
    suspects = [x for x in _QUALIFIERS if x in inherited and getattr(model.options, x) is not None]
    for count in range(len(suspects) + 1 if suspects else 0):
        for fields in combinations(suspects, count):
            with suppress(QdslError):
                resolve(without(model, fields))
                return fields
    return ()
