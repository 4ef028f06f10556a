"""A run in one call."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.pipeline import experiment
from orient_core.pipeline.defaults import asked_settings
from orient_core.runtime.arguments import as_path
from orient_core.runtime.control import Control
from orient_core.settings import Settings
from orient_core.storage.folder import reserved
from orient_ui.report import export_run
from orient_ui.report.labels import Labels
from orientlab._arrays import with_files
from orientlab._waiting import Show, wait_for


def run(
    settings: Settings | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    progress: bool | None = None,
    control: Control | None = None,
    on_update: Callable[[Result], None] | None = None,
    watch: bool = True,
    **changes: Any,
) -> Result:
    """Find the orientations of simulated images or of your own, as in `run(images=stack, refine=True)`.

    Args:
        settings: What to run; the defaults when left out. They refine a table with CTF values, unless
            `solver` or `refine` is given.
        out: A folder for all the files that `orientlab run --out` writes.
        force: Overwrite files in that folder.
        progress: Whether to show a bar. By default a notebook and a terminal get one.
        control: Pauses, steps or stops the run from any thread.
        on_update: Gets a snapshot whenever there is progress, on the thread of the run.
        watch: False scores only the end of each stage, which is a little quicker.
        **changes: Settings by the names of the command line's flags. `images`, `truth`, `lines` and the
            maps may be NumPy arrays. `images` may be a list of files, and `onto` a finished run. `title`,
            `sample`, `grid` and `comment` label the report in `out`.

    Returns:
        The finished run.

    Raises:
        InputError: A setting, an array or a file cannot be used.
        KeyboardInterrupt: The run was interrupted, and has stopped.
    """
    labels = Labels.taken_from(changes)._asdict()
    chosen = settings_of(settings, changes)
    switch = control or Control()
    folder = None if out is None else as_path(out)

    def work(show: Show) -> Result:
        def update(result: Result) -> None:
            show(result.stage, result.progress)
            if on_update:
                on_update(result)

        return experiment.run(chosen, control=switch, on_update=update, watch=watch)

    with reserved(folder, chosen, force):
        result = wait_for(work, switch, progress)
        if folder:
            try:
                export_run(folder, result, overwrite=force, **labels)
            except InputError as error:
                # A full disk must not cost the result too.
                warnings.warn(f"The run's files were not written. {error}", stacklevel=2)
    return result


def settings_of(settings: Settings | None, changes: Mapping[str, Any]) -> Settings:
    if isinstance(settings, str | Path | np.ndarray):
        raise InputError("Name what you pass, as in images=stack or map='ribosome'.")
    return asked_settings(settings, with_files(changes))
