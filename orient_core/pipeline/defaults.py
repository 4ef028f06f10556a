"""The defaults that depend on the data: raw particles are refined, as common lines cannot orient them."""

from collections.abc import Iterable, Mapping
from typing import Any

from orient_core.average.classify import FEWEST_CLASSIFIED
from orient_core.errors import InputError
from orient_core.pipeline.versions import image_count, survey
from orient_core.runtime.arguments import as_instance
from orient_core.settings import SPECS, Settings, setting_name
from orient_core.solvers.registry import TUNING

_OF_LINES = {
    "solver",
    "denoise",
    "detector",
    "n_theta",
    "start",
    "stationarity",
    "max_iterations",
    "tolerance",
    *TUNING,
}


def has_ctf_values(paths: Iterable[str]) -> bool:
    return any(survey(path).has_defocus for path in paths)


def has_lines(settings: Settings) -> bool:
    """Raw particles start from their 2D classes instead, unless a setting of the lines asks for those."""
    is_raw = settings.refine and has_ctf_values(settings.paths("images"))
    is_sorted = is_raw and settings.makes_averages and image_count(settings) >= FEWEST_CLASSIFIED
    return not is_sorted or bool(_OF_LINES & settings.changed().keys())


def asked_settings(settings: Settings | None, changes: Mapping[str, Any]) -> Settings:
    """The run that a user asks for. A `Settings` leaves nothing open, and a named solver runs alone."""
    named = {setting_name(key): value for key, value in changes.items()}
    if settings is not None:
        return _with_all_used(as_instance(settings, "settings", Settings).replace(**named), named)
    if not named.keys() & {"refine", "solver"}:
        images = SPECS["images"].parse("images", named.get("images")) or ()
        named["refine"] = has_ctf_values([images] if isinstance(images, str) else images)
    return _with_all_used(Settings(**named), named)


def _with_all_used(settings: Settings, named: Mapping[str, Any]) -> Settings:
    if stray := named.keys() - settings.to_dict().keys():
        raise InputError(
            f"{settings.solver} has no parameter {min(stray)}: name the solver that declares it."
        )
    return settings
