"""The result of a heat in one sentence."""

from collections.abc import Sequence

from orient_ui.compare.table import Row
from orient_ui.text import figure_text

# The same run takes up to this many times as long from one race to the next, and this many seconds more.
NOISE_FACTOR = 1.3
NOISE_SECONDS = 0.01


def result_text(rows: Sequence[Row]) -> str:
    """Of one heat's rows: who reached the target first, by how much, and who never did."""
    ended = [row for row in rows if row.stop_reason not in (None, "stopped")]
    if not ended:
        return ""
    target = ended[0].target_mse
    times = sorted((time, _name(row)) for row in ended if (time := row.seconds_to_target) is not None)
    if not times:
        best = min(ended, key=lambda row: row.mse or 0)
        missed = f"reached an MSE of {figure_text(target)}" if target else "got far below its start"
        return f"No method {missed}: the lowest is {figure_text(best.mse)}, by {_name(best)}."
    first = times[0][0]
    tied = [name for time, name in times if time <= NOISE_FACTOR * first + NOISE_SECONDS]
    slower = times[len(tied) :]
    goal = f"an MSE of {figure_text(target)} in {first:.2g} s"
    if len(tied) > 1:
        text = f"{_joined(tied)} tie, as their times differ by less than the noise: they reach {goal}"
    else:
        text = f"{tied[0]} {'wins: it ' * (len(ended) > 1)}reaches {goal}"
    if slower:
        time, name = slower[0]
        text += (
            f", {time / first:.1f} times as fast as {name}" if first else f", while {name} takes {time:.2g} s"
        )
    if lost := [_name(row) for row in ended if row.seconds_to_target is None]:
        text += f"; {_joined(lost)} never got there"
    return f"{text}."


def _name(row: Row) -> str:
    """In a sentence, a label's own comma would read as the start of another name."""
    return row.method.replace(", adaptive", " (adaptive)")


def _joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
