"""Copulas as PyMC distributions, and the functions that take them."""
