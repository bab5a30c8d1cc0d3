"""Measurements of qdsl, each run from the checkout as `python -m benchmarks.<name>`."""
