"""The `saved` fits of a config, which are scored and validated without being fitted again."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qdsl.arguments import OPENING
from qdsl.errors import QdslError, warn
from qdsl.files.provenance import Source
from qdsl.frontends.batch import RunError, beside, placed, placing
from qdsl.frontends.configs import ledger
from qdsl.frontends.configs.applying import Application, applications, write_applied
from qdsl.frontends.configs.folders import folded, is_allowed
from qdsl.frontends.configs.jobs import Planner
from qdsl.frontends.outputs import check_output
from qdsl.frontends.terminal import show
from qdsl.presentation.words import about_model, count
from qdsl.results.fit import Fit, load
from qdsl.results.study import Study
from qdsl.results.validation import Validation
from qdsl.runtime.atomic import together
from qdsl.runtime.messages import with_warnings

_OTHERS = "the other results are as usual"


def with_saved(
    planner: Planner, file: Path, source: Source, models: Callable[[], Study] | None
) -> Callable[[], Study]:
    """Check the saved fits, and return the function that applies them and then runs `models`."""
    config, document, output = planner.config, planner.document, planner.output
    work, taken = {}, {folded(name) for name in config.models}
    if models is None and (planner.choices.only or planner.choices.data is not None):
        raise QdslError(
            "other data, or some of the models, cannot be chosen: there are no `models`"
        )
    for key in (
        config.given("data", "features", "defaults", "compare", "anova", "table")
        if not models
        else ()
    ):
        raise QdslError(
            f"`{key}` has no effect without `models`", document.span(key), "leave it out"
        )
    for name, entry in (config.saved or {}).items():
        span = partial(document.span, "saved", name)
        if not is_allowed(name) or folded(name) in taken:
            hint = "it names a folder of its own: use up to 60 letters, digits, `_` and `-`"
            raise QdslError(f"a saved fit cannot be named {name!r}", span(), hint)
        taken.add(folded(name))
        steps = applications(entry, config.given(*OPENING), file, span, bool(output), False)
        if not steps:
            raise QdslError(f"nothing is asked of `{name}`", span(), "add `predict` or `validate`")
        with placing(span("file")):
            work[name] = load(path := beside(file, entry.file)), Source.of_file(path), steps
            inputs = [file, path, *(each for step in steps for each in step.inputs)]
            files = [ledger.FILE, *(each for step in steps for each in step.files)]
            for written in files if output else ():
                check_output(Path(output or "", name, written), inputs, makes_folders=True)

    def run() -> Study:
        errors = []
        for name in () if planner.choices.check or planner.choices.only else work:
            try:
                _apply(name, *work[name], source, output and output / name)
            except QdslError as error:
                errors.append(placed(error, document.span("saved", name), about_model(name, "")))
        if planner.choices.check:
            show(f"{count(len(work), 'saved fit')} passed the check")
        try:
            study = models() if models else Study()
        except RunError as error:
            if not errors:
                raise
            raise RunError([*errors, *error.errors], error.fits, _OTHERS) from None
        if errors:
            raise RunError(errors, study, _OTHERS)
        return study

    return run


def _apply(
    name: str,
    fit: Fit,
    saved: Source,
    steps: tuple[Application, ...],
    config: Source,
    folder: Path | None,
) -> None:
    results, warnings = with_warnings(lambda: [step.run(fit) for step in steps])
    if folder:
        with together(folder):
            for result in results:
                write_applied(result, folder)
            data = [source for step in steps for source in step.sources]
            ledger.write_scoring_record(folder, config, saved, data, warnings)
    texts = (
        str(x) if isinstance(x, Validation) else f"scored {count(len(x), 'row')}" for x in results
    )
    show(f"== {name} ==\n" + "\n\n".join(texts) + "\n")
    for message in warnings:
        warn(about_model(name, message))
