"""Between the data's scale and the copula's: ranks, regressions, and GARCH or MEM filters."""
