"""The files in which users keep their own solvers."""

import os
import runpy
from functools import cache

from orient_core.errors import InputError
from orient_core.runtime.arguments import as_path

FILES_VARIABLE = "ORIENTLAB_SOLVERS"


@cache
def load_own_solvers() -> None:
    """Run the Python files that `ORIENTLAB_SOLVERS` lists, which is how the app and commands get them."""
    for name in filter(None, os.environ.get(FILES_VARIABLE, "").split(os.pathsep)):
        try:
            runpy.run_path(str(as_path(name)))
        except Exception as error:
            raise InputError(
                f"{FILES_VARIABLE} names {name}, which could not be run. {type(error).__name__}: {error}"
            ) from error
