"""The files that `orientlab run --out` writes."""

import tempfile
from pathlib import Path

from orient_core.errors import InputError
from orient_core.io import write_map, write_poses
from orient_core.pipeline.result import Result
from orient_core.pipeline.saved_run import RUN_SUFFIX, save_run
from orient_core.settings import FILE_SETTINGS, Settings

POSES, RUN, MAP = "poses.star", f"run{RUN_SUFFIX}", "map.mrc"


def check_outputs(folder: Path, settings: Settings, force: bool) -> None:
    """Refuse before the run what would fail, or lose a file, after it."""
    targets = [folder / name for name in (POSES, RUN, MAP) if name != MAP or settings.refine]
    sources = [Path(path) for name in ("map", *FILE_SETTINGS) if (path := getattr(settings, name))]
    try:
        for target in filter(Path.exists, targets):
            if target.is_dir():
                raise InputError(f"{target} is a folder: choose another --out.")
            if not force:
                raise InputError(f"{target} exists: choose another --out, or add --force to overwrite it.")
            if any(source.exists() and source.samefile(target) for source in sources):
                raise InputError(f"{target} is an input of this run: choose another --out.")
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise _unwritable(folder, error) from None


def write_outputs(folder: Path, result: Result) -> list[Path]:
    assert result.rotations is not None
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None
    write_poses(folder / POSES, result.rotations, result.stack, result.shifts)
    save_run(folder / RUN, result)
    if result.reconstruction is None:
        return [folder / POSES, folder / RUN]
    write_map(folder / MAP, result.reconstruction.density)
    return [folder / POSES, folder / RUN, folder / MAP]


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write to {folder} ({error.strerror}): choose another --out.")
