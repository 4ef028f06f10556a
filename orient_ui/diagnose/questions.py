"""The tabs behind the three answers."""

from functools import partial
from typing import Any

import streamlit as st

from orient_core.diagnose import Diagnosis, compare_poses
from orient_core.diagnose.advice import orient_images
from orient_core.diagnose.answers import more_text
from orient_core.diagnose.comparison import Comparison
from orient_core.diagnose.fourier_sampling import TILTS_DEG
from orient_core.diagnose.impact import more_particles
from orient_core.diagnose.rebalance import MOST_PERCENT
from orient_core.io import POSE_SUFFIXES
from orient_core.pipeline.versions import source_key
from orient_core.settings import Settings
from orient_ui.chart import chart
from orient_ui.diagnose.pose_file import read_cached
from orient_ui.diagnose.selection import export_buttons
from orient_ui.figures.mollweide import mollweide_figure
from orient_ui.lab.runs import open_in_lab
from orient_ui.panels.file_input import file_input
from orient_ui.report import captions, figures
from orient_ui.report.subject import Subject
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import plain

_CFAR_HELP = "The cFAR is the worst direction's area under the FSC, over the best one's."
_ABOUT = {
    "sampling": "A map of how much data each direction of Fourier space gets.",
    "smear": "The molecule and a point as these views would smear them, above what even views give.",
    "resolution": "A map of the resolution in each direction.",
    "cones": "The FSC of the half maps in the best direction, in the worst, and in all together.",
    "numbered": "A map of the viewing directions, with a number on each clump.",
    "clumps": "For each clump of views: its mean image, the map's projection and the face that it looks at.",
    "check": "Maps of the views of the confirmed images, of the misassigned ones and of junk.",
    "moves": "Maps of where the images that moved came from, and where they went.",
    "tilts": "The SCF to expect against the tilt of the stage.",
    "tilted": "A map of the viewing directions to expect at the chosen tilt.",
    "left": "A map of the viewing directions that are left after rebalancing.",
}
# In pixels, for figures whose titles stand side by side.
_LEAST_WIDTHS = {"smear": 520, "check": 480, "moves": 480, "sampling": 300, "resolution": 330}
_ADDED = {"Instead of these": None, "Add half as many": 0.5, "Add as many": 1.0, "Add twice as many": 2.0}


def _draw(name: str, subject: Subject, figure: Any, *state: object, height: int = 230) -> None:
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
    whose, volume, sampling = subject.to_smear()
    left, right = st.columns([2, 3], gap="medium")
    with left:
        _draw("sampling", subject, lambda: figures.sampling_figure(subject.sampling), height=200)
        st.caption(captions.SAMPLING)
    with right:
        _draw("smear", subject, partial(figures.smear_figure, volume, sampling), height=200)
        st.caption(captions.smear_caption(whose))
    if (found := subject.directional) is None:
        how = "Give two half maps in the sidebar, or check the poses," if subject.poses else "Refine the run"
        st.caption(_why_no_halves(subject) or f"{how} to see the resolution in each direction.")
        return
    left, right = st.columns([2, 3], gap="medium")
    with left:
        _draw("resolution", subject, partial(figures.resolution_figure, found), height=200)
        st.caption(captions.resolution_caption(found), help=_CFAR_HELP)
    with right:
        _draw("cones", subject, partial(figures.cones_figure, found), height=200)
        st.caption(captions.CONES)


def _why_no_halves(subject: Subject) -> str:
    if subject.part is not None:
        return "Half maps hold all the images, so they give no resolution for one part."
    return "Poses that failed give no resolution." * (subject.diagnosis.trust == "failed")


def _show_clumps(subject: Subject) -> None:
    left, right = st.columns([2, 3], gap="medium")
    with left:
        _draw("numbered", subject, partial(figures.numbered_figure, subject), height=200)
        st.markdown(f"{captions.clumps_text(subject)} {plain(subject.diagnosis.reason)}")
    with right:
        if subject.density is None:
            how = "Check the poses, or give a map," if subject.poses else "Run it with images"
            st.caption(f"{how} to see which face of the molecule these views look at.")
            return
        height = 230 if len(subject.clumps) == 1 else 330
        _draw("clumps", subject, partial(figures.clumps_figure, subject), height=height)
        st.caption(captions.clumps_caption(subject))


