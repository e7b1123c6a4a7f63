"""Copulas of one family for all pairs."""
