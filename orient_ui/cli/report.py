"""A run in the terminal: progress bars on stderr, the result on stdout."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from orient_core.analysis.result import Result
from orient_core.diagnose import Diagnosis, answer
from orient_core.diagnose.advice import Step
from orient_core.settings import SPECS
from orient_core.settings.reproduce import flag_of
from orient_ui.cli.rows import print_rows
from orient_ui.report.findings import finding_rows


@contextmanager
def stage_bars() -> Iterator[Callable[[Result], None]]:
    """A bar for the stage that is under way. Without a terminal it prints nothing."""
    look = "{desc:9} {percentage:3.0f}%|{bar:30}| {elapsed}{postfix}"
    with tqdm(total=1.0, bar_format=look, miniters=0, leave=False, disable=None) as bar:

        def show(result: Result) -> None:
            bar.set_description_str(result.stage, refresh=False)
            bar.set_postfix_str("" if result.mse is None else f"MSE {result.mse:.3g}", refresh=False)
            bar.n = min(result.progress, 1.0)
            bar.update(0)

        yield show


def print_result(result: Result, written: list[Path]) -> None:
    diagnosis = result.diagnosis
    assert diagnosis is not None
    refined = f", then {result.refine_rounds} rounds of refinement" if result.refine_rounds else ""
    work = f"{result.settings.solver}, {result.iterations} passes{refined}"
    if result.trace[0].cost is None:
        work = f"{result.refine_rounds} rounds of refinement, without common lines"
    names = {} if result.settings.is_simulated else {"simulate": "read"}
    stages = [(names.get(stage, stage), seconds) for stage, seconds in result.seconds.items()]
    times = ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in stages if seconds >= 0.005)
    rows = [
        ("Images", f"{result.k:,}"),
        ("Solver", f"{work} ({result.stop_reason})"),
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
    remedy = f" {answers.remedy}" if diagnosis.impact.tilt_deg else ""
    return f"{diagnosis.impact.level}. {answers.matters}{remedy}"
