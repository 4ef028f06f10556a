"""Check where `orientlab run --out` writes, before the run."""

import tempfile
from pathlib import Path

from orient_core.errors import InputError
from orient_core.runtime.arguments import as_path
from orient_core.settings import PATH_SETTINGS, Settings
from orient_core.storage.folder import earlier_outputs, output_names


def check_outputs(folder: Path, settings: Settings, force: bool) -> None:
    """Refuse before the run what would fail, or lose a file, after it."""
    targets = [folder / name for name in (*output_names(settings), *earlier_outputs(folder))]
    sources = [as_path(path) for name in PATH_SETTINGS for path in settings.paths(name)]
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
        raise InputError(f"Cannot write to {folder} ({error.strerror}): choose another --out.") from None
