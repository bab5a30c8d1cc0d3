"""The only results of a release that may differ today: those that were wrong, or tied.

Each key is a phrase from the line that tells users, under "Upgrading" in docs/saved-fits.md. Its
patterns match `program/result/column`, as a failure prints them. Keep them narrow, and test the
right value elsewhere. Saved fits have no corrections.
"""

# These differ from the first release alone; the second pins their right values.
CORRECTED_BY_SECOND: dict[str, list[str]] = {
    "treats weights as sampling weights": ["inference/weighted iid/*"],
    "count effective rows": ["fit weighted selection/path/criterion"],
    "keeps clusters whole": ["toml/compare.csv/*"],
}

CORRECTIONS: dict[str, list[str]] = {
    "`supnorm` counts each nonzero slope": ["fit supnorm/path/criterion"],
}
