"""Choosing terms before any penalty sees them."""
