"""The keys of a config. docs/config.schema.json is `json_schema()` written out."""

from __future__ import annotations

import json
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

from qdsl.ir.options import SolverName

PlotKind = Literal["coef", "heatmap", "path", "smooth", "fit", "survival", "qq"]

_TEXT, _NUMBER, _BOOLEAN = {"type": "string"}, {"type": "number"}, {"type": "boolean"}
_INTERVAL = {
    "type": "object",
    "properties": {"from": _NUMBER, "to": _NUMBER},
    "required": ["from", "to"],
    "additionalProperties": False,
}


def _one_or_many(*kinds: dict[str, Any]) -> list[dict[str, Any]]:
    return [*kinds, {"type": "array", "items": {"anyOf": list(kinds)}}]


def _option(description: str, *kinds: dict[str, Any], alias: str | None = None) -> Any:
    """An option of the model. Its value is checked as a formula's is, by `with_options`."""
    schema = {"anyOf": [*kinds, {"type": "null"}]}
    return Field(None, alias=alias, description=description, json_schema_extra=schema)  # type: ignore[arg-type]


def _key(description: str, **limits: Any) -> Any:
    return Field(None, description=description, **limits)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the named keys, or of all, that have a value."""
        values = {name: getattr(self, name) for name in names or type(self).model_fields}
        return {name: value for name, value in values.items() if value is not None}


class Source(Section):
    data: str | None = _key("The data file, relative to the config")
    sep: str | None = _key("The separator: one character, tab or space")
    decimal: Literal[".", ","] | None = _key("The decimal mark")
    thousands: str | None = _key("The thousands mark")
    encoding: str | None = _key("The data file's encoding, such as cp1250")
    skip: int | None = _key("Lines above the header", ge=0)
    sheet: str | int | None = _key("A sheet's name, or its position from 1")
    na: str | int | float | list[str | int | float] | None = _key("Spellings of a missing value")
    factors: str | list[str] | None = _key("Columns to read as categories, exactly as written")


class Options(Section):
    tau: Any = _option("Levels, or intervals {from, to}", *_one_or_many(_NUMBER, _INTERVAL, _TEXT))
    grid: Any = _option("The step within intervals, or exact", _NUMBER, _TEXT)
    penalty: Any = _option("Such as lasso, alasso(uniform) or scad", _TEXT)
    lambda_: Any = _option("A value, or candidates", *_one_or_many(_NUMBER, _TEXT), alias="lambda")
    tune: Any = _option("Such as gic, qbic or cv(folds=5)", _TEXT)
    standardize: Any = _option("Penalise columns on a common scale", _BOOLEAN)
    refit: Any = _option("Fit the selected terms again without the penalty", _BOOLEAN)
    screen: Any = _option("Such as marginal(200) or l0(50)", _TEXT)
    noncrossing: Any = _option("Keep the fitted quantiles in order", _BOOLEAN)
    weights: Any = _option("The column of case weights", _TEXT)
    start: Any = _option("The first level of a penalised censored fit", _NUMBER)
    missing: Any = _option("What to do with incomplete rows", {"enum": ["drop", "error"]})
    solver: Any = _option("The solver", {"enum": list(get_args(SolverName))})
    seed: Any = _option("The seed of folds, draws and splits", {"type": "integer", "minimum": 0})
    select: Any = _option("Such as forward or forward(fdr=0.1)", _TEXT)
    cluster: Any = _option("The column that names clusters of dependent rows", _TEXT)


class Splitting(Section):
    """Random splits of the rows."""

    splits: int | None = _key("The number of splits", ge=2, le=1_000_000)
    train: float | None = _key("The share, or the number, of rows to fit on", gt=0)


class Comparison(Splitting):
    """Held-out loss of several models on the same splits."""

    models: list[str] | None = _key("The models to compare; all by default", min_length=2)
    seed: int | None = _key("The seed of the splits", ge=0)


class Entry(Options, Source):
    """One model."""

    formula: str = Field(description="Such as y ~ x + s(age) | tau=0.5")
    se: Literal["nid", "iid", "ker", "boot", "rank", "cluster"] | None = _key(
        "The method of standard errors"
    )
    level: float | None = _key("The confidence level", gt=0, lt=1)
    draws: int | None = _key("The number of bootstrap draws", ge=1, le=10_000_000)
    split: bool | None = _key("Select on half of the rows and infer on the others")
    test: list[str] | None = _key("Terms to test together against zero", min_length=1)
    effects: list[str] | None = _key("Inputs whose average effects to give", min_length=1)
    test_constant: bool | None = _key("Test that the slopes are equal across levels")
    plots: list[PlotKind] | None = _key("Pictures to write as PNG")
    stability: Splitting | None = _key("Selection frequencies over random splits")
    include_data: bool | None = _key("Keep the training rows in the saved fit")


class Config(Source):
    """Models for `qdsl run`."""

    model_config = ConfigDict(title="qdsl config")

    schema_: str | None = Field(None, alias="$schema", description="This schema, for an editor")
    output: str | None = _key("The folder for results, relative to the config")
    models: dict[str, Entry] = Field(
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
