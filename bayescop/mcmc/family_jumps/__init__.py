"""The step method that moves a vine's edges between families."""
