"""What the user chose on a run's results: 2D classes, the hand and the cut. The next run keeps it."""

from collections.abc import Hashable, Mapping, MutableMapping
from typing import Any

import numpy as np

from orient_core.analysis import Result
from orient_core.errors import InputError
from orient_core.pipeline.stage import stage_keys
from orient_core.pipeline.stages import plan_stages
from orient_core.pipeline.versions import setting_key
from orient_core.settings import Settings
from orient_core.settings.specs import AUTO


def averages_key(settings: Settings) -> Hashable:
    """The same for all settings that give the same 2D classes; None if they make none."""
    if settings.onto or settings.averages == 0 or not (settings.has_images or settings.refine):
        return None
    chosen = settings.replace(keep_averages=1)
    return stage_keys(plan_stages(chosen), chosen, setting_key)["averages"]


def has_final_averages(result: Result) -> bool:
    return result.averages is not None and result.stage != "average"


def choices_of(settings: Settings) -> dict[str, Any]:
    """The values that `with_choices` turns into these settings."""
    return {
        "keep_averages": settings.keep_averages,
        "chosen_among": None if settings.keep_averages == AUTO else averages_key(settings),
        "keep_images": settings.keep_images,
        **finish_of(settings),
    }


def finish_of(settings: Settings) -> dict[str, Any]:
    """A cut counts the images of one result, so it holds only while the settings give that result."""
    return {"flip_hand": settings.flip_hand, "cut": settings.cut, "cut_of": settings.searched}


def note_chosen_images(values: MutableMapping[str, Any], result: Result) -> None:
    """Look up the particles of the chosen 2D classes, while the run that has those classes is at hand."""
    choice = values["chosen_among"], values["keep_averages"]
    if choice[1] == AUTO or not has_final_averages(result) or choice[0] != averages_key(result.settings):
        return
    members = result.members
    assert members.classes_2d is not None
    ids = members.ids[np.isin(members.classes_2d, choice[1])].tolist()
    values["chosen_images"] = choice, ids, result.settings.k


def with_choices(values: Mapping[str, Any], settings: Settings) -> Settings:
    """Raises `InputError`."""
    blank = {"keep_averages": AUTO, "cut": None}
    settings = settings.replace(keep_images=values["keep_images"], flip_hand=values["flip_hand"], **blank)
    if values["keep_averages"] != AUTO:
        settings = _with_classes(values, settings)
    return settings.replace(cut=values["cut"]) if settings.searched == values["cut_of"] else settings


def _with_classes(values: Mapping[str, Any], settings: Settings) -> Settings:
    """The numbers of classes mean nothing once other settings give other classes. Their particles stay."""
    classes = values["keep_averages"]
    if not classes:
        raise InputError("No 2D class is kept: click at least one in the gallery.")
    if values["chosen_among"] == averages_key(settings):
        return settings.replace(keep_averages=classes)
    choice, ids, k = values["chosen_images"] or (None, (), None)
    if choice != (values["chosen_among"], classes) or not ids:
        raise InputError(
            "These settings give other 2D classes than those that were chosen: undo the change and run "
            "the choice first, or reset it in the side bar."
        )
    # The particles were drawn with this K already.
    is_drawn = not settings.is_simulated and settings.k == k
    return settings.replace(keep_images=ids, k=None if is_drawn else settings.k)
