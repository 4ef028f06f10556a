"""The 2D classes tab: the gallery, in which the user keeps and drops classes."""

from typing import Any

import numpy as np
import streamlit as st

from orient_core.analysis.result import Result
from orient_core.average import Averages
from orient_core.data import Array, even_sample
from orient_core.imaging.fourier import shrink
from orient_core.pipeline.handover import REFINED_POSES, TABLE, TRUE_POSES, handover_files, oriented_rows
from orient_core.settings import Settings
from orient_core.settings.specs import AUTO
from orient_ui.chart import chart
from orient_ui.figures.averages import gallery_figure
from orient_ui.figures.thumbnails import thumbnail_urls
from orient_ui.lab.choosing import averages_key, has_final_averages
from orient_ui.lab.draft import Draft
from orient_ui.lab.form import changed_settings, draft, draft_for
from orient_ui.lab.runs import start_run, view
from orient_ui.links import solvers_query
from orient_ui.panels.thumbnails import show_thumbnails
from orient_ui.shell.browser import is_narrow
from orient_ui.shell.cues import scroll_to_top
from orient_ui.shell.uploads import store_files
from orient_ui.shell.visitor import visitor_id
from orient_ui.shell.widgets import bound, choices_for

_CLICKS = {"keep": "Keeps or drops it", "show": "Shows its images"}
_RACED = ("resync-bsgd", "resync", "resync-norm", "lud-pgd", "lud-irls", "ls-pgd")
_SHOWN, _THUMBNAIL, _TILE = 20, 32, 112


def show_averages(result: Result) -> None:
    if result.averages is None or not has_final_averages(result):
        st.caption(_absence(result))
        return
    averages, key = result.averages, averages_key(result.settings)
    values = draft_for(result.settings)
    state = choices_for("lab.averages", key or result.settings, click="keep" if key else "show", shown=None)
    kept = _drafted(values, averages, key)
    with st.container(horizontal=True, vertical_alignment="bottom", gap="small"):
        options: dict[str, Any] = {"options": list(_CLICKS), "format_func": _CLICKS.get, "required": True}
        # Added particles join the classes as the saved run chose them.
        options["disabled"] = key is None
        hint = "Green frames mark the kept classes. The best come first, each with its number of images."
        bound(st.segmented_control, "A click on a class", state, "click", "lab-click", help=hint, **options)
        _show_actions(result, averages, kept)
    across = 4 if is_narrow() else 8 if len(averages) <= 24 else 12
    rows = -(-len(averages) // across)
    pick = chart(
        lambda: gallery_figure(averages, kept, across),
        key="lab-gallery",
        about=f"The {len(averages)} 2D class averages, of which {kept.sum()} are kept.",
        height=22 + rows * _TILE,
        aspect=across / (rows + 0.3),
        pick="click",
        version=(key, kept.tobytes(), len(averages.classes), across),
        filename="averages",
    )
    if pick and isinstance(number := pick.points[0]["customdata"], int):
        if state["click"] == "keep":
            kept[number - 1] ^= True
            values.update(keep_averages=tuple((np.flatnonzero(kept) + 1).tolist()), chosen_among=key)
        else:
            state["shown"] = number
        st.rerun()
    with st.container():
        st.caption(_status(result, averages, kept))
        if state["click"] == "show" and state["shown"]:
            _show_members(averages, state["shown"])


def _absence(result: Result) -> str:
    if not result.settings.makes_averages:
        return "2D classes are made before refinement. Switch on Refine, or ask for some under Advanced."
    if result.stop_reason is None and result.stage in ("simulate", "average"):
        return "This fills in when the 2D classes are ready."
    return "This run has no 2D classes. Unasked, it makes them only of 200 or more noisy images."


def _drafted(values: Draft, averages: Averages, key: object) -> Array:
    """(N,) the classes that the next run would keep."""
    if values["keep_averages"] == AUTO or values["chosen_among"] != key:
        return averages.kept.copy()
    return np.isin(np.arange(1, len(averages) + 1), values["keep_averages"])


def _status(result: Result, averages: Averages, kept: Array) -> str:
    share = f"{kept.sum()} of {len(kept)} classes, with {averages.counts[kept].sum():,} images"
    if (kept != averages.kept).any():
        return f"You chose {share}. Press Run to use only those; the classes are not computed again."
    if result.settings.keep_averages != AUTO:
        return f"This run used only the images that you chose: {share}."
    if not result.settings.refine:
        return f"Refinement would start from {share}."
    return f"The search starts from {share}. Images of dropped classes come back if they fit the map."


def _show_actions(result: Result, averages: Averages, kept: Array) -> None:
    hint = "The same as Run: the run goes on from the images of the classes that you keep."
    changed = bool((kept != averages.kept).any())
    if st.button("Run with my choice", "lab-run-choice", hint, type="primary", disabled=not changed):
        if draft().particles == draft_for(result.settings).particles:
            view()["asked"] = True
        else:
            start_run(changed_settings(result.settings))
        scroll_to_top()
        st.rerun()
    hint = "Orient the kept averages by their common lines, with the solver of the side bar."
    if st.button("Orient the averages", "lab-orient-averages", hint):
        start_run(_of_averages(result, kept, TRUE_POSES))
        scroll_to_top()
        st.rerun()
    hint = "Race the paper's solvers on the kept averages. It needs true poses or a refinement, to score by."
    can_score = result.truth is not None or bool(
        result.classes and result.classes[0].diagnosis.trust != "failed"
    )
    if st.button("Compare solvers on them", "lab-race-averages", hint, disabled=not can_score):
        data = _of_averages(result, kept, TRUE_POSES, REFINED_POSES)
        st.switch_page("pages/2_Compare.py", query_params=solvers_query(data, _RACED))


def _of_averages(result: Result, kept: Array, *scored_by: str) -> Settings:
    """The run is scored by the first of these files of poses that the averages have."""
    files = handover_files(result, kept)
    paths = dict(zip(files, map(str, store_files(list(files.items()), visitor_id())), strict=True))
    truth = next((paths[name] for name in scored_by if name in paths), None)
    rows = oriented_rows(result, kept).tolist()
    return Settings(
        images=paths[TABLE], truth=truth, keep_images=rows, solver=draft()["solver"], contrast="bright"
    )


def _show_members(averages: Averages, number: int) -> None:
    rows = np.flatnonzero(averages.classes == number)
    if averages.stack is None or not len(rows):
        st.caption("This class is empty." if not len(rows) else "Run this again to see its images.")
        return
    some = even_sample(rows, _SHOWN)
    st.markdown(f"**Class {number}:** {len(some)} of its {len(rows):,} images, smoothed")
    with st.container(key="lab-members"):
        urls = thumbnail_urls(shrink(averages.stack.images[some], _THUMBNAIL))
        show_thumbnails(urls, f"An image of class {number}")
