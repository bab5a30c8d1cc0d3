"""Held-out survival probabilities, beside those of Cox's model."""
