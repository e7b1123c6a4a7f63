"""Models, priors, step methods and diagnostics behind a fit."""
