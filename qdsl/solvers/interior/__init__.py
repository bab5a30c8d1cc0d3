"""A Frisch-Newton interior-point engine, for programs whose least-squares steps have structure."""

from qdsl.solvers.interior.chain import LevelChain
from qdsl.solvers.interior.dense import Dense, cholesky, minimise_dense
from qdsl.solvers.interior.newton import minimise
from qdsl.solvers.interior.structure import InteriorPoint, InteriorProgram, LinearMap, Structure

__all__ = [
    "Dense",
    "InteriorPoint",
    "InteriorProgram",
    "LevelChain",
    "LinearMap",
    "Structure",
    "cholesky",
    "minimise",
    "minimise_dense",
]
