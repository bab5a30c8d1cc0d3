"""A fit and all that is read from it."""
