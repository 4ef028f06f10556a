"""Which of several grids is best, and whether the preference varies across one."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from orient_core.data import Array, even_sample
from orient_core.diagnose.diagnosis import Diagnosis
from orient_core.diagnose.impact import Impact
from orient_core.diagnose.sampling import real_harmonics
from orient_core.diagnose.survey import Survey

# Within this, two sets of views score alike by chance.
_SAME_SCF = 0.05
_MOST_TESTED = 20_000
_TOP_DEGREE = 6
_SHUFFLES = 199
_LEVEL = 0.01


def choose_grid(diagnoses: Mapping[str, Diagnosis]) -> str:
    """A sentence on which of these data sets, by their names, is the one to collect more of."""
    told = {name: each.told_impact for name, each in diagnoses.items() if each.told_impact}
    if not told:
        return "None of these can be judged yet, so no grid can be chosen."
    # The tilt that a specimen needs does not depend on the one at which it happened to be imaged.
    ranked = sorted(told, key=lambda name: (told[name].tilt_deg, -_level_score(told[name])))
    best = told[ranked[0]]
    alike = [
        name
        for name in ranked
        if told[name].tilt_deg == best.tilt_deg and _level_score(best) - _level_score(told[name]) < _SAME_SCF
    ]
    stage = f"at a tilt of {best.tilt_deg}°" if best.tilt_deg else "without a tilt"
    if len(alike) == len(told) > 1:
        sentences = [f"These serve equally well: collect any of them, {stage}."]
    else:
        sentences = [f"Collect {' or '.join(alike)}, {stage}."]
    if others := [name for name in ranked if name not in alike]:
        needs = "; ".join(f"{name} {_shortfall(told[name], best)}" for name in others[:3])
        sentences.append(f"By comparison, {needs}.")
    if doubted := [name for name in alike if diagnoses[name].trust == "doubtful"]:
        sentences.append(f"The poses of {' and '.join(doubted)} are doubtful, so confirm them first.")
    if untold := [name for name in diagnoses if name not in told]:
        sentences.append(f"The views of {' and '.join(untold)} cannot be judged.")
    return " ".join(sentences)


def _level_score(impact: Impact) -> float:
    return impact.tilt_scf if impact.tilt_scf_star is None else impact.tilt_scf_star


def _shortfall(impact: Impact, best: Impact) -> str:
    if impact.tilt_deg != best.tilt_deg:
        return f"needs {impact.tilt_deg}°"
    return f"would reach an SCF* of {_level_score(impact):.2f}, not {_level_score(best):.2f}"


def views_vary(survey: Survey, parts: Sequence[Array]) -> bool:
    """Whether the views differ between these sets of rows, by more than they do once shuffled."""
    labels = even_sample(np.repeat(np.arange(len(parts)), [len(each) for each in parts]), _MOST_TESTED)
    rows = even_sample(np.concatenate(parts), _MOST_TESTED)
    views = survey.rotations[rows, :, 2]
    copies = (real_harmonics((views @ turn.T).astype(np.float32), _TOP_DEGREE) for turn in survey.group)
    pattern = reduce(np.add, copies)
    sizes = np.unique(labels, return_counts=True)[1]
    starts = np.cumsum(sizes) - sizes

    def between(order: Array) -> float:
        return float(np.sum(np.add.reduceat(pattern[order], starts) ** 2 / sizes[:, None]))

    found = between(np.arange(len(rows)))
    rng = np.random.default_rng(0)
    as_large = sum(between(rng.permutation(len(rows))) >= found for _ in range(_SHUFFLES))
    return len(sizes) > 1 and (1 + as_large) / (1 + _SHUFFLES) <= _LEVEL
