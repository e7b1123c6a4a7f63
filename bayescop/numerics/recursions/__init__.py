"""Recursions along time, each linear in the length of the series."""
