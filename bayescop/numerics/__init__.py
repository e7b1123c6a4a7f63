"""Formulas and compiled code on plain arrays. Nothing here knows of a fit."""
