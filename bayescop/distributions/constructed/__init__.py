"""Copulas with a density that are constructed from other parts."""
