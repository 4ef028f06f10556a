"""The Molecule tab: lay out the map of a run that has ended."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from orient_core.analysis.result import Result
from orient_core.data import Array, DensityMap
from orient_core.imaging.fsc import ShellCorrelation
from orient_core.io import map_bytes
from orient_ui.chart import chart
from orient_ui.figures.images import image_strips
from orient_ui.figures.maps import Molecule, gather_molecule
from orient_ui.figures.molecule import (
    THRESHOLDS,
    fsc_figure,
    slices_figure,
    surfaces_figure,
)
from orient_ui.jobs import Job, with_progress
from orient_ui.shell.browser import pixels
from orient_ui.shell.tab import poll, show_progress, start_job, tab_job
from orient_ui.shell.widgets import bound, choices_for
from orient_ui.text import plain

_MEMORY = 400 * 2**20
_MASKED_HELP = (
    "A mask round the particle removes noise, but can also make two maps look alike. The masked curve is "
    "corrected for that, by a test with random phases. The run's resolution is the poorer of the two curves'."
)


def show_molecule(result: Result, more: Callable[[], None] = lambda: None) -> None:
    """The map is made in the background when it is first asked for. `more` draws further controls."""
    if result.rotations is None or (result.stack is None and result.reconstruction is None):
        st.info(_why_no_map(result), icon=":material/info:")
        return
    key = ("molecule", result.settings.searched, hash(result.rotations.tobytes()), result.stack is None)
    job = tab_job("molecule")
    if job is None or job.request.share != key:
        job = _start(result, key)
    if job.active:
        poll(job, partial(show_progress, job, "Making the map from the images and their poses"))
    elif isinstance(job.snapshot, Molecule):
        _show(job.snapshot, key, more, refined=result.reconstruction is not None)
    else:
        st.warning(plain(job.error or "The reconstruction did not finish."), icon=":material/warning:")
        if st.button("Reconstruct", help="Make the map again."):
            _start(result, key)
            st.rerun()


def _why_no_map(result: Result) -> str:
    if result.settings.lines:
        return "A lines file holds no images, so there is nothing to make a map from."
    if result.settings.has_images:
        return "This run's images are no longer at hand. Run it again to see its map."
    return "A map needs images. Switch on Refine, or have the detection rate measured from images."


def _start(result: Result, key: Hashable) -> Job:
    # The job outlives its task, and must not keep the run's images alive.
    inputs = [result]
    task = with_progress(lambda tick: gather_molecule(inputs.pop(), tick))
    return start_job("molecule", task, share=key, memory=_MEMORY)


def _show(molecule: Molecule, key: tuple[Hashable, ...], more: Callable[[], None], *, refined: bool) -> None:
    level = int(np.clip(5 * round(20 * molecule.level), 10, 90))
    first = {"level": level, "align": not molecule.flipped, "plane": 0, "flipped": molecule.flipped}
    values = choices_for("molecule.view", key[1], **first)
    if values["flipped"] != molecule.flipped:
        # Aligning would undo the flip that was just asked for.
        values["align"] = False
    values["flipped"] = molecule.flipped
    comparison = molecule.comparison
    controls = st.container(horizontal=True, vertical_alignment="bottom", gap="medium")
    with controls:
        hint = "The density at which the surface is drawn, as a share of each map's peak."
        _percent_slider("Surface level", values, "level", range(10, 91, 5), help=hint, width=pixels(220))
        if comparison:
            hint = (
                "Rotate the map, and mirror it if need be, onto the true one. "
                "Without this it is in the frame of poses.star."
            )
            bound(st.toggle, "Align to the truth", values, "align", "molecule-align", help=hint)
        more()
        _offer_download(molecule.reconstruction.density)

    volumes, group = molecule.volumes(values["align"])
    version = (key, values["align"])

    chart(
        partial(surfaces_figure, volumes, values["level"] / 100, group),
        key="molecule-surface",
        about="The surface of the map in 3D, beside the true one if that is known.",
        height=380,
        aspect=0.95 * len(volumes),
        version=(version, values["level"]),
        filename="molecule",
    )
    st.caption(_describe(molecule, refined=refined, aligned=values["align"]))
    left, right = st.columns(2, gap="large")
    with left:
        _show_slices(volumes, values, version)
    with right:
        _show_fsc(molecule, key)
    if molecule.examples:
        st.markdown("**Images beside their reprojections**")
        figure = partial(image_strips, molecule.examples)
        chart(
            figure,
            key="molecule-images",
            about="Some images, each above the map's projection at its pose.",
            height=270,
            aspect=3.9,
            version=key,
            filename="reprojections",
        )
        st.caption("Below each image is the map as seen from the pose found for it.")


def _percent_slider(label: str, values: dict[str, int], name: str, span: range, **options: Any) -> None:
    options |= {"min_value": span[0], "max_value": span[-1], "step": span.step, "format": "%d%%"}
    bound(st.slider, label, values, name, f"molecule-{name}", **options)


def _offer_download(density: DensityMap) -> None:
    voxels = f"of {density.voxel_size:.3g} Å" if density.voxel_size else "of unknown size"
    st.download_button(
        "map.mrc",
        partial(map_bytes, density),
        "map.mrc",
        "application/octet-stream",
        key="molecule-download",
        icon=":material/download:",
        on_click="ignore",
        help=f"In the frame and hand of poses.star: {len(density.data)}³ voxels {voxels}.",
    )


def _describe(molecule: Molecule, *, refined: bool, aligned: bool) -> str:
    source = "the refined poses" if refined else "the poses as they stand; Refine may sharpen it"
    if molecule.comparison is None:
        hand = "Its hand is a guess, as projections cannot tell a molecule from its mirror image."
    elif molecule.comparison.mirrored:
        hand = "It came out in the other hand" + (", and aligning mirrors it." if aligned else ".")
    else:
        hand = "It came out in the true hand, which is a matter of chance."
    return f"Drag to rotate. The map is made from the images and {source}. {hand}"


def _show_slices(volumes: dict[str, Array], values: dict[str, int], version: Hashable) -> None:
    st.markdown("**Slices**")
    slot = st.container()
    hint = "How far each slice lies from the centre, as a share of the box."
    _percent_slider("Slice position", values, "plane", range(-40, 41, 2), help=hint)
    offset = round(values["plane"] / 100 * len(volumes["Reconstruction"]))
    with slot:
        chart(
            partial(slices_figure, volumes, offset),
            key="molecule-slices",
            about="Three slices through the map, at right angles to each other.",
            height=160 * len(volumes),
            aspect=3 / len(volumes),
            version=(version, offset),
            filename="slices",
        )


def _show_fsc(molecule: Molecule, key: Hashable) -> None:
    found = molecule.reconstruction
    curves = molecule.curves
    width = molecule.width
    st.markdown("**Resolution**")
    chart(
        partial(fsc_figure, curves, width),
        key="molecule-fsc",
        about="The Fourier shell correlation, which falls from 1 to 0 at the map's resolution.",
        height=300,
        version=key,
        filename="fsc",
    )
    if molecule.failed:
        lines = ["The run failed, so these curves give no resolution."]
    elif found.cycles <= found.shared_cycles:
        lines = ["These curves give no resolution."]
    else:
        lines = [_describe_crossing(name, curve, width) for name, curve in curves.items()]
    st.caption(" ".join([*lines, found.independence]), help=_MASKED_HELP if found.masked_fsc else None)


def _describe_crossing(name: str, curve: ShellCorrelation, width: float | None) -> str:
    level = THRESHOLDS[name]
    cycles = curve.crossing(level)
    if cycles is None:
        return f"{name}, the FSC stays above {level:g} to the finest shell."
    where = f"{width / max(cycles, 1):.1f} Å" if width else f"{cycles:.1f} cycles"
    return f"{name}, the FSC falls to {level:g} at **{where}**."
