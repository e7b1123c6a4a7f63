"""Archimedean copulas in any dimension, nested on trees."""
