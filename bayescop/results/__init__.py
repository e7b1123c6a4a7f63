"""The `Fit`: its summaries, predictions and checks, and its file."""
