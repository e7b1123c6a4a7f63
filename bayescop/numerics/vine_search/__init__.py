"""Choosing a vine's trees, and sampling them together with its families and parameters."""
