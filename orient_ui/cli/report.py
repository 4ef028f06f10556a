"""A run in the terminal: progress bars on stderr, the result on stdout."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from orient_core.diagnose import Diagnosis, answer
from orient_core.diagnose.advice import Step
from orient_core.pipeline.result import Result
from orient_core.settings import SPECS
from orient_core.settings.reproduce import flag_of
from orient_ui.cli.rows import print_rows
from orient_ui.report.findings import finding_rows


@contextmanager
def stage_bars() -> Iterator[Callable[[Result], None]]:
    """A bar for each stage as it begins. Without a terminal it prints nothing."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description:9}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bars: dict[str, TaskID] = {}
    with Progress(
        *columns,
        TextColumn("{task.fields[mse]}"),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as progress:

        def show(result: Result) -> None:
            if result.stage == "done":
                return
            if result.stage not in bars:
                for bar in bars.values():
                    progress.update(bar, completed=1)
                bars[result.stage] = progress.add_task(result.stage, total=1, mse="")
            mse = "" if result.mse is None else f"MSE {result.mse:.3g}"
            progress.update(bars[result.stage], completed=min(result.progress, 0.999), mse=mse)

        yield show


def print_result(result: Result, written: list[Path]) -> None:
    diagnosis = result.diagnosis
    assert diagnosis is not None
    refined = f", then {result.refine_rounds} rounds of refinement" if result.refine_rounds else ""
    times = ", ".join(
        f"{stage} {seconds:.2f}" for stage, seconds in result.seconds.items() if seconds >= 0.005
    )
    rows = [
        ("Images", f"{result.k:,}"),
        ("Solver", f"{result.settings.solver}, {result.iterations} passes{refined} ({result.stop_reason})"),
        ("Detection rate", result.detection_rate is not None and f"{result.detection_rate:.3f}"),
        ("MSE", "unknown without --truth" if result.mse is None else f"{result.mse:.3g}"),
        *(("Step", step) for step in result.steps),
        *finding_rows(result),
        ("Coverage", diagnosis.coverage.verdict),
        ("Trust", f"{diagnosis.trust}. {diagnosis.reason}"),
        ("Cause", diagnosis.cause and f"{diagnosis.cause}. {diagnosis.cause_reason}"),
        ("Verdict", diagnosis.sentence),
        ("Impact", diagnosis.trust != "failed" and _impact_text(diagnosis)),
        ("Next", diagnosis.next_step and _step_text(diagnosis.next_step, bool(written))),
        ("Seconds", f"{sum(result.seconds.values()):.2f}" + (f" ({times})" if times else "")),
        *(("Warning", warning) for warning in diagnosis.warnings),
        *(("Note", note) for note in result.notes),
        *(("Wrote", str(path)) for path in written),
    ]
    print_rows(rows)


def _step_text(step: Step, written: bool) -> str:
    if not step.changes:
        how = "give them selected.star" if written else "run again with --out DIR, for the files"
        return f"{step.label}: {how}. {step.reason}"
    flags = []
    for name, value in step.changes.items():
        flag = flag_of(name)
        given = flag if value is True else f"{flag} {SPECS[name].format(value)}"
        flags.append(f"without {flag}" if value is None else f"with {given}")
    return f"{step.label}: run again {' and '.join(flags)}. {step.reason}"


def _impact_text(diagnosis: Diagnosis) -> str:
    if diagnosis.impact is None:
        return ""
    answers = answer(diagnosis)
    return f"{diagnosis.impact.level}. {answers.matters}" + f" {answers.remedy}" * bool(
        diagnosis.impact.tilt_deg
    )
