"""How a fit treats its margins, and the posteriors that hold their parameters."""
