"""Each model of a config, checked against its data and its output folder."""

from __future__ import annotations

import hashlib
import json
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, get_args

from qdsl.arguments import INFERENCE, OPENING, READING, RESULTS, PlotKind
from qdsl.compiler.resolve import resolve
from qdsl.errors import QdslError, Span
from qdsl.features.opening import files_of, open_data
from qdsl.files.options import Options as ReaderOptions
from qdsl.files.partitions import Partitions
from qdsl.files.provenance import Source
from qdsl.frontends.api import opened
from qdsl.frontends.batch import beside, placed, placing
from qdsl.frontends.checks import Data, check_inference, require_in_memory
from qdsl.frontends.configs.applying import FILES, Application, applications
from qdsl.frontends.configs.folders import folded, is_allowed, variant_names
from qdsl.frontends.configs.located import Document
from qdsl.frontends.configs.schema import Config, Entry
from qdsl.frontends.genomics import join
from qdsl.frontends.outputs import check_output, same_file
from qdsl.frontends.studies import Rows, check_variants, shared_rows
from qdsl.frontends.updating import idle_options, without
from qdsl.frontends.variants import Variant, grouped_models, require_few, varied_models
from qdsl.ir.model import Model
from qdsl.ir.options import Options
from qdsl.ir.rewriting import found_in, replaced
from qdsl.ir.sets import File
from qdsl.presentation.words import about_model
from qdsl.results.sources import sources_of
from qdsl.syntax import parse, with_options
from qdsl.syntax.options import COLUMN_OPTIONS, OPTIONS
from qdsl.syntax.values import suggestion
from qdsl.version import __version__

_OF_THE_STUDY = ("tidy", "glance", "selection", "anova", "compare")
STUDY_FILES = ("run.json", "report.html", *(f"{name}.csv" for name in _OF_THE_STUDY))
_ALWAYS = ("coefficients.csv", "estimates.csv", "model.qfit", "summary.txt", "report.html")
_STABILITY = ("stability", "stability_levels", "stability_splits")
# All that a model's folder can hold.
OUTPUTS = (
    *_ALWAYS,
    *(f"{name}.csv" for name in ("glance", "evidence", "inference", *RESULTS, *_STABILITY)),
    *(f"{kind}.png" for kind in get_args(PlotKind)),
    *(name for names in FILES.values() for name in names),
)
_NAME_OUTPUT = "name a folder with `output`, at the top of the file"


@dataclass(frozen=True)
class Choices:
    """What the caller of a run asks for, beside what the config says."""

    data: object = None
    output: str | os.PathLike[str] | None = None
    only: Sequence[str] = ()
    check: bool = False
    resume: bool = False


@dataclass(frozen=True)
class _Table:
    frame: Data
    rows: Rows
    sources: list[Source]
    reading: dict[str, Any]


@dataclass(frozen=True)
class Job:
    name: str
    key: str  # its entry's name under `models`
    variant: Variant
    entry: Entry
    table: _Table
    folder: Path | None
    span: Span  # of its formula
    applied: tuple[Application, ...] = ()

    @property
    def model(self) -> Model:
        return self.variant.model

    @property
    def frame(self) -> Data:
        return self.table.frame

    @property
    def rows(self) -> Rows:
        return self.table.rows

    @cached_property
    def sources(self) -> list[Source]:
        """Its data, and the files that its options name."""
        files = found_in(self.model.options, File)
        return self.table.sources + [Source.of_file(file.location) for file in files]

    @property
    def prefix(self) -> str:
        return about_model(self.name, "")

    @property
    def inference(self) -> dict[str, Any]:
        return self.entry.given(*INFERENCE)

    @property
    def files(self) -> list[str]:
        """What it writes in its folder."""
        tables = ["glance", *(name for name in RESULTS if getattr(self.entry, name))]
        tables += ["evidence"] * (self.model.options.select is not None)
        tables += ["inference"] * bool(self.inference)
        tables += _STABILITY * (self.entry.stability is not None)
        plots = [f"{kind}.png" for kind in self.entry.plots or ()]
        applied = [name for each in self.applied for name in each.files]
        return [*_ALWAYS, *(f"{name}.csv" for name in tables), *plots, *applied]

    @cached_property
    def fingerprint(self) -> str | None:
        """The hash of all that its files depend on; None if the data have none."""
        if not all(source.sha256 for source in self.sources):
            return None
        keys = {*INFERENCE, *RESULTS, "plots", "stability", "include_data"}
        asked = self.entry.model_dump(include=keys, exclude_none=True)
        sources = [(source.name, source.sha256) for source in self.sources]
        parts: list[object] = [__version__, str(self.model), asked, sources, self.table.reading]
        parts += [each.fingerprint for each in self.applied]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def named(names: Sequence[str], jobs: list[Job]) -> list[Job]:
    """An entry's name stands for all of its variants."""
    found: dict[str, Job] = {}
    for name in names:
        own = {job.name: job for job in jobs if name in (job.name, job.key)}
        if not own:
            known = dict.fromkeys([*(job.key for job in jobs), *(job.name for job in jobs[:20])])
            raise QdslError(f"no model named `{name}`", hint=suggestion(str(name), known))
        found |= own
    return list(found.values())


