"""Factor copulas."""
