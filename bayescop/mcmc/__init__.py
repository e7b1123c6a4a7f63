"""Samplers, their options, and the diagnostics of their draws."""