def _without_options(formula: object) -> str | None:
    """None if it cannot stand alone."""
    with suppress(QdslError):
        return str(replace(parse(str(formula)), options=Options()))
    return None


def _needing_rows(entry: Entry) -> list[str]:
    keys = [key for key in ("include_data", "stability", *RESULTS) if getattr(entry, key)]
    return keys + ["plots"] * bool({"fit", "qq", "survival"} & set(entry.plots or ()))


class Planner:
    def __init__(self, config: Config, document: Document, file: Path, choices: Choices) -> None:
        self.config, self.document, self._file, self.choices = config, document, file, choices
        self._tables: dict[tuple[Path | None, str], _Table] = {}
        self._named_files: set[Path] = set()
        self._entries = {name: self._with_defaults(own) for name, own in config.models.items()}
        self.output = None if choices.output is None else beside(Path(), os.fspath(choices.output))
        if self.output is None and config.output is not None:
            with placing(document.span("output")):
                self.output = beside(file, config.output)
        if choices.resume and self.output is None:
            raise QdslError("there is nothing to resume without `output`", hint=_NAME_OUTPUT)

    def jobs(self) -> list[Job]:
        self._check_names()
        varied = {name: self._varied(name) for name in self._entries}
        require_few(sum(map(len, varied.values())))
        tables = {name: self._table(name) for name in varied}
        if self.choices.data is not None and not any(path is None for path, _ in self._tables):
            hint = "move one `data` to the top of the file"
            raise QdslError("other data have no effect, since each model names its own", hint=hint)
        variants: list[tuple[str, Variant]] = []
        for key, own in varied.items():
            variants += [(key, each) for each in self._grouped(key, own, tables[key].frame)]
            require_few(len(variants))
        jobs = [
            Job(
                name,
                key,
                each,
                self._entries[key],
                tables[key],
                self.output and self.output / name,
                self._span(key, "formula"),
                self._applied(key, tables[key]),
            )
            for name, (key, each) in zip(variant_names(variants), variants, strict=True)
        ]
        if (compared := self.config.compare) is not None:
            span = self.document.span("compare", "models")
            self._check_together("compare", compared.models, jobs, span)
        if self.config.anova:
            self._check_together("anova", self.config.anova, jobs, self.document.span("anova"))
        self._named_files = {
            Path(x.location) for job in jobs for x in found_in(job.model.options, File)
        }
        self._check_outputs(jobs)
        return jobs

    def _applied(self, name: str, table: _Table) -> tuple[Application, ...]:
        span, has_rows = partial(self._span, name), not isinstance(table.frame, Partitions)
        entry, has_output = self._entries[name], self.output is not None
        return applications(entry, table.reading, self._file, span, has_output, has_rows)

    def _with_defaults(self, own: Entry) -> Entry:
        """A key that a model gives, even as null, is its own."""
        defaults = self.config.defaults or Entry()
        inherited = defaults.model_fields_set - own.model_fields_set
        entry = own.model_copy(update={key: getattr(defaults, key) for key in inherited})
        vary, changes = entry.vary or {}, dict[str, Any]()
        if "cluster" in vary:  # or inference would keep to the key's column
            changes["cluster"] = None
        if entry.formula is None and isinstance(formulas := vary.get("formula"), list | dict):
            first = next(iter(formulas.values() if isinstance(formulas, dict) else formulas), "")
            changes["formula"] = _without_options(first)
        return entry.model_copy(update=changes)

    def _is_own(self, name: str, key: str) -> bool:
        own = self.config.models[name].model_fields_set
        return key in own or f"{key}_" in own

    def _span(self, name: str, key: str) -> Span:
        if not self._is_own(name, key) and ("defaults", key) in self.document.places:
            return self.document.span("defaults", key)
        return self.document.span("models", name, key)

    def _check_names(self) -> None:
        """A name becomes a folder, on any system."""
        folders: dict[str, str] = {}
        for name in self.config.models:
            span = self.document.span("models", name)
            if not is_allowed(name):
                hint = "it names a folder: use up to 60 letters, digits, `_` and `-`"
                raise QdslError(f"a model cannot be named {name!r}", span, hint)
            if (other := folders.setdefault(folded(name), name)) != name:
                hint = "many systems would give them one folder: rename one"
                raise QdslError(f"`{other}` and `{name}` differ only in case", span, hint)

    def _model(self, name: str) -> Model:
        entry = self._entries[name]
        if entry.formula is None:
            hint = 'add one, such as "y ~ x | tau=0.5"'
            raise QdslError(f"model `{name}` has no `formula`", self._span(name, "formula"), hint)
        with placing(self._span(name, "formula")):
            model = written = parse(entry.formula)
        options = entry.given(*OPTIONS)
        for option, value in options.items():
            key = option.rstrip("_")
            if getattr(written.options, option) is not None:
                if self._is_own(name, "formula") and not self._is_own(name, key):
                    continue
                if self._is_own(name, "formula") == self._is_own(name, key):
                    message = f"`{key}` is given both in the formula and as a key"
                    raise QdslError(message, self._span(name, key), "keep one of them")
            with placing(self._span(name, key)):
                model = with_options(without(model, [option]), {option: value})
        return model

    def _varied(self, name: str) -> list[Variant]:
        entry, model = self._entries[name], self._model(name)
        in_formula = parse(entry.formula or "").options
        inherited = [
            option
            for option in OPTIONS
            if not self._is_own(name, option)
            and not (self._is_own(name, "formula") and getattr(in_formula, option) is not None)
        ]
        try:
            model = model if entry.vary else without(model, idle_options(model, inherited))
            variants = varied_models(model, entry.vary)
        except QdslError as error:
            raise self._placed(error, name) from None
        variants = [replace(each, model=self._located(each.model)) for each in variants]
        if not entry.given("cluster"):
            return variants
        # Where a model selects nothing, the key serves inference alone, and `.` keeps the column.
        return [
            each
            if each.refusal or in_formula.cluster or resolve(each.model).selects
            else replace(each, model=without(each.model, ["cluster"]))
            for each in variants
        ]

    def _located(self, model: Model) -> Model:
        """The files that its options name are relative to the config too."""
        folder = str(self._file.parent)
        options = replaced(model.options, File, lambda file: replace(file, folder=folder))
        return replace(model, options=options)

    def _placed(self, error: QdslError, name: str) -> QdslError:
        """At the key whose text the error points into, or else at `vary` or the formula."""
        entry, own = self._entries[name], error.span.text if error.span else None
        keys = (key.rstrip("_") for key, value in entry.given().items() if value == own)
        return placed(error, self._span(name, next(keys, "vary" if entry.vary else "formula")))

    def _grouped(self, name: str, varied: list[Variant], frame: Data) -> list[Variant]:
        entry = self._entries[name]
        try:
            variants = grouped_models(varied, entry.by, frame)
        except QdslError as error:
            raise (
                self._placed(error, name) if error.span else placed(error, self._span(name, "by"))
            ) from None
        try:
            check_variants(variants, frame)
        except QdslError as error:
            given = entry.given(*COLUMN_OPTIONS)
            key = next((key for key in given if given[key] not in frame.columns), None)
            raise (
                placed(error, self._span(name, key)) if key else self._placed(error, name)
            ) from None
        # The first group stands for all. One that is too small fails later, and alone.
        first = variants[0].group
        for variant in (each for each in variants if each.group == first and not each.refusal):
            self._check_inference(name, variant.model, frame)
        for key in _needing_rows(entry):
            with placing(self._span(name, key)):
                require_in_memory(frame, f"`{key}`")
        for key in ("plots", "include_data"):
            if getattr(entry, key) and self.output is None:
                raise QdslError(
                    f"`{key}` has nowhere to write", self._span(name, key), _NAME_OUTPUT
                )
        return variants

    def _check_inference(self, name: str, model: Model, frame: Data) -> None:
        """The keys count together, since one may need another. The first with the fault gets it."""

        def fault(keys: Sequence[str]) -> QdslError | None:
            try:
                check_inference(model, frame, {key: asked[key] for key in keys})
            except QdslError as error:
                return error
            return None

        asked = self._entries[name].given(*INFERENCE)
        if error := fault(keys := list(asked)):
            alike = (key for at, key in enumerate(keys) if str(fault(keys[: at + 1])) == str(error))
            raise placed(error, self._span(name, next(alike)))

    def _table(self, name: str) -> _Table:
        entry = self._entries[name]
        source = {key: getattr(self.config, key) for key in ("data", *OPENING)}
        source |= {key: getattr(entry, key) for key in source if key in entry.model_fields_set}
        other = None if self._is_own(name, "data") else self.choices.data
        if (written := source.pop("data")) is None and other is None:
            hint = "name a file with `data`, at the top or in the model"
            raise QdslError(f"model `{name}` has no data", self._span(name, "data"), hint)

        def span(key: str) -> Span:
            own = key in entry.model_fields_set
            return self._span(name, key) if own else self.document.span(key)

        for option in READING:
            with placing(span(option)):
                ReaderOptions(**{option: source[option]})
        with placing(span("data") if other is None else None):
            path = beside(self._file, written) if other is None else None
            if (key := (path, repr(source))) not in self._tables:
                given = path or other
                # The keys that say how to read a file have nothing to do for a table in memory.
                features = source["features"] and beside(self._file, source["features"])
                if isinstance(given, str | os.PathLike):
                    opening: dict[str, Any] = source | {"features": features}
                    data = open_data(given, **opening)
                else:
                    data = join(given, features, source["id"]) if features else given
                frame = data if isinstance(data, Partitions) else opened(data)
                sources = sources_of(given, frame) if self.output else []
                sources += map(Source.of_file, files_of(features) if features and sources else ())
                self._tables[key] = _Table(frame, shared_rows(frame), sources, source)
        return self._tables[key]

    def _check_together(
        self, key: str, listed: list[str] | None, jobs: list[Job], span: Span
    ) -> None:
        with placing(span):
            first, *_ = jobs = named(listed, jobs) if listed else jobs
        for job in jobs:
            with placing(span):
                require_in_memory(job.frame, f"`{key}`")
            if not job.frame.index.equals(first.frame.index):  # type: ignore[union-attr]
                hint = "list models of the same data"
                raise QdslError(f"`{first.name}` and `{job.name}` have different rows", span, hint)
        sizes = Counter(tuple(job.variant.group.items()) for job in jobs).values()
        if max(sizes) < 2 or (key == "anova" and set(sizes) != {2}):
            many = "two" if key == "anova" else "two or more"
            where = " for each group and outcome" * (len(sizes) > 1)
            raise QdslError(f"`{key}` needs {many} models{where}", span)

    def _table_file(self, name: str, others: list[Path]) -> Path:
        from qdsl.presentation.paper.formats import check_name

        if self.output is None:
            raise QdslError("`table` has nowhere to write", hint=_NAME_OUTPUT)
        if Path(name).name != name or self.output / name in others or name in self.config.models:
            raise QdslError(f"`table` cannot be {name!r}", hint="give a name such as table.tex")
        check_name(self.output / name)
        return self.output / name

    def _check_outputs(self, jobs: list[Job]) -> None:
        paths = [job.folder / name for job in jobs if job.folder for name in job.files]
        if self.output and self.config.compare is not None:
            paths.append(self.output / "compare.csv")
        if self.config.table is not None:
            with placing(self.document.span("table")):
                paths.append(self._table_file(self.config.table, paths))
        inputs = self._inputs() + [path for job in jobs for x in job.applied for path in x.inputs]
        with placing(None if self.choices.output else self.document.span("output")):
            for path in paths:
                check_output(path, inputs, makes_folders=True)

    def _inputs(self) -> list[Path]:
        inputs = [self._file, *self._named_files, *(path for path, _ in self._tables if path)]
        if isinstance(self.choices.data, str | os.PathLike):
            inputs.append(Path(os.path.expanduser(self.choices.data)))
        features = filter(None, (table.reading["features"] for table in self._tables.values()))
        inputs += [Path(name) for each in features for name in files_of(beside(self._file, each))]
        frames = (table.frame for table in self._tables.values())
        inputs += {
            part.path for each in frames if isinstance(each, Partitions) for part in each.parts
        }
        return inputs

    def taken_names(self) -> set[str]:
        """Of the study's own files, those whose names belong to a model, the table or an input."""
        names = {str(name).casefold() for name in (*self.config.models, self.config.table)}
        return {
            name
            for name in STUDY_FILES
            if name in names
            or (self.output and any(same_file(self.output / name, path) for path in self._inputs()))
        }
