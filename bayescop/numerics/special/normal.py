"""Between logits and normal scores, on arrays."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp


def logits_of_scores(z: np.ndarray) -> np.ndarray:
    return log_ndtr(z) - log_ndtr(-z)


def scores_of_logits(logits: np.ndarray) -> np.ndarray:
    return -np.sign(logits) * ndtri_exp(-np.logaddexp(0, abs(logits)))
