"""From a model and data to a plan, and from a plan to its record."""
