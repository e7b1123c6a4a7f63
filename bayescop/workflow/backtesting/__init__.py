"""Rolling backtests of a portfolio's value at risk."""
