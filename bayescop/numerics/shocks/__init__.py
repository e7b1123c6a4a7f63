"""Shock models: the rates of shocks, their samplers, and the counts of defaults."""
