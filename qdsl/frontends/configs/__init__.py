"""Configs: models listed in TOML, YAML or JSON, fitted side by side and reported in order."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from qdsl.arguments import RESULTS
from qdsl.compiler.assembly import solve
from qdsl.compiler.plan import make_plan
from qdsl.compiler.record import Record
from qdsl.compiler.resolve import resolve
from qdsl.design import as_frame
from qdsl.errors import QdslError, Span, listing, warn
from qdsl.files import write_atomically, write_csv
from qdsl.files.partitions import Partitions
from qdsl.frontends import splits
from qdsl.frontends.api import fit_model
from qdsl.frontends.batch import RunError, as_text, finished, placed
from qdsl.frontends.checks import Data
from qdsl.frontends.configs.documents import read_document
from qdsl.frontends.configs.jobs import COMPARISON_FILE, OUTPUTS, Job, Planner
from qdsl.frontends.configs.located import Document
from qdsl.frontends.configs.schema import Comparison, Config
from qdsl.frontends.configs.validation import validated
from qdsl.frontends.extras import asked_for, standing_tables, taken_by
from qdsl.frontends.figures import write_figure
from qdsl.frontends.terminal import show, tell
from qdsl.inference import reusing_inference
from qdsl.ir.model import Model
from qdsl.results import several
from qdsl.results.fit import Fit
from qdsl.runtime.atomic import together
from qdsl.runtime.parallel import parallel_map


def prepare(text: str, file: Path) -> Callable[[], dict[str, Fit]]:
    """Check a whole config, and return the function that runs it."""
    document = read_document(text, file)
    config = validated(document)
    planner = Planner(config, document, file)
    return partial(_Run(planner.jobs(), planner.output).run, config, document)


def _solve(work: Sequence[tuple[Model, Data]], index: int) -> Record | QdslError:
    """Writes nothing, since a worker may not see the user's folders."""
    model, frame = work[index]
    try:
        return solve(make_plan(model, resolve(model), as_frame(frame)))
    except Exception as error:  # whatever stops one model must not lose the others
        return error if isinstance(error, QdslError) else placed(error, None)


