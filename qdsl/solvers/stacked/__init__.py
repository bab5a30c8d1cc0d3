"""An active-set method for what the simplex kernel cannot take: coupled levels and squared terms.

Each term of the objective is a row with a box: an observation at one level, a step of the fit
between levels, a coefficient or a difference of two. The method holds some rows at zero, and moves
along edges that release one of them, passing as many kinks as pay. Without a squared term it is the
simplex method, and ends on a vertex, where zeros and fusions are exact.
"""
