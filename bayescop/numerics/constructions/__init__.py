"""Copulas built from a generator, a Pickands function, a radial law or another copula."""
