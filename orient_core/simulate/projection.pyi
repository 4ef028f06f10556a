# For type checkers; `old_paths` serves the import itself.
from orient_core.imaging.projection import *  # noqa: F403
