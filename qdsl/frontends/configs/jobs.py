"""Each model of a config, checked against its data and its output folder."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from qdsl.arguments import INFERENCE, READING, RESULTS, PlotKind
from qdsl.compiler.resolve import resolve
from qdsl.errors import QdslError, Span
from qdsl.files.options import Options as ReaderOptions
from qdsl.files.partitions import Partitions, open_table
from qdsl.frontends.batch import beside, placed, placing
from qdsl.frontends.checks import Data, check_columns, check_inference, require_in_memory
from qdsl.frontends.configs.located import Document
from qdsl.frontends.configs.schema import Config, Entry
from qdsl.frontends.outputs import check_output
from qdsl.ir.model import Model
from qdsl.syntax import parse, with_options
from qdsl.syntax.options import COLUMN_OPTIONS, OPTIONS
from qdsl.syntax.values import suggestion

COMPARISON_FILE = "compare.csv"
_ALWAYS = ("coefficients.csv", "model.qfit", "summary.txt", "report.html")
# All that a model's folder can hold.
_TABLES = ("glance", "evidence", "inference", "effects", "stability")
OUTPUTS = (
    *_ALWAYS,
    *(f"{name}.csv" for name in _TABLES),
    *(f"{k}.png" for k in get_args(PlotKind)),
)
_NAME = re.compile(r"\w([\w .+-]{0,58}[\w+-])?")
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|compare\.csv", re.IGNORECASE)


@dataclass(frozen=True)
class Job:
    name: str
    model: Model
    entry: Entry
    frame: Data
    folder: Path | None
    span: Span  # of its formula

    @property
    def prefix(self) -> str:
        return f"model `{self.name}`: "

    @property
    def inference(self) -> dict[str, Any]:
        return self.entry.given(*INFERENCE)

    @property
    def files(self) -> list[str]:
        """What it writes in its folder."""
        names = [*_ALWAYS, "glance.csv"]
        names += ["evidence.csv"] * (self.model.options.select is not None)
        names += ["effects.csv"] * len(self.entry.given("effects"))
        names += ["inference.csv"] * bool(self.inference)
        names += ["stability.csv"] * (self.entry.stability is not None)
        return names + [f"{kind}.png" for kind in self.entry.plots or ()]


def _needing_rows(entry: Entry) -> list[str]:
    keys = [key for key in ("include_data", "stability", *RESULTS) if getattr(entry, key)]
    return keys + ["plots"] * bool({"fit", "qq", "survival"} & set(entry.plots or ()))


class Planner:
    def __init__(self, config: Config, document: Document, file: Path) -> None:
        self._config, self._document, self._file = config, document, file
        self._tables: dict[tuple[Path, str], Data] = {}
        with placing(document.span("output")):
            self.output = None if config.output is None else beside(file, config.output)

    def jobs(self) -> list[Job]:
        self._check_names()
        models = {name: self._model(name, entry) for name, entry in self._config.models.items()}
        jobs = [self._job(name, model) for name, model in models.items()]
        if (compared := self._config.compare) is not None:
            span = self._document.span("compare", "models")
            self._check_together("compare", compared.models, jobs, span)
        if self._config.anova:
            self._check_together("anova", self._config.anova, jobs, self._document.span("anova"))
        self._check_outputs(jobs)
        return jobs

    def _span(self, name: str, key: str) -> Span:
        return self._document.span("models", name, key)

    def _check_names(self) -> None:
        """A name becomes a folder, on any system."""
        folders: dict[str, str] = {}
        for name in self._config.models:
            span = self._document.span("models", name)
            if not _NAME.fullmatch(name) or _RESERVED.fullmatch(name):
                hint = "it names a folder: use up to 60 letters, digits, `_` and `-`"
                raise QdslError(f"a model cannot be named {name!r}", span, hint)
            other = folders.setdefault(unicodedata.normalize("NFC", name).casefold(), name)
            if other != name:
                hint = "many systems would give them one folder: rename one"
                raise QdslError(f"`{other}` and `{name}` differ only in case", span, hint)

    def _model(self, name: str, entry: Entry) -> Model:
        with placing(self._span(name, "formula")):
            model = written = parse(entry.formula)
        options = entry.given(*OPTIONS)
        for option, value in options.items():
            key = option.rstrip("_")
            if getattr(written.options, option) is not None:
                message = f"`{key}` is given both in the formula and as a key"
                raise QdslError(message, self._span(name, key), "keep one of them")
            with placing(self._span(name, key)):
                model = with_options(model, {option: value})
        try:
            selects = resolve(model).selects
        except QdslError as error:
            raise self._placed(error, name) from None
        if "cluster" in options and not selects:  # it serves inference alone, and `.` keeps it
            return replace(model, options=replace(model.options, cluster=None))
        return model

    def _placed(self, error: QdslError, name: str) -> QdslError:
        """At the key whose text the error points into, or else at the formula."""
        entry, own = self._config.models[name], error.span.text if error.span else None
        keys = (key.rstrip("_") for key, value in entry.given().items() if value == own)
        return placed(error, self._span(name, next(keys, "formula")))

    def _job(self, name: str, model: Model) -> Job:
        entry, frame = self._config.models[name], self._table(name)
        try:
            check_columns(model, frame)
        except QdslError as error:
            named = entry.given(*COLUMN_OPTIONS)
            key = next((key for key in named if named[key] not in frame.columns), "formula")
            raise placed(error, self._span(name, key)) from None
        asked = entry.given(*INFERENCE)
        for count, key in enumerate(asked, start=1):  # one more at a time, to find the key at fault
            with placing(self._span(name, key)):
                check_inference(model, frame, dict(list(asked.items())[:count]))
        for key in _needing_rows(entry):
            with placing(self._span(name, key)):
                require_in_memory(frame, f"`{key}`")
        for key in ("plots", "include_data"):
            if getattr(entry, key) and self.output is None:
                hint = "name a folder with `output`, at the top of the file"
                raise QdslError(f"`{key}` has nowhere to write", self._span(name, key), hint)
        folder = self.output and self.output / name
        return Job(name, model, entry, frame, folder, self._span(name, "formula"))

    def _table(self, name: str) -> Data:
        entry = self._config.models[name]
        source = {key: getattr(self._config, key) for key in ("data", *READING)}
        source |= {key: getattr(entry, key) for key in source if key in entry.model_fields_set}
        if source["data"] is None:
            hint = "name a file with `data`, at the top or in the model"
            raise QdslError(f"model `{name}` has no data", self._span(name, "data"), hint)

        def span(key: str) -> Span:
            own = key in entry.model_fields_set
            return self._span(name, key) if own else self._document.span(key)

        for option in READING:
            with placing(span(option)):
                ReaderOptions(**{option: source[option]})
        with placing(span("data")):
            path = beside(self._file, source.pop("data"))
            key = (path, repr(source))
            if key not in self._tables:
                self._tables[key] = open_table(path, **source)
        return self._tables[key]

    def _check_together(
        self, key: str, listed: list[str] | None, jobs: list[Job], span: Span
    ) -> None:
        frames: dict[str, Any] = {job.name: job.frame for job in jobs}
        names = list(dict.fromkeys(listed or frames))
        for name in names:
            if name not in frames:
                raise QdslError(f"no model named `{name}`", span, suggestion(name, frames))
            with placing(span):
                require_in_memory(frames[name], f"`{key}`")
            if not frames[name].index.equals(frames[names[0]].index):
                hint = "list models of the same data"
                raise QdslError(f"`{names[0]}` and `{name}` have different rows", span, hint)
        if len(names) < 2:
            raise QdslError(f"`{key}` needs two or more models", span)

    def _table_file(self, name: str, others: list[Path]) -> Path:
        from qdsl.presentation.paper.formats import check_name

        if self.output is None:
            hint = "name a folder with `output`, at the top of the file"
            raise QdslError("`table` has nowhere to write", hint=hint)
        if Path(name).name != name or self.output / name in others or name in self._config.models:
            raise QdslError(f"`table` cannot be {name!r}", hint="give a name such as table.tex")
        check_name(self.output / name)
        return self.output / name

    def _check_outputs(self, jobs: list[Job]) -> None:
        paths = [job.folder / name for job in jobs if job.folder for name in job.files]
        if self.output and self._config.compare is not None:
            paths.append(self.output / COMPARISON_FILE)
        if self._config.table is not None:
            with placing(self._document.span("table")):
                paths.append(self._table_file(self._config.table, paths))
        inputs = [self._file, *(path for path, _ in self._tables)]
        split = (each for each in self._tables.values() if isinstance(each, Partitions))
        inputs += {part.path for each in split for part in each.parts}
        with placing(self._document.span("output")):
            for path in paths:
                check_output(path, inputs, makes_folders=True)
