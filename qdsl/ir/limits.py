"""Sizes beyond which a formula is refused, before time or memory is spent on it."""

MAX_LENGTH = 3_000_000  # characters in a formula or a script
MAX_DEPTH = 50  # brackets, calls or operators inside one another
MAX_LEVELS = 10_000  # levels in a grid, and numbers in a list or a seq()
MAX_COLUMNS = 2_000_000  # members of a name range, and columns of a design
MAX_DEGREE = 30  # of poly() and s()
MAX_SPLINE_DF = 1_000
MAX_VARIANTS = 10_000  # models in a study
MAX_SEED = 2**64 - 1
