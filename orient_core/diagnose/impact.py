"""Whether uneven views harm the map, and what would mend them."""

from dataclasses import dataclass
from typing import Any

from orient_core.diagnose.coverage import Coverage
from orient_core.diagnose.directional import HARMLESS_CFAR
from orient_core.diagnose.fourier_sampling import HARMLESS_SCF, SEVERE, meets
from orient_core.diagnose.survey import Survey

LEVELS = ("none", "mild", "severe")
MILD = 0.45
"""Of the worst cone's data, relative to even views. Side views have 0.64."""
# With both the SCF and the cFAR under their usual limits, only views as good as side views are harmless.
_SIDE_VIEWS = 0.55
UNEVEN_HALVES = 0.6
"""Of the worst direction's detail, relative to the best. Noise and a molecule's shape leave about 0.7."""
_SEVERE_HALVES = 0.5
# A stray empty point of a sparse shell costs the SCF less than this leaves of it.
_HOLLOWED = 0.9


@dataclass(frozen=True)
class Impact:
    level: str
    """`none`, `mild` or `severe`, for the images at hand."""
    worst_sampling: float
    """Of the worst cone of Fourier space, relative to even views."""
    tilt_deg: int
    """The angle of the stage to use from now on; 0 where the specimen needs no tilt."""
    tilt_scf: float
    """The SCF to expect of new images alone at that angle."""
    more_untilted: int | None = None
    more_tilted: int | None = None
    """The new particles that bring the worst direction to today's best. None if no likely number does."""
    tilt_scf_star: float | None = None
    """The SCF* of those new images alone. None in runs that were saved without it."""
    joined_scf_star: float | None = None
    """That of the images at hand together with as many new ones."""

    def summary(self) -> dict[str, Any]:
        stars = {"scf_star": self.tilt_scf_star, "scf_star_joined": self.joined_scf_star}
        return {
            "impact": self.level,
            "worst_sampling": self.worst_sampling,
            "tilt": {"degrees": self.tilt_deg, "scf": self.tilt_scf} | stars,
            "more_particles": {"untilted": self.more_untilted, "tilted": self.more_tilted},
        }

    @classmethod
    def from_summary(cls, values: dict[str, Any]) -> "Impact":
        tilt = values["tilt"]
        more = values.get("more_particles") or {}
        return cls(
            level=LEVELS[LEVELS.index(values["impact"])],
            worst_sampling=float(values["worst_sampling"]),
            tilt_deg=int(tilt["degrees"]),
            tilt_scf=float(tilt["scf"]),
            more_untilted=None if more.get("untilted") is None else int(more["untilted"]),
            more_tilted=None if more.get("tilted") is None else int(more["tilted"]),
            tilt_scf_star=None if tilt.get("scf_star") is None else float(tilt["scf_star"]),
            joined_scf_star=None if tilt.get("scf_star_joined") is None else float(tilt["scf_star_joined"]),
        )


def no_impact() -> dict[str, Any]:
    """The keys of a summary, each null, for poses that cannot tell the impact."""
    summary = Impact("none", 0, 0, 0).summary()
    return {key: dict.fromkeys(value) if isinstance(value, dict) else None for key, value in summary.items()}


def measure_impact(
    survey: Survey, resolution_ratio: float | None = None, cfar: float | None = None, *, can_tilt: bool = True
) -> Impact:
    """`resolution_ratio` and `cfar` are what half maps measure, if there are any."""
    sampling = survey.sampling
    worst = sampling.worst()
    level = _level(survey.coverage, worst, resolution_ratio, cfar)
    # Images that were taken at a tilt may be harmless only because of it.
    is_harmless_level = _level(survey.level_coverage, sampling.worst(0), None, None) == "none"
    tilt = 0 if not can_tilt or (level == "none" and is_harmless_level) else sampling.least_tilt()
    is_wanting = can_tilt and level != "none"
    return Impact(
        level=level,
        worst_sampling=worst,
        tilt_deg=tilt,
        tilt_scf=sampling.scf(tilt),
        more_untilted=more_particles(survey, 0) if is_wanting else 0,
        more_tilted=more_particles(survey, tilt) if is_wanting else 0,
        tilt_scf_star=sampling.scf_star(tilt),
        joined_scf_star=sampling.scf_star(tilt, 1),
    )


def more_particles(survey: Survey, tilt_deg: float) -> int | None:
    """To two digits, as the prediction is no better. Class averages give shares, and so no number."""
    added = None if survey.of_averages else survey.sampling.needed(tilt_deg)
    return None if added is None else round(float(f"{added * survey.coverage.particles:.2g}"))


def has_missing_cone(coverage: Coverage) -> bool:
    """Whether a part of Fourier space is empty, and that is what takes the SCF* under its limit."""
    return not meets(coverage.scf_star, HARMLESS_SCF) and coverage.scf_star < _HOLLOWED * coverage.scf


def _level(coverage: Coverage, worst: float, ratio: float | None, cfar: float | None) -> str:
    is_gap = worst < SEVERE or coverage.score("unsampled").flagged
    # Views that chance explains, or that sample all directions well, are not to blame for uneven half maps.
    if coverage.verdict == "even" or (not is_gap and meets(coverage.scf_star, HARMLESS_SCF)):
        return "none"
    # Half maps may not reach the detail that a thin direction loses first, so they only ever raise the level.
    ratio = 1.0 if ratio is None else ratio
    if is_gap or ratio < _SEVERE_HALVES:
        return "severe"
    suspect = cfar is not None and not meets(cfar, HARMLESS_CFAR)
    is_thin = worst < (_SIDE_VIEWS if suspect else MILD)
    return "mild" if is_thin or has_missing_cone(coverage) or ratio < UNEVEN_HALVES else "none"
