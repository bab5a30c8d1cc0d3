"""The solver for designs with a large factor, which is never expanded.

An interior point comes close in some twenty weighted regressions, each with the factor eliminated.
A small linear program on the rows near that fit finds the vertex, and further ones apply the tie
rule. The answer is certified on all rows.
"""

from qdsl.solvers.factors.shared import SharedFactorSolver
from qdsl.solvers.factors.solver import FactorSolver

__all__ = ["FactorSolver", "SharedFactorSolver"]
