"""The keys of a config. docs/config.schema.json is `json_schema()` written out."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin, is_typeddict

from pydantic import BaseModel, ConfigDict, Field, create_model

from qdsl.arguments import INFERENCE, OPENING, RESULTS, SCORING, VALIDATING, Argument, PlotKind
from qdsl.syntax.options import OPTIONS

_JSON = {str: "string", float: "number", int: "integer", bool: "boolean", type(None): "null"}


def _key(description: str, **limits: Any) -> Any:
    return Field(None, description=description, **limits)


def _keys(arguments: Mapping[str, Argument]) -> dict[str, Any]:
    keys = {}
    for name, each in arguments.items():
        limits = {"min_length": 1} if get_origin(each.kind) is list else each.limits
        keys[name] = each.kind | None, _key(each.help, **limits)
        if each.read:  # an option, whose value is checked as a formula's is
            schema = _described(each.kind)
            keys[name] = Any, _key(each.help, alias=name.rstrip("_"), json_schema_extra=schema)
    return keys


def _described(kind: Any) -> dict[str, Any]:
    """The JSON Schema of a keyword's type."""
    origin, members = get_origin(kind), get_args(kind)
    if is_typeddict(kind):
        keys = {name: _described(each) for name, each in kind.__annotations__.items()}
        return {
            "type": "object",
            "properties": keys,
            "required": list(keys),
            "additionalProperties": False,
        }
    if origin is Literal:
        return {"enum": list(members)}
    if origin is Iterable:
        return {"type": "array", "items": _described(members[0])}
    if members and origin is not Mapping:
        return {"anyOf": [_described(member) for member in members]}
    return {"type": _JSON.get(kind, "object")}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the named keys, or of all, that have a value."""
        values = {name: getattr(self, name) for name in names or type(self).model_fields}
        return {name: value for name, value in values.items() if value is not None}


if TYPE_CHECKING:

    class Declared(Section): ...

    class Reading(Section): ...

    class Scoring(Section): ...

    class Validating(Section): ...

else:
    Reading = create_model("Reading", __base__=Section, **_keys(OPENING))
    Declared = create_model("Declared", __base__=Section, **_keys(INFERENCE | RESULTS | OPTIONS))
    Scoring = create_model("Scoring", __base__=Section, **_keys(SCORING))
    Validating = create_model("Validating", __base__=Section, **_keys(VALIDATING))


class Source(Reading):
    data: str | None = _key("The data file, relative to the config")


class Splitting(Section):
    """Random splits of the rows."""

    splits: int | None = _key("The number of splits", ge=2, le=1_000_000)
    train: float | None = _key("The share, or the number, of rows to fit on", gt=0)


class Comparison(Splitting):
    """Held-out loss of several models on the same splits."""

    models: list[str] | None = _key("The models to compare; all by default", min_length=2)
    seed: int | None = _key("The seed of the splits", ge=0)
    tau: float | list[float] | None = _key("The levels to compare at; all shared ones by default")


class Prediction(Scoring, Reading):
    """Predictions for new rows."""

    data: str | None = _key("The file of new rows, relative to the config")
    tau: float | list[float] | None = _key("The levels; all fitted ones by default")
    rearrange: bool | None = _key("Sort each row's quantiles so that none cross")


class Validation(Validating, Reading):
    """Measures of prediction, in folds or on new rows."""

    data: str | None = _key("The file of new rows; without it, folds of the model's own")


class Applying(Section):
    predict: Prediction | None = _key("Score new rows")
    validate_: Validation | None = _key("Measure how well it predicts", alias="validate")


class Saved(Applying):
    """A fit that was saved earlier."""

    file: str = Field(description="The saved fit, relative to the config")


class Entry(Declared, Source, Applying):
    """One model."""

    formula: str | None = _key("Such as y ~ x + s(age) | tau=0.5")
    vary: dict[str, Any] | None = _key("Lists of values of options or of formula, to combine")
    by: str | list[str] | None = _key("The column whose groups each get the model")
    plots: list[PlotKind] | None = _key("Pictures to write as PNG")
    stability: Splitting | None = _key("Selection frequencies over random splits")
    include_data: bool | None = _key("Keep the training rows in the saved fit")


class Config(Source):
    """Models for `qdsl run`."""

    model_config = ConfigDict(title="qdsl config")

    schema_: str | None = Field(None, alias="$schema", description="This schema, for an editor")
    output: str | None = _key("The folder for results, relative to the config")
    defaults: Entry | None = _key("Keys for every model that does not give its own")
    saved: dict[str, Saved] | None = _key("Saved fits to score or validate, by name")
    models: dict[str, Entry] = Field(
        default_factory=dict,
        min_length=1,
        description="The models, by name",
        json_schema_extra={"propertyNames": {"pattern": r'^[^./\\:*?"<>|][^/\\:*?"<>|]*$'}},
    )
    compare: Comparison | None = _key("Compare the models")
    anova: list[str] | None = _key("A small and a large model to test", min_length=2, max_length=2)
    table: str | None = _key("A file in output for the table of all models, such as table.tex")


def json_schema() -> str:
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return json.dumps({"$schema": dialect, **Config.model_json_schema()}, indent=2) + "\n"


if __name__ == "__main__":
    print(json_schema(), end="")
