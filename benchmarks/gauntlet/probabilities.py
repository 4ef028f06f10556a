"""How often poses are right at each probability that the runs claim, and the weights that would fit best."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit

from benchmarks.gauntlet.trial import Outcome
from benchmarks.report import Report
from orient_core.refine.calibration import SOUND_AGREEMENT, WEIGHTS, predictors

_EDGES = (0, 0.5, 0.7, 0.9, 0.99, 1.01)


def report_claims(report: Report, outcomes: Sequence[Outcome]) -> None:
    """Of the kept particles of the runs that did not fail."""
    claims = np.array([claim for each in outcomes if each["trust"] != "failed" for claim in each["claims"]])
    claims = claims.reshape(-1, 2)
    for low, high in pairwise(_EDGES):
        some = claims[(low <= claims[:, 0]) & (claims[:, 0] < high)]
        if len(some):
            name = f"{len(some):,} poses with a probability from {low} to {min(high, 1)}: claimed, and right"
            report.note(name, (100 * np.mean(some, axis=0)).tolist(), "%")


def fit_weights(outcomes: Sequence[Outcome]) -> list[float]:
    """For `orient_core.refine.calibration`, by logistic regression. Report on other seeds than these."""
    rows, right = [], []
    for each in outcomes:
        if each["claims"] and each["scores"].get("half_agreement", 0) >= SOUND_AGREEMENT:
            claimed, own = np.array(each["claims"]).T
            agreement = each["scores"]["half_agreement"]
            # Undo today's weights, to get the model's own confidence back.
            rest = predictors(np.array([0.5]), agreement) @ WEIGHTS
            rows.append(predictors(expit((logit(claimed) - rest) / WEIGHTS[1]), agreement))
            right.append(own)
    table, signs = np.concatenate(rows), 2 * np.concatenate(right) - 1
    best = minimize(lambda weights: -np.mean(log_expit(signs * (table @ weights))), WEIGHTS)
    return [round(float(weight), 2) for weight in best.x]
