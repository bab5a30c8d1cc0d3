"""Exact fits on a table that is read one partition at a time (Portnoy and Koenker 1997).

1. `survey`: one pass draws a sample, and finds every factor level.
2. `bands`: fits to the sample enclose the solution. A pass keeps the rows inside, and sums the
   others by their side, which makes them a linear term.
3. `reduced`: that small program is solved in memory.
4. `verification`: a pass confirms every row's side, and sums what standard errors need.

`fitting` repeats the later steps until no row is on the wrong side.
"""
