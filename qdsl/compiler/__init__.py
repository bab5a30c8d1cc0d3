"""Checks a model and chooses its stages and solver."""
