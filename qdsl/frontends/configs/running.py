"""Running the checked jobs of a config: each model as it ends, and then the whole study."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qdsl.errors import QdslError, Span, listing, warn
from qdsl.files import write_csv
from qdsl.files.provenance import Source
from qdsl.frontends import splits
from qdsl.frontends.batch import RunError, as_text, placed
from qdsl.frontends.configs.jobs import OUTPUTS, STUDY_FILES, Job, Planner, named
from qdsl.frontends.configs.ledger import Ledger
from qdsl.frontends.configs.model_files import describe, read_table_of, write_model
from qdsl.frontends.configs.schema import Comparison
from qdsl.frontends.extras import as_table, taken_by
from qdsl.frontends.studies import fit_side_by_side, gathered, with_rows
from qdsl.frontends.terminal import show, tell
from qdsl.inference import reusing_inference
from qdsl.presentation.studies import write_study_report
from qdsl.presentation.words import about_model, count
from qdsl.results import several
from qdsl.results.fit import Fit, load
from qdsl.results.study import Study
from qdsl.runtime.atomic import together
from qdsl.runtime.messages import with_warnings
from qdsl.runtime.process import one_blas_thread


class Run:
    def __init__(self, planner: Planner, source: Source) -> None:
        self._config, self._document = planner.config, planner.document
        self._output, self._choices = planner.output, planner.choices
        self._jobs: list[Job]
        self._jobs, self._of_the_data = with_warnings(planner.jobs)
        for message in self._of_the_data:
            warn(message)
        self._wanted = named(self._choices.only, self._jobs) if self._choices.only else self._jobs
        self._ledger = self._output and Ledger(self._output, source, self._jobs)
        self._outcomes: dict[str, Fit | QdslError] = {}
        self._texts: dict[str, str] = {}
        self._written: set[str] = set()
        self._errors: list[QdslError] = []
        self._taken = planner.taken_names()

    def run(self) -> Study:
        if self._choices.check:
            return self._checked()
        # The number of BLAS threads changes the rounding, and must not depend on what is resumed.
        with one_blas_thread if len(self._jobs) > 1 else nullcontext():
            return self._run()

    def _run(self) -> Study:
        try:
            fresh = self._left_to_fit()
            work = [(job.variant, job.rows) for job in fresh]
            fit_side_by_side(work, lambda place, outcome: self._keep(fresh[place], outcome))
        except KeyboardInterrupt:
            tell(f"stopped: {self._outcome()}")
            raise
        finally:  # only now, since text would break into the progress bar
            for job in (job for job in self._wanted if job.name in self._texts):
                show(f"== {job.name} ==\n{self._texts[job.name]}\n")
        order = {job.prefix: place for place, job in enumerate(self._jobs)}
        self._errors.sort(key=lambda error: order.get(error.message.partition("`: ")[0] + "`: ", 0))
        self._errors = list({str(error): error for error in self._errors}.values())
        self._conclude()
        if self._errors:
            raise RunError(self._errors, self._study(self._wanted), self._outcome())
        return self._study(self._wanted)

    def _checked(self) -> Study:
        refused = [(job, job.variant.refusal) for job in self._wanted]
        if errors := [placed(error, job.span, job.prefix) for job, error in refused if error]:
            raise RunError(errors, Study(), f"{count(len(errors), 'model')} cannot be fitted")
        show("".join(f"{job.name}: {job.model}\n" for job in self._wanted))
        show(f"{count(len(self._wanted), 'model')} passed the check, and none was fitted")
        return Study()

    def _left_to_fit(self) -> list[Job]:
        """What the last run finished is taken back: to skip it, or for the tables of the study."""
        wanted = {job.name for job in self._wanted}
        for job in self._jobs if self._ledger else ():
            assert self._ledger and job.folder
            if not self._ledger.carry_over(job):  # also if it is fitted again, in case of a kill
                continue
            if self._choices.resume or job.name not in wanted:
                record = replace(load(job.folder / "model.qfit")._record, model=job.model)
                self._outcomes[job.name] = with_rows(record, job.rows)
                self._texts[job.name] = (job.folder / "summary.txt").read_bytes().decode()
                self._written.add(job.name)
                for message in self._ledger.models[job.name]["warnings"] * (job.name in wanted):
                    warn(about_model(job.name, message))
        fresh = [job for job in self._wanted if job.name not in self._outcomes]
        if self._choices.resume and self._output:
            tell(f"resuming: {len(wanted) - len(fresh):,} of {count(len(wanted), 'model')} done")
            for folder in (self._output, *(job.folder for job in fresh if job.folder)):
                for staged in folder.glob(".qdsl-*.tmp"):  # a killed run could not remove them
                    staged.unlink()
        return fresh

    def _study(self, jobs: list[Job]) -> Study:
        done = (job for job in jobs if job.name in self._outcomes)
        study = gathered({job.name: (job.variant, self._outcomes[job.name]) for job in done})
        study._sources = list(dict.fromkeys(source for job in jobs for source in job.sources))
        return study

    def _outcome(self) -> str:
        fits = self._study(self._wanted)
        outcome = f"{len(fits)} of {len(self._wanted)} models finished"
        lost = [name for name in fits if name not in self._written]
        if self._output and lost:
            outcome += f"; the results of {listing(lost)} were not written"
        if len(lost) < len(fits):
            outcome += f"; {'the others' if lost else 'their results'} are in {self._output}"
        return outcome

    @contextmanager
    def _attempt(self, span: Span, prefix: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._errors.append(placed(error, span, prefix))

    def _keep(self, job: Job, outcome: Fit | QdslError) -> None:
        self._outcomes[job.name], n_errors = outcome, len(self._errors)
        files: Mapping[str, bytes] = {}
        warnings = list(outcome._record.warnings) if isinstance(outcome, Fit) else []
        with self._attempt(job.span, job.prefix):
            if isinstance(outcome, QdslError):
                raise outcome
            files, later = with_warnings(self._finish, job, outcome)
            warnings = list(dict.fromkeys(warnings + later))
        if self._ledger:
            errors = [error.message.removeprefix(job.prefix) for error in self._errors[n_errors:]]
            self._ledger.note(job, warnings, files, errors)
            with self._attempt(self._document.span("output")):
                self._write_ledger()
        for message in warnings:
            warn(about_model(job.name, message))

    @reusing_inference()
    def _finish(self, job: Job, fit: Fit) -> Mapping[str, bytes]:
        """Describe one model, and put its files in place all at once."""
        attempt = partial(self._attempt, job.span, job.prefix)
        self._texts[job.name], tables = describe(job, fit, attempt)
        if job.folder is None:
            return {}
        with together(job.folder) as files:
            write_model(job, fit, job.folder, self._texts[job.name], tables, attempt)
        self._written.add(job.name)
        return files

    def _write_ledger(self) -> None:
        assert self._ledger and self._output
        if "run.json" not in self._taken:
            with together(self._output):
                self._ledger.write()

    def _conclude(self) -> None:
        """The results that take several models, and the files of the whole study."""
        files: Mapping[str, bytes] = {}
        with self._attempt(self._document.span("output")):
            with together(self._output) if self._output else nullcontext(files) as files:
                warnings = list(dict.fromkeys(with_warnings(self._across_models)[1]))
            if self._ledger:
                self._ledger.note_study(self._of_the_data + warnings, files)
                self._write_ledger()
                warnings += self._left_over(files)
            for message in warnings:
                warn(message)

    def _across_models(self) -> None:
        steps: dict[str, Callable[[Any], None]]
        steps = {"compare": self._compare, "anova": self._anova, "table": self._tabulate}
        for key, value in self._config.given(*steps).items():
            with self._attempt(self._document.span(key)):
                steps[key](value)
        if any(job.variant.labels for job in self._wanted):
            show(f"== study ==\n{self._study(self._wanted)!r}")
        if self._output and self._written:
            with self._attempt(self._document.span("output")):
                self._write_study(self._output)

    def _write_study(self, output: Path) -> None:
        """From the models' own files, so that a resumed run gives the bytes of an unbroken one."""
        assert self._ledger
        failed = {name for name, x in self._outcomes.items() if isinstance(x, QdslError)}
        study = self._study([job for job in self._jobs if job.name in self._written | failed])
        entries = self._ledger.models

        def long(table: str) -> Any:
            own = [name for name in study if f"{name}/{table}.csv" in entries[name]["files"]]
            return study._long({name: read_table_of(output / name, table) for name in own})

        tables = {"tidy.csv": long("estimates"), "glance.csv": long("glance")}
        tables["selection.csv"] = selection = study.selection()
        for name in sorted(self._taken):
            warn(f"the study's own {name} is not written, since that name is in use")
        for name in tables.keys() - self._taken:
            write_csv(tables[name], output / name, index=name == "selection.csv")
        if "report.html" not in self._taken:
            records = {name: fit._record for name, fit in study.items()}
            warnings = [about_model(name, x) for name in study for x in entries[name]["warnings"]]
            warnings = self._of_the_data + warnings
            parts = selection, tables["tidy.csv"], study.failures, warnings, study._sources
            write_study_report(output / "report.html", records, *parts, linked=True)

    def _left_over(self, files: Mapping[str, bytes]) -> list[str]:
        """A run removes no result, so it points out those that its own do not replace."""
        assert self._ledger and self._output
        output, entries, warnings = self._output, self._ledger.models, []
        for job in (job for job in self._jobs if job.name in self._written):
            old = [x for x in OUTPUTS if f"{job.name}/{x}" not in entries[job.name]["files"]]
            if old := [name for name in old if (output / job.name / name).exists()]:
                held = f"{job.folder} still holds {listing(old)} from an earlier run"
                warnings.append(about_model(job.name, held))
        names = {*STUDY_FILES, *self._ledger.earlier_files} - {"run.json"} - self._taken
        old = [x for x in names if (output / x).is_file() and str(output / x) not in files]
        old += {path.parent.name for path in output.glob("*/model.qfit")} - self._written
        return warnings + [
            f"{output} still holds {listing(sorted(old))} from an earlier run"
        ] * bool(old)

    def _finished(self, key: str, names: list[str] | None, least: int) -> Study | None:
        """None if `only` has left too few."""
        jobs = named(names, self._jobs) if names else self._jobs
        fits = self._study(jobs)
        if any(len(group) >= least for group in fits._groups()):
            return fits
        if all(job.name in self._outcomes for job in jobs):
            raise QdslError("too few of the models that this needs finished")
        warn(f"`{key}` is left out, since it needs models that were not run")
        return None

    def _inference_of(self, fits: Study) -> dict[str, Any]:
        """The keys of inference, which must agree among the models that have any."""
        given = [job.inference for job in self._jobs if job.name in fits and job.inference]
        if any(each != given[0] for each in given):
            hint = "give them the same `se`, `level`, `cluster`, `draws` and `split`"
            raise QdslError("the models differ in their standard errors", hint=hint)
        return given[0] if given else {}

    def _anova(self, names: list[str]) -> None:
        if (fits := self._finished("anova", names, 2)) is None:
            return
        tables = {}
        for group in fits._groups():
            if len(group) < 2:  # the other model failed in this group, and is reported
                continue
            small, large = group
            inference = taken_by(several.anova, self._inference_of(fits))
            test, warnings = with_warnings(partial(several.anova, *group.values(), **inference))
            for message in warnings:
                warn(f"`anova` of `{small}` and `{large}`: {message}")
            show(f"== anova{f' of {small} and {large}' * (len(fits) > 2)} ==\n{test}")
            tables[large] = as_table(test).assign(against=small)
        if self._output and "anova.csv" not in self._taken:
            write_csv(fits._long(tables), self._output / "anova.csv", index=False)

    def _tabulate(self, name: str) -> None:
        assert self._output is not None
        if fits := self._finished("table", None, 1):
            several.table(fits, **self._inference_of(fits)).save(self._output / name)

    def _compare(self, comparison: Comparison) -> None:
        if fits := self._finished("compare", comparison.models, 2):
            table = splits.compare(fits, **comparison.given("splits", "train", "seed", "tau"))
            show(f"== compare ==\n{as_text(table)}")
            if self._output:
                write_csv(table, self._output / "compare.csv", index=True)
