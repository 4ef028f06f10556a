"""Where the shipped assets and the user's own data live."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parents[1]
ASSETS = _PACKAGE / "_assets" if (_PACKAGE / "_assets").is_dir() else _PACKAGE.parent / "assets"


def data_home() -> Path:
    """The folder for downloads and run history: `ORIENTLAB_HOME`, or the system's usual place."""
    return Path(os.environ.get("ORIENTLAB_HOME") or platformdirs.user_data_dir("orientlab")).expanduser()
