"""An active-set method for what the simplex kernel cannot take: coupled levels and squared terms.

    minimise   sum_i max(high_i r_i, low_i r_i) + l2_weight * sum_v curvature_v b_v^2 / 2

Here r = y - A b, and A stacks a row for each kinked term: an observation at one level, the rise of
its fit between two levels, a difference of coefficients (a link), or a coefficient (a unit row).
Without the squared term this is the primal simplex method as Barrodale and Roberts (1973) state it:

| In the simplex method | Here |
| --- | --- |
| Basis | The *basic* rows, whose residual is zero. Any other row's dual is at `low` or `high` |
| Inverse of the basis | `tableau`. Each of its rows is an edge, which frees one basic row |
| Reduced cost | `price`, with the bounds of the row that owns the edge; steepest-edge pricing |
| Ratio test | A long step, which passes kinks for as long as the objective falls |
| Column generation | Only *working* variables have edges; others join when they price out |
| Row generation | Pivots see a *band* of rows near their kinks; all are checked afterwards |
| Phase one | None: a constraint is a row with a big-M `high`, raised until it holds |

A squared term puts the optimum between vertices. The directions that no basic row pins are then
superbasic (Murtagh and Saunders 1978). They are kept conjugate, so a Newton step is one sum.

Read `stack` (A), `objective`, `kernel/pivoting` (one pivot) and `active_set` (the outer loop), in
that order. `coupled` and `quadratic` are the solvers that the methods call.
"""
