"""The Lab's controls for a user's own images or lines."""

from pathlib import Path
from typing import Any

import numpy as np
import streamlit as st

from orient_core.data import MAX_K, Array
from orient_core.io import POSE_SUFFIXES
from orient_core.io.opening import plain_suffix
from orient_core.io.stacks import ImageFile
from orient_core.pipeline.versions import setting_key, source_key
from orient_core.prepare.load import looks_raw, read_images
from orient_core.settings import Settings
from orient_ui.figures.thumbnails import thumbnail_urls
from orient_ui.panels.file_input import file_input, offer_file
from orient_ui.panels.thumbnails import show_thumbnails
from orient_ui.shell.browser import pixels
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.widgets import kept_values, setting_input

_PAGE, _THUMBNAIL = 24, 64


def own_data_controls(settings: Settings, draft: dict[str, Any] | None = None) -> dict[str, Any]:
    """Draw the controls, and return the values of `images`, `lines`, `truth`, `exclude` and `contrast`.

    They follow `settings` when those name new files, as a saved run's do. The pixel size is written to the
    `draft` of all settings, and so is `refine` when raw particles arrive.
    """
    values = _choices()
    given = (settings.images or settings.lines, settings.truth, settings.exclude, settings.contrast)
    if given[0] and given != values["followed"] and given != values.get("returned"):
        offer_file("own-data", settings.data_files[0])
        offer_file("own-truth", given[1])
        values.update(
            data=settings.data_files[0],
            images=settings.images,
            exclude=set(settings.exclude),
            contrast=settings.contrast,
        )
    values["followed"] = given

    hint = "A stack (.mrcs, .mrc), a table (.star, .cs, .csg, .par) with its stacks, or common lines (.npy)."
    data = file_input("Images or lines", "own-data", POSE_SUFFIXES, hint)
    draft = {} if draft is None else draft
    if is_new := data != values["data"]:
        values.update(data=data, images=data, exclude=set())
        draft["onto"] = None
    is_lines = data is not None and plain_suffix(Path(data)) == ".npy"
    if data and not is_lines:
        with errors_as_messages():
            file = _open(source_key(data), data)
            count = file.count
            if is_new and not draft.get("refine") and (count > MAX_K or looks_raw(file)):
                draft["refine"] = True
                st.toast("Refinement is switched on: common lines alone cannot orient particles like these.")
            text = f"Choose images ({count - len(values['exclude']):,} of {count:,})"
            if st.button(text, "own-gallery", "Untick images to leave them out.", width="stretch"):
                _gallery(data, values["exclude"])
    with st.expander("Contrast, microscope, true poses"):
        setting_input("contrast", values, "own", disabled=is_lines)
        for names in (("pixel_size", "voltage"), ("cs", "amplitude_contrast")):
            for name, column in zip(names, st.columns(2), strict=True):
                with column:
                    setting_input(name, draft, "own", disabled=is_lines, placeholder="as in the file")
        hint = "Optional: poses of all or some of the images. They are used only to score the run."
        truth = file_input("True poses", "own-truth", POSE_SUFFIXES, hint)
    exclude = tuple(sorted(values["exclude"]))
    values["returned"] = (values["images"] or data, truth, exclude, values["contrast"])
    chosen = {"images": None if is_lines else values["images"], "lines": data if is_lines else None}
    return chosen | {"truth": truth, "exclude": exclude, "contrast": values["contrast"]}


def forget_choice(name: str) -> None:
    """Put the control of `truth`, `exclude` or `contrast` back to its default."""
    if name == "truth":
        offer_file("own-truth", None)
    elif name in ("exclude", "contrast"):
        _choices()[name] = set() if name == "exclude" else "auto"


def _choices() -> dict[str, Any]:
    return kept_values("own", followed=None, data=None, images=None, exclude=set(), contrast="auto")


@st.cache_resource(max_entries=4, ttl=3600, show_spinner="Reading the file")
def _open(key: object, path: str) -> ImageFile:
    return ImageFile(path)


@st.cache_data(max_entries=32, show_spinner=False)
def _page(key: object, path: str, rows: Array) -> list[str]:
    return thumbnail_urls(read_images(_open(source_key(path), path).select(rows), _THUMBNAIL))


@st.dialog("Choose images", width="large", on_dismiss="rerun")
def _gallery(path: str, exclude: set[int]) -> None:
    with errors_as_messages():
        key = setting_key("images", path)
        count = _open(source_key(path), path).count
        pages = -(-count // _PAGE)
        with st.container(horizontal=True, vertical_alignment="bottom"):
            page = st.number_input(f"Page (of {pages:,})", 1, pages, key="own-page", width=pixels(150))
            rows = np.arange((page - 1) * _PAGE, min(page * _PAGE, count))
            st.button("Tick page", on_click=exclude.difference_update, args=(rows.tolist(),))
            st.button("Untick page", on_click=exclude.update, args=(rows.tolist(),))
            st.caption(f"{count - len(exclude):,} of {count:,} ticked", width="stretch")
            if st.button("Done", type="primary"):
                st.rerun()
        with st.container(horizontal=True):
            for row, url in zip(rows.tolist(), _page(key, path, rows), strict=True):
                with st.container(width=pixels(118), gap=None):
                    show_thumbnails([url], f"Image {row}", rem=7.8)
                    st.session_state[f"own-tick-{row}"] = row not in exclude
                    flip = exclude.symmetric_difference_update
                    st.checkbox(str(row), key=f"own-tick-{row}", on_change=flip, args=([row],))
