"""A diagnosis in one call. Poses alone need no compiler, so none is loaded for them."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union, overload

from orient_core.errors import InputError
from orient_core.io.opening import quoted
from orient_core.runtime.control import Control
from orient_ui.diagnose.file_findings import Findings, Grids, diagnose_sources
from orientlab._waiting import Show, wait_for

if TYPE_CHECKING:
    from orient_core.analysis.result import Result

Source = Union[str, Path, "Result"]


@overload
def diagnose(path: Source, *, progress: bool | None = None, **flags: Any) -> Findings: ...


@overload
def diagnose(path: list[Source], *, progress: bool | None = None, **flags: Any) -> Findings | Grids: ...


def diagnose(path: Source | list[Source], *, progress: bool | None = None, **flags: Any) -> Findings | Grids:
    """Say whether the views harm the map, why they lie as they do, and what would help.

    Args:
        path: A RELION or cryoSPARC job's folder, a pose file (.star, .cs, .csg, .par, .xmd or .npy), a saved
            run, a run's folder or a run. A list of several sets them side by side.
        progress: As for `run`.
        **flags: Those of `orientlab diagnose`, as in `symmetry="D2", check=True`. `halves` is a list of two
            files, and `export` is a file or a list of files.

    Returns:
        The diagnosis, or for several the `Grids` with each one's. Its `summary()` is what `--json` prints.

    Raises:
        InputError: A file or a flag cannot be used.
    """
    known = [
        name for name in inspect.signature(diagnose_sources).parameters if name not in ("sources", "tick")
    ]
    if unknown := [name for name in flags if name not in known]:
        raise InputError(f"Unknown flag {quoted(unknown[0])}: the flags are {', '.join(known)}.")
    sources = list(path) if isinstance(path, list | tuple) else [path]
    control = Control()

    def work(show: Show) -> Findings | Grids:
        def tick(fraction: float) -> None:
            control.checkpoint()
            show("diagnose", fraction)

        return diagnose_sources(sources, tick=tick, **flags)

    return wait_for(work, control, progress)
