"""The tabs behind the three answers."""

from functools import partial
from typing import Any

import streamlit as st

from orient_core.diagnose.advice import orient_images
from orient_core.settings import Settings
from orient_ui.chart import chart
from orient_ui.diagnose.choices import Choices
from orient_ui.diagnose.controls import ask_for_file
from orient_ui.diagnose.subjects import compared_subject
from orient_ui.lab.runs import open_in_lab
from orient_ui.report import captions, figures
from orient_ui.report.subject import Subject
from orient_ui.text import plain

_CFAR_HELP = (
    "The cFAR is the worst direction's area under the FSC, over the best one's. cryoSPARC's own may differ."
)
_ABOUT = {
    "sampling": "A map of how much data each direction of Fourier space gets.",
    "smear": "The molecule and a point as these views would smear them, above what even views give.",
    "resolution": "A map of the resolution in each direction.",
    "cones": "The FSC of the half maps in the best direction, in the worst, and in all together.",
    "numbered": "A map of the viewing directions, with a number on each clump.",
    "clumps": "For each clump of views: its mean image, the map's projection and the face that it looks at.",
    "check": "Maps of the views of the confirmed images, of the misassigned ones and of junk.",
    "moves": "Maps of where the images that moved came from, and where they went.",
    "tilts": "The SCF* to expect against the angle of the stage.",
    "ice": "Maps of the views as the images were taken, and as the particles lie in the ice.",
    "tilted": "A map of the viewing directions to expect at the chosen tilt.",
    "left": "A map of the viewing directions that are left after rebalancing.",
}
# In pixels, for figures whose titles stand side by side.
_LEAST_WIDTHS = {"smear": 520, "check": 480, "moves": 480, "ice": 480, "sampling": 300, "resolution": 330}


def draw(name: str, subject: Subject, figure: Any, *state: object, height: int = 230) -> None:
    chart(
        figure,
        key=f"diagnose-{name}",
        about=_ABOUT[name],
        least_width=_LEAST_WIDTHS.get(name),
        height=height,
        version=(subject.key, *state),
        filename=name,
    )


def show_matter(subject: Subject) -> None:
    if not subject.diagnosis.coverage.is_known:
        st.markdown(subject.diagnosis.sentence)
        return
    whose, volume, sampling = subject.to_smear()
    left, right = st.columns([2, 3], gap="medium")
    with left:
        draw("sampling", subject, lambda: figures.sampling_figure(subject.sampling), height=200)
        st.caption(captions.SAMPLING)
    with right:
        draw("smear", subject, partial(figures.smear_figure, volume, sampling), height=200)
        st.caption(captions.smear_caption(whose))
    if (found := subject.directional) is None:
        how = "Give two half maps in the sidebar, or check the poses," if subject.poses else "Refine the run"
        st.caption(_why_no_halves(subject) or f"{how} to see the resolution in each direction.")
        return
    left, right = st.columns([2, 3], gap="medium")
    with left:
        draw("resolution", subject, partial(figures.resolution_figure, found), height=200)
        st.caption(captions.resolution_caption(found), help=_CFAR_HELP)
    with right:
        draw("cones", subject, partial(figures.cones_figure, found), height=200)
        st.caption(captions.CONES)


def _why_no_halves(subject: Subject) -> str:
    if subject.diagnosis.of_averages:
        return "Class averages are too few to give the resolution in each direction."
    if subject.part is not None:
        return "Half maps hold all the images, so they give no resolution for one part."
    return "Poses that failed give no resolution." if subject.diagnosis.trust == "failed" else ""


def _show_clumps(subject: Subject) -> None:
    left, right = st.columns([2, 3], gap="medium")
    with left:
        draw("numbered", subject, partial(figures.numbered_figure, subject), height=200)
        st.markdown(f"{captions.clumps_text(subject)} {plain(subject.diagnosis.reason)}")
    with right:
        if subject.density is None:
            how = "Check the poses, or give a map," if subject.poses else "Run it with images"
            st.caption(f"{how} to see which face of the molecule these views look at.")
            return
        height = 230 if len(subject.clumps) == 1 else 330
        draw("clumps", subject, partial(figures.clumps_figure, subject), height=height)
        st.caption(captions.clumps_caption(subject))


def show_why(subject: Subject, choices: Choices) -> None:
    _show_clumps(subject)
    if subject.check:
        views = subject.views
        figure = partial(figures.check_figure, subject.check, views.directions, views.group)
        draw("check", subject, figure, height=190)
        st.caption(captions.CHECK)
    with st.container():
        _offer_images(subject)
    if not (subject.result and subject.result.settings.is_simulated):
        _show_comparison(subject, choices)


def _offer_images(subject: Subject) -> None:
    if subject.poses is None:
        return
    if subject.diagnosis.tomography:
        st.caption("Particles of tomograms are not single images, so only their poses are judged.")
    elif not subject.has_image_files():
        st.caption(
            "A check needs the images. Upload the stacks with the file, or give its path in its project."
        )
    elif st.button(
        "Orient the images afresh", help="Solve these images in the Lab, without the file's poses."
    ):
        known = {"stage_tilt": subject.survey.stage_tilt, "pixel_size": subject.poses.pixel_size}
        optics = known | (subject.poses.optics._asdict() if subject.poses.optics else {})
        open_in_lab(
            Settings().replace(**orient_images(str(subject.poses.path), len(subject)).changes, **optics)
        )


def _show_comparison(subject: Subject, choices: Choices) -> None:
    left, right = st.columns([1, 3], gap="medium")
    with left:
        hint = "Other poses of the same particles. They are paired by their identity, and rotated onto these."
        ask_for_file(choices, "compare", "Compare with", hint)
    if choices["compare"]:
        with right:
            other = compared_subject(choices["compare"])
            found = subject.compared_with(other)
            st.markdown(plain(found.sentence))
            draw("moves", subject, partial(figures.moves_figure, found, subject.group), other.key, height=200)
