"""From a backend's name to a solver, importing only the one that is used."""

from functools import partial
from typing import Literal

from qdsl.arrays import Bools
from qdsl.solvers.conditioning import Conditioned
from qdsl.solvers.program import Sample, Solver
from qdsl.sparse import MixedMatrix


def make_solver(
    sample: Sample, backend: Literal["simplex", "highs", "cvxpy"], shared: Bools, noncrossing: bool
) -> Solver:
    if isinstance(sample.X, MixedMatrix):  # its solvers orthogonalise the columns themselves
        from qdsl.solvers.factors import FactorSolver, SharedFactorSolver

        return SharedFactorSolver(sample, shared) if shared.any() else FactorSolver(sample)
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
