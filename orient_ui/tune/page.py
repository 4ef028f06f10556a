"""The main area of the Tune page."""

import streamlit as st

from orient_core.sweep import Sweep
from orient_ui.jobs import Job, State
from orient_ui.lab.runs import open_in_lab
from orient_ui.shell.tab import errors_as_messages, job_buttons, poll, queue_text
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import figure_text, plain
from orient_ui.tune.files import show_files
from orient_ui.tune.jobs import current_results, tune_job
from orient_ui.tune.views import show_curves, show_pareto, show_phase, show_table

_VIEWS = {
    "Phase diagram": show_phase,
    "Curves": show_curves,
    "MSE against time": show_pareto,
    "Table": show_table,
}
_FILES = "Export and open"
_STATES = {
    State.RUNNING: "Running",
    State.PAUSED: "Paused",
    State.STOPPED: "Stopped",
    State.FAILED: "Ended early",
}


def show_sweep(sweep: Sweep | None) -> None:
    """`sweep` is what the sidebar says, which may not be what has run."""
    job, state = tune_job(), kept_values("tune.page", view=None, job=None)
    if job is None:
        return
    if state["job"] is not job:
        fitting = ("Table", "Curves", "Phase diagram")[min(len(current_results(job).axes), 2)]
        stays = state["view"] in _VIEWS and fitting == "Phase diagram"
        state.update(job=job, view=state["view"] if stays else fitting)
    poll(job, lambda: _show_status(job), 0.5)
    options = {"options": [*_VIEWS, _FILES], "required": True, "label_visibility": "collapsed"}
    view = bound(st.segmented_control, "View", state, "view", "tune-view", **options)
    if view != _FILES:
        poll(job, lambda: _VIEWS[view](current_results(job)), 0.7)
    elif show_files(sweep):
        st.rerun()


def _show_status(job: Job) -> None:
    results = current_results(job)
    done, failed = len(results.rows), [row.error for row in results.rows if row.error]
    state = queue_text(job) or _STATES.get(job.state) or results.title or "Done"
    best = results.best()
    with st.container(horizontal=True, vertical_alignment="center", key="tune-status"):
        counts = f"{done:,} of {results.total:,} runs" + (f", {len(failed):,} failed" if failed else "")
        st.progress(done / results.total, plain(f"{state}: {counts}"))
        job_buttons(job, "tune", step=False)
        hint = "Copy the settings with the lowest MSE to the Lab, and run them."
        clicked = st.button("Use the best", icon=":material/trophy:", disabled=best is None, help=hint)
    if best:
        figures = f"MSE {figure_text(best.mean('mse'))} in {best.mean('solver_seconds') or 0:.2g} s"
        st.markdown(f"**Best{' so far' * job.active}:** {plain(best.text)}: {figures}")
    else:
        st.markdown(
            "Results fill in as runs end." if job.active else "No run has an MSE, so none is the best."
        )
    if job.error:
        st.error(plain(job.error), icon=":material/error:")
    elif failed and not job.active:
        st.warning(plain(f"The table lists each failure. The first: {failed[0]}"), icon=":material/warning:")
    if best and clicked:
        with errors_as_messages():
            open_in_lab(best.typical().settings())
