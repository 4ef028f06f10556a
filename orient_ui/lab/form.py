"""What the Lab's controls say, which may not be valid and may not have been run."""

from collections.abc import Hashable
from typing import Any

from orient_core.errors import InputError
from orient_core.io import entry_name, is_entry
from orient_core.pipeline.stage import stage_keys
from orient_core.pipeline.stages import plan_stages
from orient_core.pipeline.versions import setting_key
from orient_core.settings import DEFAULT_K, DEFAULTS, OWN_SETTINGS, SIMULATION_SETTINGS, SPECS, Settings
from orient_core.settings.specs import AUTO
from orient_core.solvers.registry import SOLVERS
from orient_ui.shell.widgets import kept_values

UPLOAD, EMDB, OWN = "\tupload", "\temdb", "\town"
"""Sources besides the maps on offer. No map's name starts with white space."""


def draft() -> dict[str, Any]:
    """Each setting's value, and the choices that decide which of them count."""
    values = kept_values("lab.draft", upload=None, emdb="EMD-1832", rate="0.3", count=DEFAULT_K, own_count="")
    if "source" not in values:
        values.update(as_draft(Settings()))
    return values


def set_controls(settings: Settings) -> None:
    # A saved run may be of a user's solver that this server does not have.
    known = settings if settings.solver in SOLVERS else settings.replace(solver=DEFAULTS["solver"])
    draft().update(as_draft(known))


def drafted_settings(values: dict[str, Any]) -> Settings:
    """The run that the controls describe. A control that is hidden or greyed out has no say."""
    chosen = {name: values[name] for name in SPECS}
    source = values["source"]
    if source == OWN:
        if not (chosen["images"] or chosen["lines"]):
            raise Incomplete("Give your images or lines, then press Run.")
        chosen |= {"k": values["own_count"], "detection_rate": None}
        chosen |= {name: DEFAULTS[name] for name in SIMULATION_SETTINGS}
    else:
        chosen |= {name: DEFAULTS[name] for name in OWN_SETTINGS}
        chosen["map"] = _chosen_map(values)
        chosen["k"] = values["k"] if values["count"] == (values["k"] or DEFAULT_K) else values["count"]
        if values["by_hand"] and SPECS["detection_rate"].parse("detection_rate", values["rate"]) is None:
            raise Incomplete("Type a detection rate above 0 and at most 1, then press Run.")
        chosen["detection_rate"] = values["rate"] if values["by_hand"] else None
    if not detects_lines(values):
        chosen["denoise"] = "none"
    if has_only_lines(values):
        chosen["refine"] = False
    if not chosen["refine"]:
        chosen |= {name: DEFAULTS[name] for name in ("classes", "reference")}
    if not (chosen["refine"] or detects_lines(values)):
        chosen["averages"] = AUTO
    settings = Settings.from_mapping(chosen | {"keep_averages": AUTO})
    # The numbers of chosen classes mean nothing once other settings give other classes.
    if chosen["keep_averages"] == AUTO or values["chosen_among"] != averages_key(settings):
        return settings
    if not chosen["keep_averages"]:
        raise InputError("No 2D class is kept: click at least one in the gallery.")
    return settings.replace(keep_averages=chosen["keep_averages"])


def averages_key(settings: Settings) -> Hashable:
    """The same for all settings that give the same 2D classes; None if they can give none."""
    if settings.averages == 0 or not (settings.has_images or settings.refine):
        return None
    chosen = settings.replace(keep_averages=1)
    return stage_keys(plan_stages(chosen), chosen, setting_key)["averages"]


class Incomplete(InputError):
    """Nothing is wrong yet, but the user has more to fill in."""


def has_only_lines(values: dict[str, Any]) -> bool:
    return values["source"] == OWN and bool(values["lines"])


def detects_lines(values: dict[str, Any]) -> bool:
    return not (has_only_lines(values) if values["source"] == OWN else values["by_hand"])


def _chosen_map(values: dict[str, Any]) -> str:
    if values["source"] == UPLOAD and not values["upload"]:
        raise Incomplete("Upload a map in the side bar, then press Run.")
    if values["source"] == EMDB:
        return entry_name(values["emdb"] or "")
    return str(values["upload"] if values["source"] == UPLOAD else values["source"])


def as_draft(settings: Settings) -> dict[str, Any]:
    values = settings.to_dict() | {"by_hand": settings.detection_rate is not None}
    values["chosen_among"] = None if settings.keep_averages == AUTO else averages_key(settings)
    if settings.detection_rate is not None:
        values["rate"] = SPECS["detection_rate"].format(settings.detection_rate)
    if settings.images or settings.lines:
        return values | {"source": OWN, "own_count": str(settings.k or "")}
    source = {"source": EMDB, "emdb": settings.map} if is_entry(settings.map) else {"source": settings.map}
    return values | source | {"count": settings.count}