class _Run:
    def __init__(self, jobs: list[Job], output: Path | None) -> None:
        self._jobs, self._output = jobs, output
        self._fits: dict[str, Fit] = {}
        self._texts: dict[str, str] = {}
        self._written: set[str] = set()
        self._errors: list[QdslError] = []

    def run(self, config: Config, document: Document) -> dict[str, Fit]:
        names = [job.name for job in self._jobs]
        whole = [job for job in self._jobs if not isinstance(job.frame, Partitions)]
        work = [(job.model, job.frame) for job in whole]
        try:
            parallel_map(
                _solve, work, range(len(work)), "models", lambda i, r: self._keep(whole[i], r)
            )
            # One at a time, since each spreads its own partitions.
            for job in self._jobs:
                if isinstance(job.frame, Partitions):
                    with self._attempt(job.span, job.prefix):
                        self._finish(job, fit_model(job.model, job.frame, job.prefix))
        except KeyboardInterrupt:
            tell(f"stopped: {self._outcome()}")
            raise
        finally:  # only now, since text would break into the progress bar
            for name in filter(self._texts.__contains__, names):
                show(f"== {name} ==\n{self._texts[name]}\n")
        self._errors.sort(key=lambda error: error.span.start if error.span else 0)
        steps: dict[str, Callable[[Any], None]]
        steps = {"compare": self._compare, "anova": self._anova, "table": self._tabulate}
        for key, value in config.given(*steps).items():
            with self._attempt(document.span(key)):
                steps[key](value)
        fits = {name: self._fits[name] for name in names if name in self._fits}
        if self._errors:
            raise RunError(self._errors, fits, self._outcome())
        return fits

    def _outcome(self) -> str:
        outcome = f"{len(self._fits)} of {len(self._jobs)} models finished"
        lost = [job.name for job in self._jobs if job.name in self._fits.keys() - self._written]
        if self._output and lost:
            outcome += f"; the results of {listing(lost)} were not written"
        if self._written:
            outcome += f"; {'the others' if lost else 'their results'} are in {self._output}"
        return outcome

    @contextmanager
    def _attempt(self, span: Span, prefix: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._errors.append(placed(error, span, prefix))

    def _keep(self, job: Job, record: Record | QdslError) -> None:
        if isinstance(record, QdslError):
            self._errors.append(placed(record, job.span, job.prefix))
            return
        with self._attempt(job.span, job.prefix):
            frame = as_frame(job.frame)
            plan = make_plan(job.model, resolve(job.model), frame)
            self._finish(job, finished(record, plan, frame, job.prefix))

    @reusing_inference()
    def _finish(self, job: Job, fit: Fit) -> None:
        """Describe one model, and put its files in place all at once."""
        self._fits[job.name] = fit
        if job.folder is None:
            self._describe(job, fit)
            return
        with together(job.folder) as files:
            self._describe(job, fit)
            self._write(job, fit, job.folder)
        self._written.add(job.name)
        stale = [name for name in OUTPUTS if str(job.folder / name) not in files]
        if stale := [name for name in stale if (job.folder / name).exists()]:
            warn(f"{job.prefix}{job.folder} still holds {listing(stale)} from an earlier run")

    def _describe(self, job: Job, fit: Fit) -> None:
        entry, attempt, parts = job.entry, partial(self._attempt, job.span, job.prefix), []
        with attempt():
            parts.append(str(fit.summary(**job.inference)))
        for name, compute in asked_for(fit, entry.given(*RESULTS), job.inference):
            with attempt():
                parts.append(as_text(result := compute()))
                if job.folder and name == "effects":
                    write_csv(result, job.folder / "effects.csv", index=False)
        if entry.stability is not None:
            with attempt():
                stability = splits.stability(job.model, job.frame, **entry.stability.given())
                parts.append(str(stability))
                if job.folder:
                    frequency = stability.frequency.to_frame()
                    write_csv(frequency, job.folder / "stability.csv", index=True)
        self._texts[job.name] = "\n\n".join(parts) + "\n"

    def _write(self, job: Job, fit: Fit, folder: Path) -> None:
        from qdsl.presentation.plots import WITH_BANDS

        inference, attempt = job.inference, partial(self._attempt, job.span, job.prefix)
        write_csv(fit.coef(), folder / "coefficients.csv", index=True)
        fit.save(folder / "model.qfit", include_data=bool(job.entry.include_data))
        write_atomically(folder / "summary.txt", self._texts[job.name].encode())
        with attempt():
            for name, table in standing_tables(fit):
                write_csv(table, folder / f"{name}.csv", index=False)
        with attempt():
            if inference:
                write_csv(fit.tidy(**inference), folder / "inference.csv", index=False)
            fit.report(folder / "report.html", **inference)
        for kind in job.entry.plots or ():
            with attempt():
                bands = inference if kind in WITH_BANDS else {}
                write_figure(fit.plot(kind, **bands), folder / f"{kind}.png")

    def _finished(self, names: list[str] | None, least: int) -> dict[str, Fit]:
        names = names or [job.name for job in self._jobs]
        fits = {name: self._fits[name] for name in names if name in self._fits}
        if len(fits) < least:
            raise QdslError("too few of the models that this needs finished")
        return fits

    def _inference_of(self, fits: dict[str, Fit]) -> dict[str, Any]:
        """The keys of inference, which must agree among the models that have any."""
        given = [job.inference for job in self._jobs if job.name in fits and job.inference]
        if any(each != given[0] for each in given):
            hint = "give them the same `se`, `level`, `cluster`, `draws` and `split`"
            raise QdslError("the models differ in their standard errors", hint=hint)
        return given[0] if given else {}

    def _anova(self, names: list[str]) -> None:
        fits = self._finished(names, 2)
        test = several.anova(*fits.values(), **taken_by(several.anova, self._inference_of(fits)))
        show(f"== anova ==\n{test}")

    def _tabulate(self, name: str) -> None:
        assert self._output is not None
        fits = self._finished(None, 1)
        several.table(fits, **self._inference_of(fits)).save(self._output / name)

    def _compare(self, comparison: Comparison) -> None:
        fits = self._finished(comparison.models, 2)
        table = splits.compare(fits, **comparison.given("splits", "train", "seed"))
        show(f"== compare ==\n{as_text(table)}")
        if self._output:
            write_csv(table, self._output / COMPARISON_FILE, index=True)
