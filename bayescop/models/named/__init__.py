"""Shock models, constructions, lifetimes and default counts."""
