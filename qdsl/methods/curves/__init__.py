"""Curves whose smoothness, shape or presence is part of the fit."""
