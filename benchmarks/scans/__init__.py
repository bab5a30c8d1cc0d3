"""Scans: their speed, their size under the null, and their power."""
