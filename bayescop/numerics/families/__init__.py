"""Pair-copula families: unrotated formulas, rotation, and the registry."""
