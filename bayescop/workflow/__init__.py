"""From a table to a result: ``fit``, the `Fit` it returns, and its file."""
