"""Hierarchical Archimedean copulas."""
