"""Scans: each candidate of `global()` is tested alone, against one fit of the other terms."""
