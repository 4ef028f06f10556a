"""A collection in the terminal: the news on stderr, and the last status on stdout."""

import json
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from orient_core.collect import Status, follow
from orient_core.runtime.control import Control
from orient_ui.cli.rows import print_rows
from orient_ui.report import export_run
from orient_ui.report.status import headline, status_rows


def follow_aloud(
    path: Path,
    out: Path,
    until_idle: str | None,
    as_json: bool,
    settings: dict[str, Any],
    labels: dict[str, str],
) -> None:
    log = _Log()
    with _stopped_by_signals() as control:
        status = follow(
            path,
            out,
            until_idle=until_idle,
            control=control,
            on_status=(lambda status: None) if as_json else log.show,
            on_trouble=log.warn,
            export=lambda folder, result: export_run(folder, result, False, **labels),
            **settings,
        )
    if as_json:
        print(json.dumps(status.summary()))
    else:
        skipped = [("Skipped", each.reason) for each in status.skipped]
        print_rows([("Advice", f"{headline(status)}. {status.reason}"), *status_rows(status), *skipped])


class _Log:
    """A line on stderr for each piece of news."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._trouble = ""

    def warn(self, trouble: str) -> None:
        if trouble and trouble != self._trouble:
            _say(trouble)
        self._trouble = trouble

    def show(self, status: Status) -> None:
        news = [f"{status.particles:,} particles. {headline(status)}. {status.reason}"]
        news += [f"Skipped for now. {each.reason}" for each in status.skipped]
        news += [status.doing] * (not status.doing.startswith(("Waiting", "Placing")))
        for line in news:
            if line and line not in self._said:
                _say(line)
        self._said = set(news)


def _say(line: str) -> None:
    typer.echo(f"{time.strftime('%H:%M:%S')}  {line}", err=True)


@contextmanager
def _stopped_by_signals() -> Iterator[Control]:
    """Ctrl+C is the usual way to end, so the first one lets the files be written."""
    control = Control()
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def stop(*_: object) -> None:
        restore()
        control.stop()

    for number in before:
        signal.signal(number, stop)
    try:
        yield control
    finally:
        restore()
