"""Vine copulas, on a fixed or a sampled structure."""
