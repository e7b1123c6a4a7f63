"""A copula's mean density over a *box*: the likelihood of discrete, censored and missing cells.

A cell is an interval of logits, and an exact one has equal ends. The log of the mean density, plus
the logs of the intervals' widths, is the log of the box's probability, differentiated in the exact
variables.
"""
