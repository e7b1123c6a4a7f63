"""Copulas of many variables with a structure that saves parameters."""
