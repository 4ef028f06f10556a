"""What a sweep's rows come to, in a few sentences."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from orient_core.settings import SPECS
from orient_core.sweep.conditions import CONDITIONS, MORE_IS_EASIER, conditions_of
from orient_core.sweep.proposals import importances
from orient_core.sweep.study import Gain, Study, error_of, varied_names
from orient_core.sweep.table import Row

WORKING_MSE = 0.1
"""About 13° a pose, from which on a map shows the molecule."""
# Settings this close to the best error are as good, and then the quickest is the best.
_NEAR_MSE = math.log(1.02)
_NEAR_FIT = 0.001
_MOST_LISTED = 6
_MATTERS = 0.15

Place = dict[str, Any]
Describe = Callable[[str, Any], str]
"""A setting with its value, in words."""


def _plainly(name: str, value: Any) -> str:
    return f"{name}={SPECS[name].format(value)}"


def answer_sweep(rows: Sequence[Row], minimise: str = "error", describe: Describe = _plainly) -> list[str]:
    """What a sweep found.

    Args:
        rows: As `run_sweep` returns them.
        minimise: The goal, if they are those of a search.
        describe: Puts a setting and its value into words.

    Returns:
        For a grid: the boundary of the conditions that it varies, and the best settings for each of them.
        For a search: the gain of its winner over the defaults, and which settings mattered.
    """
    if rows and all("trial" in row.figures for row in rows):
        return answer_search(Study(rows, minimise))
    best = [
        f"Best{' at ' * bool(given)}{_text(given, describe)}: "
        f"{_text(_methods(place), describe)}, {score_text(own)}."
        for given, (place, own) in best_settings(rows)
    ]
    return [*filter(None, [boundary_text(rows, describe)]), *best[:_MOST_LISTED]]


def works(rows: Sequence[Row]) -> bool:
    """For the seeds of one combination. Without a truth, most must be judged reliable."""
    if any(row.error for row in rows):
        return False
    if rows[0].figures.get("mse") is None:
        return 2 * sum(row.figures.get("trust") == "reliable" for row in rows) > len(rows)
    return error_of(rows) < math.log(WORKING_MSE)


def boundary_text(rows: Sequence[Row], describe: Describe = _plainly) -> str:
    """The hardest value of one condition that works, for each value of the rest. Empty if none is varied."""
    names = varied_names(rows)
    along = next(
        (
            name
            for name in MORE_IS_EASIER
            if name in names and all(row.values[name] is not None for row in rows)
        ),
        None,
    )
    if along is None:
        return ""
    others = [name for name in names if name != along]
    limits: dict[Any, list[str]] = defaultdict(list)
    for place, own in grouped(rows, others):
        steps = sorted(grouped(own, [along]), key=lambda step: step[0][along], reverse=MORE_IS_EASIER[along])
        limit = None
        for value, seeds in steps:
            if not works(seeds):
                break
            limit = value[along]
        limits[limit].append(_text(place, describe))
    blind = all(row.figures.get("mse") is None for row in rows if not row.error)
    goal = "a reliable run" if blind else f"an MSE under {WORKING_MSE}"
    missed = limits.pop(None, [])
    reached = [
        f"{describe(along, limit)}{_listed(' with ', limits[limit])}"
        for limit in sorted(limits, reverse=not MORE_IS_EASIER[along])
    ]
    label = SPECS[along].label
    bound = "least" if MORE_IS_EASIER[along] else "most"
    sentences = [f"Of the values tried, the {bound} that gives {goal} is {'; '.join(reached)}."] * bool(
        reached
    )
    failure = (
        f"None is enough{_listed(' with ', missed)}."
        if reached
        else f"No {label} that was tried gives {goal}."
    )
    return " ".join(sentences + [failure] * bool(missed))


def best_settings(rows: Sequence[Row]) -> list[tuple[Place, tuple[Place, list[Row]]]]:
    """For each combination of the conditions: the best place, with its runs. None if no method is varied."""
    names = varied_names(rows)
    if not set(names) - CONDITIONS:
        return []
    found = []
    for given, own in grouped(rows, [name for name in names if name in CONDITIONS]):
        scored = [(error, *each) for each in grouped(own, names) if (error := error_of(each[1])) < math.inf]
        if scored:
            least = min(error for error, _, _ in scored)
            blind = scored[0][2][0].figures.get("mse") is None
            near = least + (_NEAR_FIT * abs(least) if blind else _NEAR_MSE)
            close = [(place, seeds) for error, place, seeds in scored if error <= near]
            found.append((given, min(close, key=lambda each: _seconds(each[1]))))
    return found


def answer_search(study: Study) -> list[str]:
    winner = study.winner()
    if winner is None:
        return []
    sentences = []
    if gain := study.gain():
        sentences.append(_gain_text(gain, study.minimise, blind=winner.rows[0].figures.get("mse") is None))
    if given := conditions_of(winner.place):
        names = " and ".join(SPECS[name].label for name in given)
        sentences.append(f"You cannot tune {names}: easier data simply do better. A grid shows the boundary.")
    shares = {SPECS[name].label: share for name, share in importances(study).items()}
    if len(shares) > 1:
        major = [f"{name} ({share:.0%})" for name, share in shares.items() if share >= _MATTERS]
        minor = [name for name, share in shares.items() if share < _MATTERS]
        sentences.append(
            f"What mattered: {', '.join(major)}.{_listed(' Hardly at all: ', minor)}{'.' * bool(minor)}"
        )
    return sentences


def _gain_text(gain: Gain, minimise: str, blind: bool) -> str:
    seeds = f"{len(gain.by_seed)} seeds that the search never used"
    if not all(map(math.isfinite, gain.by_seed)):
        fails = (
            sum(each == math.inf for each in gain.by_seed),
            sum(each == -math.inf for each in gain.by_seed),
        )
        return f"Of {seeds}, only the defaults fail on {fails[0]}, and only the winner on {fails[1]}."
    what = {"error": "fit" if blind else "MSE", "time": "time", "both": "product of error and time"}[minimise]
    in_words = _rise_text if what == "fit" else _fall_text
    mean, worst, best = map(in_words, (gain.mean, min(gain.by_seed), max(gain.by_seed)))
    verdict = "It beats the defaults" if gain.is_clear else "There is no clear gain over the defaults"
    spread = f"from {worst} to {best}" if worst != best else "on each of them"
    return f"{verdict}: on {seeds}, the winner's {what} is {mean} ({spread})."


def _rise_text(share: float) -> str:
    size = f"{abs(share):.1%}" if abs(share) < 0.1 else f"{abs(share):.0%}"
    return "the same" if size == "0.0%" else f"{size} {'higher' if share > 0 else 'lower'}"


def _fall_text(log_factor: float) -> str:
    """A small change reads best as a share, and a large one as a factor."""
    factor = float(f"{math.exp(abs(log_factor)):.2g}")
    if factor < 2:
        return _rise_text(math.expm1(-log_factor))
    return f"{factor:,.10g} times {'lower' if log_factor > 0 else 'higher'}"


def grouped(rows: Iterable[Row], names: Sequence[str]) -> list[tuple[Place, list[Row]]]:
    """Each combination of these settings' values, with its rows."""
    groups: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for row in rows:
        groups[tuple(row.values[name] for name in names)].append(row)
    return [(dict(zip(names, key, strict=True)), own) for key, own in groups.items()]


def _methods(place: Place) -> Place:
    return {name: value for name, value in place.items() if name not in CONDITIONS}


def _seconds(rows: Sequence[Row]) -> float:
    return sum(math.log(row.solver_seconds or 1e-4) for row in rows) / len(rows)


def score_text(rows: Sequence[Row]) -> str:
    error = error_of(rows)
    return f"fit {-error:.3g}" if rows[0].figures.get("mse") is None else f"MSE {math.exp(error):.3g}"


def _text(place: Mapping[str, Any], describe: Describe) -> str:
    return ", ".join(describe(name, value) for name, value in place.items())


def _listed(start: str, texts: Sequence[str]) -> str:
    texts = [text for text in texts if text]
    more = [f"{len(texts) - _MOST_LISTED} more"] * (len(texts) > _MOST_LISTED)
    return start * bool(texts) + " or ".join([*texts[:_MOST_LISTED], *more])