def show_why(subject: Subject) -> None:
    _show_clumps(subject)
    if subject.check:
        views = subject.views
        figure = partial(figures.check_figure, subject.check, views.directions, views.group)
        _draw("check", subject, figure, height=190)
        st.caption(captions.CHECK)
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
        optics = subject.poses.optics._asdict() if subject.poses.optics else {}
        open_in_lab(
            Settings().replace(**orient_images(str(subject.poses.path), len(subject)).changes, **optics)
        )
    left, right = st.columns([1, 3], gap="medium")
    with left:
        hint = (
            "Other poses of the same particles. They are matched by uid or image name, "
            "and rotated onto these."
        )
        other = file_input("Compare with", "other-poses", POSE_SUFFIXES, hint)
    if other:
        with right:
            found = _compare((subject.key, source_key(other)), subject, other)
            st.markdown(plain(found.sentence))
            _draw(
                "moves",
                subject,
                partial(figures.moves_figure, found, subject.views.group),
                source_key(other),
                height=200,
            )


@st.cache_resource(max_entries=2, ttl=3600, show_spinner="Comparing the poses")
def _compare(key: object, _subject: Subject, path: str) -> Comparison:
    assert _subject.poses is not None
    return compare_poses(
        _subject.poses, read_cached(source_key(path), path), _subject.diagnosis.coverage.symmetry
    )


def show_remedy(subject: Subject) -> None:
    values, impact = kept_values("diagnose.remedy", key=None), subject.diagnosis.impact
    if values["key"] != subject.key:
        values.update(
            key=subject.key, tilt=impact.tilt_deg if impact else 0, added=next(iter(_ADDED)), percent=30
        )
    if not subject.diagnosis.tomography:
        _plan_tilt(subject, values)
    _rebalance(subject, values)


def _plan_tilt(subject: Subject, values: dict[str, Any]) -> None:
    controls, curve, views = st.columns([3, 5, 5], gap="medium")
    with controls:
        hint = "Tilting thickens the ice that the beam must cross, so use the least that serves."
        options = {"options": TILTS_DEG, "format_func": "{}°".format, "help": hint}
        tilt = bound(st.select_slider, "**Tilt the stage**", values, "tilt", "diagnose-tilt", **options)
        options = {
            "options": list(_ADDED),
            "help": "Whether tilted images replace those at hand, or join them.",
        }
        added = _ADDED[bound(st.selectbox, "New images", values, "added", "diagnose-added", **options)]
        sampling, impact = subject.sampling, subject.diagnosis.impact
        advice = f"{sampling.least_tilt(added)}°" if impact and impact.tilt_deg else "none"
        st.caption(f"The SCF would be **{sampling.scf(tilt, added):.2f}**. Advised tilt: **{advice}**.")
    with curve:
        _draw("tilts", subject, partial(figures.tilt_figure, sampling, tilt, added), tilt, added, height=210)
    with views:
        _draw(
            "tilted", subject, partial(figures.tilted_figure, sampling, tilt, added), tilt, added, height=210
        )
    counts = (more_particles(sampling, subject.diagnosis.coverage.k, each) for each in (0, tilt))
    st.caption(f"{more_text(next(counts), next(counts), tilt)} {captions.MORE_ERROR}")


def _rebalance(subject: Subject, values: dict[str, Any]) -> None:
    controls, scores, views = st.columns([3, 5, 5], gap="medium")
    with controls:
        options: dict[str, Any] = {"min_value": 0, "max_value": MOST_PERCENT, "step": 5, "format": "%d%%"}
        options["help"] = (
            "Drop this share from the commonest views. Where fits are known, the worst go first."
        )
        percent = bound(st.slider, "**Rebalance**", values, "percent", "diagnose-percent", **options)
        st.caption("This helps alignment. It adds no information, and cannot fill a gap.")
    if values.get("asked") != (subject.key, percent):
        rows = subject.rebalanced(percent)
        values.update(asked=(subject.key, percent), rows=rows, after=subject.judge(rows))
    with scores:
        lines = ["| | Images | SCF | Worst direction |", "|---|--:|--:|--:|"]
        st.markdown("\n".join([*lines, _row("Before", subject.diagnosis), _row("After", values["after"])]))
        with st.container(horizontal=True, gap="xsmall"):
            export_buttons(subject, values["rows"], "rebalanced", ("star", "cs"))
    with views:
        left = subject.views._replace(rows=values["rows"])
        _draw(
            "left",
            subject,
            lambda: mollweide_figure({"The views left": left}, points=False),
            percent,
            height=190,
        )


def _row(name: str, diagnosis: Diagnosis) -> str:
    worst = f"{diagnosis.impact.worst_sampling:.0%} of even" if diagnosis.impact else "–"
    return f"| {name} | {diagnosis.coverage.k:,} | {diagnosis.coverage.scf:.2f} | {worst} |"
