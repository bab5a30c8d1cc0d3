"""A Frisch-Newton interior-point engine, for programs whose least-squares steps have structure."""

from qdsl.solvers.interior.chain import Chain
from qdsl.solvers.interior.dense import Dense, cholesky, minimise_dense
from qdsl.solvers.interior.newton import minimise
from qdsl.solvers.interior.structure import LinearMap, Point, Program, Structure

__all__ = [
    "Chain",
    "Dense",
    "LinearMap",
    "Point",
    "Program",
    "Structure",
    "cholesky",
    "minimise",
    "minimise_dense",
]
