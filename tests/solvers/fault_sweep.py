"""Fits with a fault forced at each position of their paths, which must not change the answer.

`NUMBA_DISABLE_JIT=1 python -m tests.solvers.fault_sweep [SEEDS]` runs it on the plain path, where
every index is checked and the kernel's own functions can be replaced.
"""

import sys
import warnings
from contextlib import ExitStack
from itertools import count
from unittest.mock import patch

import numpy as np
import pandas as pd

import qdsl
from qdsl.solvers.compiled import PLAIN
from qdsl.solvers.simplex import solver, sweep
from qdsl.solvers.simplex.state import FAILED, WORK
from qdsl.solvers.stacked import active_set
from qdsl.solvers.stacked.kernel import levels
from qdsl.solvers.stacked.objective import Stalled

PATH, TWO = "lambda=c(0.21, 0.11, 0.03), tune=bic", "tau=c(0.33, 0.61)"
MODELS = [
    f"y ~ a + b + c | {TWO}",
    f"y ~ a + b + c | {TWO}, penalty=lasso, {PATH}",
    "y ~ a + b + c | tau=0.43, penalty=scad, lambda=0.11",
    f"y ~ global(a + b + c) | {TWO}, lambda=0.013, weights=w",
    "Surv(time, event) ~ a + b | tau=c(0.07, 0.13), grid=0.06, penalty=lasso, lambda=0.03",
    f"y ~ a + b + c | tau=0.43, penalty=enet, {PATH}",
    f"y ~ a + const(b) | {TWO}, noncrossing=true",
    f"y ~ a + b | {TWO}, penalty=fused(budget=1.5)",
]
KINDS = ["normal", "nearly exact", "tied", "repeated rows", "near copy", "fill value"]


def awkward(kind, random, n=17):
    data = pd.DataFrame(random.normal(size=(n, 3)), columns=list("abc"))
    noise = 1e-10 if kind == "nearly exact" else 1.0
    data["y"] = 1.5 * data.a + noise * random.normal(size=n)
    data = data.assign(time=np.exp(data.y), event=np.arange(n) % 7 > 0, w=random.integers(0, 4, n))
    if kind == "tied":
        data[["b", "c", "y"]] = data[["b", "c", "y"]].round()
    if kind == "repeated rows":
        data = data.iloc[np.arange(n) % 11]
    if kind == "near copy":
        data["c"] = data.a.astype("float32").astype(float)
    if kind == "fill value":
        data.loc[3, ["y", "time"]] = 1e20
    return data


class Fault:
    """Strikes at the `position`-th solve of either engine."""

    def __init__(self, kind, position):
        self.kind, self.left, self.struck, self.armed = kind, position, False, False

    def due(self):
        self.left -= 1
        self.struck |= self.left == -1
        return self.left == -1

    def patches(self):
        level, pivots = sweep._solve, sweep.pivot_to_optimum
        stacked, fall_back = active_set.ActiveSetSolver._iterate, solver.SimplexSolver._fall_back

        def faulty_level(state, *rest):
            self.armed |= self.due()
            if self.armed and self.kind == "fallback":
                return FAILED
            return level(state, *rest)

        def faulty_pivots(program, basis, *rest):
            if not self.armed:
                return pivots(program, basis, *rest)
            self.armed, basis.counts[WORK] = False, 0  # stops after one pivot
            pivots(program, basis, *rest)
            if self.kind == "interrupt":
                raise KeyboardInterrupt
            return FAILED

        def disarming(*given):
            self.armed = False
            return fall_back(*given)

        def faulty_stacked(engine):
            if self.due() or (self.kind == "fallback" and self.struck and self.left >= -3):
                engine._refresh_residuals()
                raise KeyboardInterrupt if self.kind == "interrupt" else Stalled
            return stacked(engine)

        def faulty_refresh(*given):
            return not self.due() and refresh(*given)

        refresh = levels._refresh
        yield patch.object(levels, "_refresh", faulty_refresh)
        yield patch.object(sweep, "_solve", faulty_level)
        yield patch.object(sweep, "pivot_to_optimum", faulty_pivots)
        yield patch.object(solver.SimplexSolver, "_fall_back", disarming)
        yield patch.object(active_set.ActiveSetSolver, "_iterate", faulty_stacked)
        for engine in (solver.SimplexSolver, active_set.ActiveSetSolver):
            yield patch.object(engine, "solve", resumed(engine.solve))


def resumed(solve):
    """After Ctrl-C the same solver is asked again."""

    def again(*given, **named):
        try:
            return solve(*given, **named)
        except KeyboardInterrupt:
            return solve(*given, **named)

    return again


def check(formula, data):
    """Returns how many faults were forced."""
    clean, forced = qdsl.fit(formula, data, n_jobs=1), 0
    expected = clean.predict(data).to_numpy()
    for kind in ("fallback", "interrupt", "iteration limit"):
        for position in count():
            fault = Fault(kind, position)
            with ExitStack() as stack:
                for each in fault.patches():
                    stack.enter_context(each)
                fit = qdsl.fit(formula, data, n_jobs=1)
            if not fault.struck:
                break
            where, forced = f"{kind} at {position} of {formula}", forced + 1
            assert fit.gap < 1e-6, f"{where}: gap {fit.gap}"
            np.testing.assert_allclose(fit.predict(data), expected, atol=1e-6, err_msg=where)
    return forced


def main(seeds):
    assert PLAIN
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    forced = 0
    for seed in range(seeds):
        for number, formula in enumerate(MODELS):
            kind = KINDS[(seed + number) % len(KINDS)]
            print(f"seed {seed}, {kind}: {formula}", flush=True)
            forced += check(formula, awkward(kind, np.random.default_rng([seed, number])))
    print(forced, "faults")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1)
