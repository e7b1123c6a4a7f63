"""Value at risk, expected shortfall, their backtests, and Monte Carlo with less variance."""
