"""A run's stages and headline figures, as HTML that holds no text of a user's."""

from orient_core.data import SAMPLE_K
from orient_core.io import is_entry
from orient_core.pipeline.result import PHASES, Result
from orient_core.pipeline.versions import is_streamed
from orient_core.settings import Settings
from orient_core.solvers.driver import StopReason
from orient_ui.jobs import Job, State
from orient_ui.shell.tab import queue_text
from orient_ui.text import figure_text

_ENDINGS = {
    StopReason.CONVERGED: "Converged",
    StopReason.MAX_ITERATIONS: "Ran out of passes",
    StopReason.STOPPED: "Stopped",
}


def stages_html(result: Result) -> str:
    """A bar for each stage of this run."""
    cells = []
    for stage, title in _stage_titles(result).items():
        ahead = PHASES.index(result.stage) - PHASES.index(stage)
        share = 1.0 if ahead > 0 else result.progress if ahead == 0 else 0.0
        seconds = result.seconds.get(stage)
        if ahead > 0 and seconds is not None:
            note = "cached" if stage in result.cached else f"{seconds:.{1 if seconds >= 1 else 2}f} s"
        else:
            note = f"{share:.0%}" if ahead == 0 else ""
        cells.append(
            f'<div class="stage{" to-come" * (ahead < 0)}" data-stage="{stage}">{title} <small>{note}</small>'
            f'<div role="progressbar" aria-label="{title}" aria-valuenow="{100 * share:.0f}">'
            f'<i style="width:{share:.0%}"></i></div></div>'
        )
    return f'<div class="stages">{"".join(cells)}</div>'


def figures_html(job: Job | None, result: Result, replaying: bool = False) -> str:
    last = result.trace[-1] if result.trace else None
    rounds = result.refine_rounds
    sampled = result.k == SAMPLE_K and result.sample is None and is_streamed(result.settings)
    cells = {
        "status": ("Status", "Replay" if replaying else _status(job, result)),
        "mse": ("MSE", "no truth" if last and last.mse is None else figure_text(result.mse)),
        "rate": _rate(result.settings, result.detection_rate, known=result.truth is not None or not last),
        "passes": (
            "Passes + rounds" if rounds else "Passes",
            f"{result.iterations}{f' + {rounds}' * bool(rounds)}",
        ),
        "count": ("Images", f"{result.k:,}{' <small>(a sample)</small>' * sampled}" if result.k else "–"),
    }
    if result.classes:
        cells["symmetry"] = "Symmetry", ", ".join(each.support.symmetry for each in result.classes)
    html = (
        f'<div><small>{name}</small><b id="lab-{key}">{value}</b></div>'
        for key, (name, value) in cells.items()
    )
    return f'<div class="figures" data-state="{job.state if job else "none"}">{"".join(html)}</div>'


def _stage_titles(result: Result) -> dict[str, str]:
    settings = result.settings
    if settings.images or settings.lines:
        first = "Read"
    elif result.density is None and result.stage == "simulate":
        first = "Download" if is_entry(settings.map) else "Load map"
    else:
        first = "Simulate"
    titles = {
        "simulate": first,
        "average": "2D classes" * settings.makes_averages,
        "denoise": "Denoise" * (settings.denoise != "none"),
        "detect": "Detect" if settings.has_images else "Lines" * (not settings.lines),
        "init": "Start",
        "solve": "Solve",
        "refine": "Refine" * settings.refine,
        "place": "Place all" * is_streamed(settings),
        "diagnose": "Judge",
    }
    return {stage: title for stage, title in titles.items() if title}


def _status(job: Job | None, result: Result) -> str:
    if job is None:
        return "Ready"
    if job.state == State.DONE and result.stop_reason:
        return (
            "Failed"
            if result.diagnosis and result.diagnosis.trust == "failed"
            else _ENDINGS[result.stop_reason]
        )
    if job.state == State.FAILED and result.trace and not (job.snapshot and job.snapshot.trace):
        return "Refused <small>(showing the run before)</small>"
    return queue_text(job) or job.state.capitalize()


def _rate(settings: Settings, measured: float | None, *, known: bool) -> tuple[str, str]:
    shown = "no truth" if not known else "–" if measured is None else f"{measured:.2f}"
    if settings.detection_rate is None:
        return "Detection rate, measured", shown
    # Some of the random lines are right by chance.
    return "Detection rate, set by hand", f"{settings.detection_rate:g} <small>(measured {shown})</small>"
