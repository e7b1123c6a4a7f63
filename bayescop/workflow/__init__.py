"""From a table to a result: ``fit``, and the functions that make or compare many fits."""
