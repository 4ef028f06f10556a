# For type checkers; `old_paths` serves the import itself.
from orient_core.settings.reproduce import *  # noqa: F403
