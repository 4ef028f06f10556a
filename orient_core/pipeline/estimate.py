"""Rough running times, for a warning before a long run. The constants are core-seconds on one x86 core."""

from orient_core.limits import MOST_PAIRED, held_count
from orient_core.lines.blocks import BLOCK, DEALS
from orient_core.pipeline.defaults import has_lines
from orient_core.runtime.parallel import thread_count
from orient_core.settings import Settings
from orient_core.solvers.registry import SOLVERS

_PER_PAIR_PASS = 3e-9
_PER_PAIR_DETECTED = {"pca": 5e-7, "paper": 3e-6}
_PER_PIXEL, _PER_PLACED = 5e-8, 3e-3
_PER_AVERAGED = 2e-3
_EIG_PASSES, _THETA_PASSES = 25, 1200


def estimate_seconds(settings: Settings, count: int | None = None) -> dict[str, float]:
    """Seconds by stage with nothing cached, within a factor of three. `count` is K, if a file sets it."""
    count = count or settings.count
    if settings.onto:
        return {"refine": (1 + _PER_PLACED * count) / thread_count() ** 0.8}
    rest = count - held_count(count, settings.refine)
    count -= rest
    solver = SOLVERS[settings.solver]
    in_blocks = solver.takes_blocks and count > MOST_PAIRED and not settings.lines
    pairs = count * (DEALS * BLOCK if in_blocks else count) if has_lines(settings) else 0
    pixels = count * settings.box**2
    passes = solver.passes + solver.passes_per_image * count + _THETA_PASSES * settings.stationarity
    if settings.has_images:
        detect = _PER_PIXEL * pixels + _PER_PAIR_DETECTED[settings.detector] * pairs
    else:
        detect = 0.0 if settings.lines else 6e-8 * pairs
    work = {
        "simulate": _PER_PIXEL * pixels if settings.has_images or settings.refine else 0.0,
        "average": (0.3 + _PER_AVERAGED * count) * settings.makes_averages,
        "denoise": (3e-3 * count + 1e-6 * count**2) * (settings.denoise != "none"),
        "detect": detect,
        "init": _EIG_PASSES * _PER_PAIR_PASS * pairs,
        "solve": passes * _PER_PAIR_PASS * pairs + (0.25 if passes else 0.0),
        "refine": (5 + 0.01 * count + _PER_PLACED * rest) * settings.classes**0.7 * settings.refine,
    }
    return {stage: seconds / thread_count() ** 0.8 for stage, seconds in work.items()}
