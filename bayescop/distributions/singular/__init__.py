"""Distributions with a singular part: shock models, and those with no likelihood."""
