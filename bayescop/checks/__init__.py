"""Statistics of samples, predictive checks and calibration."""
