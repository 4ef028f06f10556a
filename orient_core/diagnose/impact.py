"""Whether uneven views harm the map, and what would mend them."""

from dataclasses import dataclass
from typing import Any

from orient_core.data import Array
from orient_core.diagnose.coverage import Coverage
from orient_core.diagnose.directional import HARMLESS_CFAR
from orient_core.diagnose.fourier_sampling import HARMLESS_SCF, SEVERE, Sampling, meets
from orient_core.geometry.symmetry import Group

LEVELS = ("none", "mild", "severe")
MILD = 0.45
"""Of the worst cone's data, relative to even views. Side views have 0.64."""
# With both the SCF and the cFAR under their usual limits, only views as good as side views are harmless.
_SIDE_VIEWS = 0.55
UNEVEN_HALVES = 0.6
"""Of the worst direction's detail, relative to the best. Noise and a molecule's shape leave about 0.7."""
_SEVERE_HALVES = 0.5


@dataclass(frozen=True)
class Impact:
    level: str
    """`none`, `mild` or `severe`."""
    worst_sampling: float
    """Of the worst cone of Fourier space, relative to even views."""
    tilt_deg: int
    """The advised tilt of the stage; 0 where none is needed."""
    tilt_scf: float
    """The SCF to expect at that tilt."""
    more_untilted: int | None = None
    more_tilted: int | None = None
    """The new particles that bring the worst direction to today's best. None if no likely number does."""

    def summary(self) -> dict[str, Any]:
        return {
            "impact": self.level,
            "worst_sampling": self.worst_sampling,
            "tilt": {"degrees": self.tilt_deg, "scf": self.tilt_scf},
            "more_particles": {"untilted": self.more_untilted, "tilted": self.more_tilted},
        }

    @classmethod
    def from_summary(cls, values: dict[str, Any]) -> "Impact":
        level = LEVELS[LEVELS.index(values["impact"])]
        tilt = values["tilt"]
        more = values.get("more_particles") or {}
        counts = (None if more.get(key) is None else int(more[key]) for key in ("untilted", "tilted"))
        return cls(level, float(values["worst_sampling"]), int(tilt["degrees"]), float(tilt["scf"]), *counts)


def measure_impact(
    directions: Array,
    group: Group,
    coverage: Coverage,
    resolution_ratio: float | None = None,
    cfar: float | None = None,
) -> Impact:
    """The last two are what half maps measure, if there are any."""
    sampling = Sampling(directions, group, coverage.scf)
    worst = sampling.worst()
    level = _level(coverage, worst, resolution_ratio, cfar)
    untilted = more_particles(sampling, coverage.k, 0)
    if level == "none":
        return Impact(level, worst, 0, coverage.scf, untilted)
    tilt = sampling.least_tilt()
    return Impact(
        level, worst, tilt, sampling.scf(tilt), untilted, more_particles(sampling, coverage.k, tilt)
    )


def more_particles(sampling: Sampling, count: int, tilt_deg: float) -> int | None:
    """To two digits, as the prediction is no better."""
    added = sampling.needed(tilt_deg)
    return None if added is None else round(float(f"{added * count:.2g}"))


def _level(coverage: Coverage, worst: float, ratio: float | None, cfar: float | None) -> str:
    # Views that chance explains, or that sample all directions well, are not to blame for uneven half maps.
    if coverage.verdict == "even" or (worst >= SEVERE and meets(coverage.scf, HARMLESS_SCF)):
        return "none"
    suspect = cfar is not None and not meets(cfar, HARMLESS_CFAR)
    predicted = (worst < (_SIDE_VIEWS if suspect else MILD)) + (worst < SEVERE)
    if ratio is None:
        return LEVELS[predicted]
    measured = (ratio < UNEVEN_HALVES) + (ratio < _SEVERE_HALVES)
    # Half maps may not reach the detail that a thin direction loses first, so they never clear the views.
    if not measured and worst >= SEVERE / 2:
        predicted = min(predicted, 1)
    return LEVELS[max(predicted, measured)]
