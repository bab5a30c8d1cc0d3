"""Configs: models listed in TOML, YAML or JSON, fitted side by side and reported in order."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

from qdsl.compiler.assembly import solve
from qdsl.compiler.plan import make_plan
from qdsl.compiler.record import Record
from qdsl.compiler.resolve import resolve
from qdsl.design import as_frame
from qdsl.errors import QdslError, Span
from qdsl.files import write_atomically, write_csv
from qdsl.frontends import splits
from qdsl.frontends.batch import RunError, as_text, finished, placed
from qdsl.frontends.configs.documents import read_document
from qdsl.frontends.configs.jobs import COMPARISON_FILE, Job, Planner
from qdsl.frontends.configs.schema import Comparison
from qdsl.frontends.configs.validation import validated
from qdsl.frontends.figures import write_figure
from qdsl.frontends.terminal import show
from qdsl.inference import reusing_inference
from qdsl.ir.model import Model
from qdsl.results.fit import Fit
from qdsl.runtime.parallel import spread


def prepare(text: str, file: Path) -> Callable[[], dict[str, Fit]]:
    """Check a whole config, and return the function that runs it."""
    document = read_document(text, file)
    config = validated(document)
    planner = Planner(config, document, file)
    return partial(
        _Run().run, planner.jobs(), config.compare, planner.output, document.span("compare")
    )


def _solve(work: Sequence[tuple[Model, pd.DataFrame]], index: int) -> Record | QdslError:
    """Writes nothing, since a worker may not see the user's folders."""
    model, frame = work[index]
    try:
        return solve(make_plan(model, resolve(model), as_frame(frame)))
    except Exception as error:  # whatever stops one model must not lose the others
        return error if isinstance(error, QdslError) else placed(error, None)


class _Run:
    def __init__(self) -> None:
        self._fits: dict[str, Fit] = {}
        self._errors: list[QdslError] = []

    def run(
        self, jobs: list[Job], comparison: Comparison | None, output: Path | None, span: Span
    ) -> dict[str, Fit]:
        work = [(job.model, job.frame) for job in jobs]
        records = spread(_solve, work, range(len(jobs)), "models")
        for job, record in zip(jobs, records, strict=True):
            if isinstance(record, QdslError):
                self._errors.append(placed(record, job.span, job.prefix))
                continue
            with self._attempt(job.span, job.prefix):
                self._keep(job, record)
        for job in jobs:
            if job.name in self._fits:
                with reusing_inference():
                    self._describe(job, self._fits[job.name])
        if comparison is not None:
            with self._attempt(span):
                self._compare(comparison.models or [job.name for job in jobs], comparison, output)
        if self._errors:
            outcome = f"{len(self._fits)} of {len(jobs)} models finished"
            if output and self._fits:
                outcome += f"; their results are in {output}"
            raise RunError(self._errors, self._fits, outcome)
        return self._fits

    @contextmanager
    def _attempt(self, span: Span, prefix: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._errors.append(placed(error, span, prefix))

    def _keep(self, job: Job, record: Record) -> None:
        """Every fit is on disk before the slower work on any of them starts."""
        frame = as_frame(job.frame)
        plan = make_plan(job.model, resolve(job.model), frame)
        fit = self._fits[job.name] = finished(record, plan, frame, job.prefix)
        if job.folder:
            job.folder.mkdir(parents=True, exist_ok=True)
            write_csv(fit.coef(), job.folder / "coefficients.csv", index=True)
            fit.save(job.folder / "model.qfit", include_data=bool(job.entry.include_data))

    def _describe(self, job: Job, fit: Fit) -> None:
        entry, folder, inference = job.entry, job.folder, job.inference
        attempt, parts = partial(self._attempt, job.span, job.prefix), []
        with attempt():
            parts.append(str(fit.summary(**inference)))
        if entry.test_constant:
            with attempt():
                parts.append(
                    str(fit.test_constant(**entry.given("se", "cluster", "draws", "split")))
                )
        if entry.stability is not None:
            with attempt():
                stability = splits.stability(job.model, job.frame, **entry.stability.given())
                parts.append(str(stability))
                if folder:
                    write_csv(stability.frequency.to_frame(), folder / "stability.csv", index=True)
        text = "\n\n".join(parts) + "\n"
        show(f"== {job.name} ==\n{text}\n")
        if folder is None:
            return
        from qdsl.presentation.plots import WITH_BANDS

        with attempt():
            write_atomically(folder / "summary.txt", text.encode())
            if inference:
                write_csv(fit.tidy(**inference), folder / "inference.csv", index=False)
            fit.report(folder / "report.html", **inference)
        for kind in entry.plots or ():
            with attempt():
                bands = inference if kind in WITH_BANDS else {}
                write_figure(fit.plot(kind, **bands), folder / f"{kind}.png")

    def _compare(self, names: list[str], comparison: Comparison, output: Path | None) -> None:
        fits = {name: self._fits[name] for name in names if name in self._fits}
        if len(fits) < 2:
            raise QdslError("fewer than two of the models to compare finished")
        table = splits.compare(fits, **comparison.given("splits", "train", "seed"))
        show(f"== compare ==\n{as_text(table)}")
        if output:
            write_csv(table, output / COMPARISON_FILE, index=True)
