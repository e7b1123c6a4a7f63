"""Copulas that change over time."""
