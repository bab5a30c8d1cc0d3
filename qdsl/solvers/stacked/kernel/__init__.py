"""The compiled part of the active-set method."""
