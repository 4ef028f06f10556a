"""The Lab's controls for a user's own images or lines."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import streamlit as st

from orient_core.data import Array
from orient_core.io.opening import plain_suffix
from orient_core.io.stacks import ImageFiles
from orient_core.limits import MAX_K
from orient_core.pipeline.defaults import has_ctf_values
from orient_core.pipeline.versions import setting_key, source_key
from orient_core.prepare.load import looks_raw, read_images
from orient_core.settings import SPECS
from orient_ui.figures.thumbnails import thumbnail_urls
from orient_ui.panels.file_input import bound_file_input, offer_file
from orient_ui.panels.thumbnails import show_thumbnails
from orient_ui.shell.browser import pixels
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.widgets import Values, setting_input

_PAGE, _THUMBNAIL = 24, 64


def own_data_controls(values: Values) -> None:
    """The files, and what the user knows of them. `values` gives each file its own of the latter."""

    def take_data(path: str | None) -> None:
        is_lines = path is not None and plain_suffix(Path(path)) == ".npy"
        images = None if is_lines else SPECS["images"].parse("images", path)
        values.update(images=images, lines=path if is_lines else None, onto=None)
        offer_file("own-truth", values["truth"])

    images = values["images"]
    given = SPECS["images"].format(images) if images else values["lines"]
    hint = "Stacks (.mrcs, .mrc), tables (.star, .cs, .csg, .par) with their stacks, or common lines (.npy)."
    bound_file_input("Images or lines", "own-data", hint, given, several=True, on_change=take_data)
    with st.container(), errors_as_messages():
        if images:
            _offer_gallery(images if isinstance(images, tuple) else (images,), values)
    # What is typed here belongs to a file, so the file comes first.
    idle: dict[str, Any] = {
        "disabled": not images,
        "idle": "not used" if values["lines"] else "give a file first",
    }
    with st.expander("Contrast, microscope, true poses"):
        setting_input("contrast", values, "own", **idle)
        for names in (("pixel_size", "voltage"), ("cs", "amplitude_contrast")):
            for name, column in zip(names, st.columns(2), strict=True):
                with column:
                    setting_input(name, values, "own", placeholder="as in the file", **idle)
        if images or values["lines"]:
            hint = "Optional: poses of all or some of the images. They are used only to score the run."
            take_truth = partial(values.__setitem__, "truth")
            bound_file_input("True poses", "own-truth", hint, values["truth"], on_change=take_truth)


def _offer_gallery(paths: tuple[str, ...], values: Values) -> None:
    files = _open(tuple(map(source_key, paths)), paths)
    if not values["inspected"]:
        # A table that lacks its stacks says so here, where they can be added.
        files.select(np.arange(1))
        # Here the switch is in sight, so the Lab also goes by the look of a bare stack.
        is_raw = has_ctf_values(paths) or files.count > MAX_K or looks_raw(files.files[0])
        if is_raw and not values["refine"]:
            values["refine"] = True
            st.toast("Refinement is switched on: common lines alone cannot orient particles like these.")
        values["inspected"] = True
    text = f"Choose images ({files.count - len(values['exclude']):,} of {files.count:,})"
    if st.button(text, "own-gallery", "Untick images to leave them out.", width="stretch"):
        _gallery(paths, values)


@st.cache_resource(max_entries=4, ttl=3600, show_spinner="Reading the file")
def _open(key: object, paths: tuple[str, ...]) -> ImageFiles:
    return ImageFiles(paths)


@st.cache_data(max_entries=32, show_spinner=False)
def _page(key: object, paths: tuple[str, ...], rows: Array) -> list[str]:
    return thumbnail_urls(read_images(_open(tuple(map(source_key, paths)), paths).select(rows), _THUMBNAIL))


@st.dialog("Choose images", width="large", on_dismiss="rerun")
def _gallery(paths: tuple[str, ...], values: Values) -> None:
    def tick(rows: Iterable[int], wanted: bool) -> None:
        before = set(values["exclude"])
        values["exclude"] = tuple(sorted(before.difference(rows) if wanted else before.union(rows)))

    exclude = set(values["exclude"])
    with errors_as_messages():
        key = setting_key("images", paths)
        count = _open(tuple(map(source_key, paths)), paths).count
        pages = -(-count // _PAGE)
        with st.container(horizontal=True, vertical_alignment="bottom"):
            page = st.number_input(f"Page (of {pages:,})", 1, pages, key="own-page", width=pixels(150))
            rows = np.arange((page - 1) * _PAGE, min(page * _PAGE, count))
            st.button("Tick page", on_click=tick, args=(rows.tolist(), True))
            st.button("Untick page", on_click=tick, args=(rows.tolist(), False))
            st.caption(f"{count - len(exclude):,} of {count:,} ticked", width="stretch")
            if st.button("Done", type="primary"):
                st.rerun()
        with st.container(horizontal=True):
            for row, url in zip(rows.tolist(), _page(key, paths, rows), strict=True):
                with st.container(width=pixels(118), gap=None):
                    show_thumbnails([url], f"Image {row}", rem=7.8)
                    st.session_state[f"own-tick-{row}"] = row not in exclude
                    st.checkbox(str(row), key=f"own-tick-{row}", on_change=tick, args=([row], row in exclude))
