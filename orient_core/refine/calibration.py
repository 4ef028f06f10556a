"""Turn the model's confidence in each pose into a probability that holds up.

The model takes its own map and noise for the truth, and so is too sure. Two independent halves are not: the
less they agree, the fewer poses are right. `python -m benchmarks.gauntlet --fit` fits the weights.
"""

import numpy as np
from scipy.special import expit, logit

from orient_core.data import Array

# The log odds of a right pose: a constant, and factors for the model's log odds and the log of agreement.
WEIGHTS = (0.34, 0.43, 2.87)
SOUND_AGREEMENT = 0.7
"""Below this, the whole map may be wrong, however sure of it each image is."""
_LEAST_DOUBT = 1e-4


def predictors(confidence: Array, agreement: float | None) -> Array:
    """(K, 3) what the weights multiply. Without halves, the mean confidence stands in for their agreement."""
    odds = logit(np.clip(confidence.astype(float), _LEAST_DOUBT, 1 - _LEAST_DOUBT))
    share = float(confidence.mean()) if agreement is None and len(confidence) else agreement or 0.0
    return np.column_stack(np.broadcast_arrays(1.0, odds, np.log(max(share, _LEAST_DOUBT))))


def calibrate(confidence: Array, agreement: float | None) -> Array:
    """(K,) probabilities, in the order of the confidences."""
    sound = 1.0 if agreement is None else min(agreement / SOUND_AGREEMENT, 1) ** 2
    return max(sound, _LEAST_DOUBT) * expit(predictors(confidence, agreement) @ WEIGHTS)
