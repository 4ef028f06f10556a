"""The tab "What do I do?": the plan for a tilt, and rebalancing. It renders the diagnosis's own decision."""

from functools import partial

import streamlit as st

from orient_core.diagnose.answers import more_text
from orient_core.diagnose.fourier_sampling import TILTS_DEG
from orient_core.diagnose.impact import Impact, more_particles
from orient_core.diagnose.rebalance import MOST_PERCENT
from orient_ui.diagnose.choices import Choices, settle
from orient_ui.diagnose.questions import draw
from orient_ui.diagnose.selection import export_buttons
from orient_ui.figures.mollweide import mollweide_figure
from orient_ui.report import captions, figures
from orient_ui.report.subject import Subject
from orient_ui.shell.widgets import bound

PERCENTS = range(0, MOST_PERCENT + 1, 5)

_USUAL_PERCENT = 30
_ADDED = {"": None, "Add half as many": 0.5, "Add as many": 1.0, "Add twice as many": 2.0}


def show_remedy(subject: Subject, choices: Choices) -> None:
    diagnosis = subject.diagnosis
    impact = diagnosis.told_impact
    with st.container():
        if impact is None:
            st.markdown(
                "No tilt can be planned, as these poses do not show how the particles lie in the ice."
            )
        elif not diagnosis.tomography:
            _plan_tilt(subject, impact, choices)
    with st.container():
        if not diagnosis.of_averages:
            _rebalance(subject, choices)


def _plan_tilt(subject: Subject, impact: Impact, choices: Choices) -> None:
    settle(choices, "tilt", TILTS_DEG, impact.tilt_deg)
    # The slider follows the advice until it is moved.
    slider = {"tilt": choices["tilt"]}
    choices["tilt"] = "" if choices["tilt"] == impact.tilt_deg else choices["tilt"]
    settle(choices, "added", list(_ADDED))
    sampling = subject.sampling
    controls, curve, views = st.columns([3, 5, 5], gap="medium")
    with controls:
        tilt = bound(
            st.select_slider,
            "**Angle of the stage**",
            slider,
            "tilt",
            "diagnose-tilt",
            options=TILTS_DEG,
            format_func="{}°".format,
            help="Tilting thickens the ice that the beam must cross, so use the least that serves.",
            on_change=lambda: choices.update(slider),
        )
        hint = "Whether new images replace those at hand, or join them."
        added = _ADDED[
            bound(
                st.selectbox,
                "New images",
                choices,
                "added",
                "diagnose-added",
                options=list(_ADDED),
                format_func=lambda name: name or "Instead of these",
                help=hint,
            )
        ]
        which = "New images alone" if added is None else "With those at hand kept, all"
        advice = f"{impact.tilt_deg}°" if impact.tilt_deg else "none"
        star = sampling.scf_star(tilt, added)
        st.caption(f"{which} would have an SCF\\* of **{star:.2f}**. Advised tilt: **{advice}**.")
    with curve:
        draw("tilts", subject, partial(figures.tilt_figure, sampling, tilt, added), tilt, added, height=210)
    with views:
        draw(
            "tilted", subject, partial(figures.tilted_figure, sampling, tilt, added), tilt, added, height=210
        )
    if impact.level != "none" and not subject.diagnosis.of_averages:
        untilted = more_particles(subject.survey, 0)
        st.caption(f"{more_text(untilted, more_particles(subject.survey, tilt), tilt)} {captions.MORE_ERROR}")
    if subject.ice_views:
        draw("ice", subject, partial(figures.ice_figure, subject), height=200)
        st.caption(captions.ICE)


def _rebalance(subject: Subject, choices: Choices) -> None:
    impact = subject.diagnosis.told_impact
    is_needless = impact is not None and impact.level == "none"
    settle(choices, "rebalance", PERCENTS, 0 if is_needless else _USUAL_PERCENT)
    controls, scores, views = st.columns([3, 5, 5], gap="medium")
    with controls:
        percent = bound(
            st.slider,
            "**Rebalance**",
            choices,
            "rebalance",
            "diagnose-percent",
            min_value=0,
            max_value=MOST_PERCENT,
            step=PERCENTS.step,
            format="%d%%",
            help="Drop this share from the commonest views. Where fits are known, the worst go first.",
        )
        st.caption("This helps alignment. It adds no information, and cannot fill a gap.")
    after = subject.after_rebalancing(percent)
    with scores:
        lines = ["| | Images | SCF\\* | Worst direction |", "|---|--:|--:|--:|"]
        st.markdown("\n".join([*lines, _row("Before", subject), _row("After", after)]))
        with st.container(horizontal=True, gap="xsmall"):
            export_buttons(subject, after.judged, "rebalanced", ("star", "cs"))
    with views:
        figure = partial(mollweide_figure, {"The views left": after.counted_views}, points=False)
        draw("left", subject, figure, percent, height=190)


def _row(name: str, subject: Subject) -> str:
    coverage = subject.diagnosis.coverage
    impact = subject.diagnosis.told_impact
    worst = f"{impact.worst_sampling:.0%} of even" if impact else "–"
    return f"| {name} | {coverage.k:,} | {coverage.scf_star:.2f} | {worst} |"
