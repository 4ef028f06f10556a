"""A run's stages and headline figures, as HTML that holds no text of a user's."""

from orient_core.analysis.result import PHASES, Result
from orient_core.io import is_entry
from orient_core.limits import SAMPLE_K
from orient_core.pipeline.defaults import has_lines
from orient_core.pipeline.versions import is_streamed
from orient_core.runtime.jit import is_compiling
from orient_core.settings import Settings
from orient_core.solvers.driver import StopReason
from orient_ui.jobs import Job, State
from orient_ui.lab.plots import has_truth
from orient_ui.report.findings import diameter_text, kept_text, resolution_text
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
    cells = {"status": ("Status", "Replay" if replaying else _status(job, result))}
    cells |= _scored_cells(result) if has_truth(result.settings) else _found_cells(result)
    html = (
        f'<div><small>{name}</small><b id="lab-{key}">{value}</b></div>'
        for key, (name, value) in cells.items()
    )
    return f'<div class="figures" data-state="{job.state if job else "none"}">{"".join(html)}</div>'


def _scored_cells(result: Result) -> dict[str, tuple[str, str]]:
    cells = {
        "mse": ("MSE", figure_text(result.mse)),
        **({"rate": _rate(result.settings, result.detection_rate)} if has_lines(result.settings) else {}),
        "passes": _passes(result),
        "count": _count(result),
    }
    return cells | ({"symmetry": _symmetry(result)} if result.classes else {})


def _found_cells(result: Result) -> dict[str, tuple[str, str]]:
    """Without a truth, the figures that a microscopist would report."""
    diameter = {"diameter": ("Diameter", diameter_text(result) or "–")}
    if not result.settings.refine:
        return {"passes": _passes(result), "count": _count(result)} | (diameter if result.diameter else {})
    resolution = resolution_text(result.classes[0]) if result.classes else ""
    return {
        "resolution": ("Resolution", resolution.replace(" across the box", "") or "–"),
        "symmetry": _symmetry(result),
        **({"kept": ("Particles kept", kept_text(result))} if result.sorting else {"count": _count(result)}),
        **diameter,
    }


def _passes(result: Result) -> tuple[str, str]:
    rounds = result.refine_rounds
    if not has_lines(result.settings):
        return "Rounds", f"{rounds}"
    return (
        ("Passes + rounds", f"{result.iterations} + {rounds}")
        if rounds
        else ("Passes", f"{result.iterations}")
    )


def _count(result: Result) -> tuple[str, str]:
    sampled = result.k == SAMPLE_K and result.sample is None and is_streamed(result.settings)
    return "Images", f"{result.k:,}{' <small>(a sample)</small>' * sampled}" if result.k else "–"


def _symmetry(result: Result) -> tuple[str, str]:
    return "Symmetry", ", ".join(each.grounds.symmetry for each in result.classes) or "–"


def _stage_titles(result: Result) -> dict[str, str]:
    settings = result.settings
    if settings.images or settings.lines:
        first = "Read"
    elif result.density is None and result.stage == "simulate":
        first = "Download" if is_entry(settings.map) else "Load map"
    else:
        first = "Simulate"
    if settings.onto:
        return {"simulate": first, "place": "Place and add"}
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
    unused = () if has_lines(settings) else ("detect", "init", "solve")
    return {stage: title for stage, title in titles.items() if title and stage not in unused}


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
    if job.state == State.RUNNING and is_compiling():
        return "Compiling <small>(only the first time)</small>"
    return queue_text(job) or job.state.capitalize()


def _rate(settings: Settings, measured: float | None) -> tuple[str, str]:
    shown = "–" if measured is None else f"{measured:.2f}"
    if settings.detection_rate is None:
        return "Detection rate, measured", shown
    # Some of the random lines are right by chance.
    return "Detection rate, set by hand", f"{settings.detection_rate:g} <small>(measured {shown})</small>"
