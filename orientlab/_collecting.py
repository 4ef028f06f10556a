"""Follow a collection, or simulate particles, in one call."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from orient_core.collect import Status, follow
from orient_core.pipeline.exporting import write_simulation
from orient_core.runtime.arguments import as_instance
from orient_core.runtime.control import Control
from orient_core.settings import EXPORTED_SETTINGS, Settings
from orient_ui.report import export_run
from orient_ui.report.labels import Labels
from orient_ui.report.status import headline
from orientlab._arrays import with_files
from orientlab._waiting import Show, wait_for


def watch(
    path: str | Path,
    out: str | Path,
    *,
    until_idle: float | None = None,
    progress: bool | None = None,
    control: Control | None = None,
    on_update: Callable[[Status], object] | None = None,
    **settings: Any,
) -> Status:
    """Follow particles while another program writes them, as `orientlab watch` does.

    Args:
        path: A growing table of particles, or a RELION Extract folder.
        out: The folder for status.json and the run's files. A collection that is there is resumed.
        until_idle: Return once nothing has come for so many seconds. By default only `control` or an
            interrupt ends it.
        progress: Whether to show the count and the advice. By default a notebook and a terminal do.
        control: Stops it from any thread.
        on_update: Gets each new status, on the thread of the follower.
        **settings: `pixel_size`, `voltage`, `cs`, `amplitude_contrast`, `contrast`, `symmetry`, `diameter`,
            `stage_tilt`, `seed` and the report's labels, as for `run`.

    Returns:
        The last status. `load(out)` gives the run itself.

    Raises:
        InputError: A setting or the folder cannot be used, or another follower has that folder.
        KeyboardInterrupt: It was interrupted, and has written its files.
    """
    switch = as_instance(control or Control(), "control", Control)
    export = partial(export_run, overwrite=False, **Labels.taken_from(settings)._asdict())

    def work(show: Show) -> Status:
        def update(status: Status) -> None:
            show(f"{status.particles:,} particles. {headline(status)}.", 0)
            if on_update:
                on_update(status)

        return follow(
            path, out, until_idle=until_idle, control=switch, on_status=update, export=export, **settings
        )

    return wait_for(work, switch, progress)


def simulate(
    settings: Settings | None = None,
    *,
    out: str | Path,
    students: int | None = None,
    force: bool = False,
    progress: bool | None = None,
    **changes: Any,
) -> list[Path]:
    """Write simulated particles as a RELION project, as in `simulate(out="sim", ctf=True, junk=0.2)`.

    Args:
        settings: Those of a simulated run, whose images are written; the defaults when left out.
        out: The folder for particles.star and particles.mrcs. The truth goes into its folder `key`.
        students: Make so many blind sets instead, and key/answers.csv. What you do not set differs by set.
        force: Overwrite files in that folder.
        progress: Whether to show a bar. By default a notebook and a terminal get one.
        **changes: Settings by the names of the command line's flags. The maps may be NumPy arrays.

    Returns:
        The files written.

    Raises:
        InputError: A setting cannot be used, or a file is in the way.
    """
    own = as_instance(Settings() if settings is None else settings, "settings", Settings).changed()
    kept = {name: value for name, value in own.items() if name in (*EXPORTED_SETTINGS, "images", "lines")}
    control = Control()

    def work(show: Show) -> list[Path]:
        def tick(fraction: float) -> None:
            control.checkpoint()
            show("simulate", fraction)

        return write_simulation(out, kept | with_files(changes), students=students, force=force, tick=tick)

    return wait_for(work, control, progress)
