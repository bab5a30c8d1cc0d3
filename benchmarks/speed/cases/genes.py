"""Censored paths on public gene sets, tuned by cross-validation."""

from __future__ import annotations

from functools import partial

from benchmarks.speed.case import QDSL, Case, Run, twin
from benchmarks.speed.workload import Workload
from tests.real_data import survival_set

COX = Run("cv.glmnet, Cox", "glmnet")
_L1 = {"lasso": 1.0, "enet": 0.5, "ridge": 0.0}
_LEVELS = {"DLBCL": 0.3, "DBCD": 0.2}  # neither has enough deaths for a median


def study(name: str, penalty: str, levels: str, genes: int | None) -> Workload:
    frame = survival_set(name)
    frame = frame[["time", "event", *frame.columns.drop(["time", "event"])[:genes]]]
    formula = f"Surv(time, event) ~ . | {levels}, penalty={penalty}, tune=cv"
    return Workload(frame[frame["time"] > 0].astype(float), formula, l1=_L1[penalty])


def cases(quick: bool) -> dict[str, Case]:
    build, found = partial(study, genes=30 if quick else None), {}
    for name, tau in _LEVELS.items():
        for penalty in _L1:
            work = partial(build, name, penalty, f"tau={tau}")
            title = f"{name}, `{penalty}`, tau = {tau}"
            found[f"{name.lower()}-{penalty}"] = Case(title, work, (QDSL, COX), judged=False)
    over_levels = partial(build, "DLBCL", levels="tau in [0.1, 0.5]")
    others = [twin(f"`{name}`", partial(over_levels, name)) for name in ("enet", "ridge")]
    found["dlbcl-levels"] = Case(
        "DLBCL, `lasso`, 41 levels", partial(over_levels, "lasso"), (QDSL, *others), judged=False
    )
    return found
