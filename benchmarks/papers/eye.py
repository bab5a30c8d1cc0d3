"""Random halves of the eye data (Scheetz et al. 2006, as in R's flare), which two papers use."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from benchmarks.papers.measures import held_out
from benchmarks.papers.runner import Runner, fit
from benchmarks.papers.tables import beside, by_method, mean, table

INTERVALS = [(0.2, 0.8), (0.25, 0.75)]
ABSENT = "The eye data are skipped: there is no file at the path of `--eye`."
_MOST_NAMED = 6

# A formula without its levels, and the paper's error on each interval.
Methods = Mapping[str, tuple[str, tuple[str, str] | None]]


def eye_splits(runner: Runner, name: str, methods: Methods, per_sd: bool) -> Iterator[str]:
    data = runner.eye_data()
    if data is None:
        yield ABSENT
        return
    unit, rows = data.trim32.std() if per_sd else 1.0, []
    for number, (low, high) in enumerate(INTERVALS):
        formulas = {
            method: f"trim32 ~ {model}, tau in [{low}, {high}], grid=0.05"
            for method, (model, _) in methods.items()
        }
        results = runner.repeat(f"{name}-eye-{low}", held_out, formulas, data, 60)
        for method, runs in by_method(results):
            probes, paper = fit(formulas[method], data).selected, methods[method][1]
            error = mean(runs.loss * (high - low) / unit, 3 if per_sd else 4)
            named = ", ".join(probes) if 0 < len(probes) <= _MOST_NAMED else f"{len(probes)} probes"
            cells = [beside(error, paper and paper[number]), mean(runs["size"], 1), named]
            rows.append([f"[{low}, {high}]", method, *cells])
    header = ["Levels", "Method", "Prediction error", "Size", "Selected on all rows"]
    yield table("Eye data", header, rows)
