"""Margins: from a PyMC distribution to its cdf as a logit, precise and smooth in both tails."""
