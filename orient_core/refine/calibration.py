"""Turn the model's confidence in each pose into a probability that holds up.

The model takes its own map and noise for the truth, and so is too sure. Two independent halves are not: the
share of poses on which they agree tells how many are right.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from orient_core.data import Array

# The share of right poses at each agreement, on the grid of `benchmarks/trust.py`. A half's map is noisier
# than the whole, which puts the curve above the diagonal, but poor halves can share a wrong map.
_AGREEMENT, _RIGHT = (0.0, 0.3, 0.7, 0.9, 1.0), (0.02, 0.15, 0.75, 0.92, 0.997)
# Errors of the map are shared between an image's frequencies, so its log odds count for this much.
_TEMPER, _LEAST_DOUBT = 0.5, 1e-6


def calibrate(confidence: Array, agreement: float) -> Array:
    """Probabilities in the order of (K,) `confidence`, whose mean the halves bear out."""
    confidence = np.clip(confidence.astype(float), _LEAST_DOUBT, 1 - _LEAST_DOUBT)
    wanted = min(float(confidence.mean()), float(np.interp(agreement, _AGREEMENT, _RIGHT)))
    odds = _TEMPER * logit(confidence)
    return expit(odds + brentq(lambda offset: expit(odds + offset).mean() - wanted, -40, 40))
