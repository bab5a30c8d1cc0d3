"""From an objective's parts and a backend's name to a solver, importing only that one."""

from functools import partial
from typing import Literal

from qdsl.arrays import Bools
from qdsl.solvers.bounds import Solver
from qdsl.solvers.conditioning import Conditioned
from qdsl.solvers.objective import Part
from qdsl.solvers.program import Sample
from qdsl.solvers.winsorising import winsorised
from qdsl.sparse import MixedMatrix

# The first of these parts that an objective has decides. Without any, it is a linear program.
_OWN_ENGINES: dict[Part, tuple[str, str]] = {
    "count": (
        "hard thresholding",
        "of a smoothed loss: the problem is not convex and has no duality gap",
    ),
    "norms": (
        "interior point",
        "on a working set of groups, because their norms make a second-order cone program",
    ),
    "curvature": ("active set", "on the quadratic program, warm-started along the path"),
}


def own_engine(parts: frozenset[Part]) -> tuple[str, str] | None:
    """Its name and the rest of a sentence on it, where no backend can take the objective."""
    return next((engine for part, engine in _OWN_ENGINES.items() if part in parts), None)


def make_solver(
    sample: Sample, backend: Literal["simplex", "highs", "cvxpy"], shared: Bools, noncrossing: bool
) -> Solver:
    if isinstance(sample.X, MixedMatrix):  # its solvers orthogonalise the columns themselves
        from qdsl.solvers.factors import FactorSolver, SharedFactorSolver

        if shared.any() or noncrossing:
            return winsorised(sample, lambda part: SharedFactorSolver(part, shared, noncrossing))
        return winsorised(sample, FactorSolver)
    build = partial(_backend, backend=backend, shared=shared, noncrossing=noncrossing)
    return Conditioned(sample, build, shared)


def _backend(sample: Sample, backend: str, shared: Bools, noncrossing: bool) -> Solver:
    """Shared slopes and non-crossing couple the levels, which the simplex kernel does not do."""
    if backend == "cvxpy":
        from qdsl.solvers.convex import CvxpySolver

        return CvxpySolver(sample, shared, noncrossing)
    if backend == "simplex" and (noncrossing or shared.any()):
        from qdsl.solvers.stacked.coupled import CoupledSolver

        return CoupledSolver(sample, shared, noncrossing)
    if noncrossing or shared.any():
        from qdsl.solvers.joint import JointSolver

        return JointSolver(sample, shared, noncrossing)
    if backend == "highs":
        from qdsl.solvers.highs import HighsSolver

        return HighsSolver(sample)
    from qdsl.solvers.simplex import SimplexSolver

    return SimplexSolver(sample)
